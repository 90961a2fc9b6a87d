"""The coordinator: Algorithm 2 of the paper, with limits, checkpoints and recovery around it."""

import math
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from tadist._algorithms.method import CannotContinueError, Limits, Method, Outcome, Round
from tadist._core.events import RoundFinished
from tadist._core.job import Job
from tadist._core.progress import HistoryEntry
from tadist._errors import RunError
from tadist._exchange.group import WorkerGroup
from tadist._exchange.pool import WorkersLostError

_Value = TypeVar("_Value")
_ATTEMPTS = 4


class Coordinator:
    def __init__(
        self, method: Method, workers: WorkerGroup, blocks: int, job: Job, started: float = 0
    ) -> None:
        self._method = method
        self._workers = workers
        self._blocks = blocks
        self._job = job
        self._started = started or time.perf_counter()
        self._is_loaded = False

    def algorithm_2(self) -> bool:
        """Visit the blocks until N in a row are unchanged. False if the method ends it sooner.

        The sequential schedule visits one block at a time, and the parallel one all N at once.
        """
        progress, is_parallel = self._job.progress, self._job.options.schedule == "parallel"
        at_once = self._blocks if is_parallel else 1
        # (i) n is `progress.block`, and w is `progress.unchanged`.
        while progress.unchanged < self._blocks:
            if self._surviving(self._method.can_stop):
                return False
            # (ii) Fix the actions outside S_n, and apply Algorithm 1 to S_n.
            block = None if is_parallel else progress.block
            visit = self._surviving(self._method.visit, block, self._limits())
            # (iii)(a) A better policy starts the count anew.
            for each in visit.rounds:
                progress.unchanged = 0 if each.changed else progress.unchanged
                progress.round += 1
                self._record(block, each)
            # (iii)(b) Algorithm 1 ends on an unchanged block, which counts.
            if visit.is_finished:
                progress.unchanged += at_once
                progress.block = (progress.block + at_once) % self._blocks
        return True

    def run(self) -> tuple[Outcome, str | None]:
        """The final policy's figures, and the limit that ended the run, if one did."""
        progress, limit = self._job.progress, None
        try:
            self._workers.round = progress.round
            self._surviving(self._load, self._workers.everyone)
            self._is_loaded = True
            self._record(None, self._surviving(self._method.begin))
            while self.algorithm_2() and self._surviving(self._method.reconsider):
                progress.unchanged = 0
        except CannotContinueError as error:
            limit = str(error)
        outcome = self._surviving(self._method.finish)
        if outcome.gap is not None:  # the last proof may know the last policy better
            progress.history[-1] = progress.history[-1]._replace(eta=outcome.eta, gap=outcome.gap)
        return outcome, limit

    def _surviving(self, action: Callable[..., _Value], *arguments: object) -> _Value:
        """Do `action`; after a loss, rebuild the lost workers' blocks and do it again."""
        lost: set[int] = set()
        for _ in range(_ATTEMPTS):
            try:
                if lost and self._is_loaded:
                    self._load(sorted(lost))
                return action(*arguments)
            except WorkersLostError as error:
                cause = error
                lost.update(error.workers)
                for worker in error.workers:
                    self._job.notify(f"Replacing worker {worker}: {error}")
                    self._workers.pool.replace(worker)
                    self._job.progress.restarts += 1
        raise RunError(f"workers were lost {_ATTEMPTS} times in a row in one phase: {cause}")

    def _load(self, which: Sequence[int]) -> None:
        self._workers.start(which, self._method.kernels)
        self._method.load(which)

    def _limits(self) -> Limits:
        options = self._job.options
        rounds = math.inf if options.max_rounds is None else options.max_rounds
        seconds = math.inf if options.time_limit is None else options.time_limit
        left = Limits(
            rounds - self._job.progress.round, seconds - self._seconds(), options.target_cost
        )
        if left.rounds <= 0:
            raise CannotContinueError(f"the limit of {rounds} rounds was reached")
        if left.seconds <= 0:
            raise CannotContinueError(f"the time limit of {seconds:g} s was reached")
        return left

    def _record(self, block: int | None, done: Round) -> None:
        job, progress = self._job, self._job.progress
        self._workers.round, progress.policy = progress.round, done.policy
        if done.changed or not progress.history:
            entry = HistoryEntry(progress.round, block, done.eta, done.changed, done.gap)
            progress.history.append(entry)
        if job.save:
            progress.method_state = self._method.saved_state()
            job.save(progress)
        job.listener(
            RoundFinished(
                round=progress.round,
                block=block,
                eta=done.eta,
                gap=done.gap,
                changed=done.changed,
                restarts=progress.restarts,
                seconds=self._seconds(),
                phase_seconds=dict(self._workers.phase_seconds),
                bytes_sent=self._workers.meter.bytes_sent,
            )
        )

    def _seconds(self) -> float:
        return time.perf_counter() - self._started
