"""Algorithms 1 and 2, with the limits, checkpoints and recovery around them."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from tadist._algorithms.method import CannotContinueError, Method, Outcome, Step
from tadist._core.events import Listener, Notice, RoundFinished
from tadist._core.options import Options
from tadist._core.progress import HistoryEntry, Progress
from tadist._errors import RunError
from tadist._exchange.group import Team
from tadist._exchange.pool import WorkersLostError

_Value = TypeVar("_Value")
_ATTEMPTS = 4


class _FinishedError(Exception):
    """Leaves both algorithms at once when the method or the target says so."""


class Coordinator:
    def __init__(
        self,
        method: Method,
        team: Team,
        blocks: int,
        options: Options,
        progress: Progress,
        *,
        listener: Listener,
        save: Callable[[Progress], None] | None,
        started: float,
    ) -> None:
        self.method = method
        self.team = team
        self.blocks = blocks
        self.options = options
        self.progress = progress
        self._listener = listener
        self._save = save
        self._started = started
        self._loaded = False

    def run(self) -> tuple[Outcome, str | None]:
        """The final policy's figures, and the limit that ended the run, if one did."""
        limit = None
        try:
            self._begin()
            self.algorithm_2()
            while self._surviving(self.method.reconsider):
                self.progress.unchanged = 0
                self.algorithm_2()
        except _FinishedError:
            pass
        except CannotContinueError as error:
            limit = str(error)
        outcome, history = self._surviving(self.method.finish), self.progress.history
        if outcome.bounds and history:  # the last proof may know the last policy better
            history[-1] = history[-1]._replace(eta=outcome.eta, gap=self.method.gap)
        return outcome, limit

    def algorithm_2(self) -> None:
        """Improve block after block until N in a row are unchanged.

        The parallel schedule treats all blocks as one: each improves on the same snapshot.
        """
        progress = self.progress
        if self.options.schedule == "parallel":
            self.algorithm_1(None)
            return
        while progress.unchanged < self.blocks:
            self.algorithm_1(progress.block)
            # Algorithm 1 ends on an unchanged pass, so a changed block is the first of the N.
            progress.unchanged = 1 if progress.block_changed else progress.unchanged + 1
            progress.block = (progress.block + 1) % self.blocks
            progress.block_changed = False

    def algorithm_1(self, block: int | None) -> None:
        """Policy iteration on one block, with every other action fixed."""
        while True:
            self._check_limits()
            step = self._surviving(lambda: self.method.step(block))
            self._record(block, step)
            if step.settled:
                return

    def _surviving(self, action: Callable[[], _Value]) -> _Value:
        """Do `action`; after a loss, rebuild the lost workers' blocks and do it again."""
        lost: set[int] = set()
        for _ in range(_ATTEMPTS):
            try:
                if lost and self._loaded:
                    self._load(sorted(lost))
                return action()
            except WorkersLostError as error:
                cause = error
                lost.update(error.workers)
                for worker in error.workers:
                    self._listener(Notice(f"Replacing worker {worker}: {error}"))
                    self.team.pool.replace(worker)
                    self.progress.restarts += 1
        raise RunError(f"workers were lost {_ATTEMPTS} times in a row in one phase: {cause}")

    def _begin(self) -> None:
        self.team.round = self.progress.round
        self._surviving(lambda: self._load(self.team.everyone))
        self._loaded = True
        self._surviving(self.method.evaluate)
        if not self.progress.history:
            self._remember(None, 0)
        self._publish(None, 0)

    def _load(self, workers: Sequence[int]) -> None:
        self.team.broadcast(f"{self.method.service}.start", workers)
        self.method.load(workers)

    def _check_limits(self) -> None:
        options = self.options
        if self._surviving(self.method.is_finished):
            raise _FinishedError
        if options.max_rounds is not None and self.progress.round >= options.max_rounds:
            raise CannotContinueError(f"the limit of {options.max_rounds} rounds was reached")
        if options.time_limit is not None and self._seconds() >= options.time_limit:
            raise CannotContinueError(f"the time limit of {options.time_limit:g} s was reached")

    def _record(self, block: int | None, step: Step) -> None:
        if not step.is_round:
            return
        self.progress.round += 1
        self.team.round = self.progress.round
        if step.changed:
            self.progress.block_changed = True
            self._remember(block, step.changed)
        self._publish(block, step.changed)

    def _remember(self, block: int | None, changed: int) -> None:
        method, progress = self.method, self.progress
        progress.history.append(
            HistoryEntry(progress.round, block, method.eta, changed, method.gap)
        )

    def _publish(self, block: int | None, changed: int) -> None:
        progress = self.progress
        progress.policy = self.method.policy
        if self._save:
            progress.method_state = self.method.saved_state()
            self._save(progress)
        self._listener(
            RoundFinished(
                round=progress.round,
                block=block,
                eta=self.method.eta,
                gap=self.method.gap,
                changed=changed,
                restarts=progress.restarts,
                seconds=self._seconds(),
                phase_seconds=dict(self.team.phase_seconds),
                bytes_sent=self.team.bytes_sent,
            )
        )

    def _seconds(self) -> float:
        return time.perf_counter() - self._started
