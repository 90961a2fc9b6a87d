"""Value iteration on one policy's rows. For a fast-mixing model, nothing else is as cheap."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tadist._blocks.classes import Classes
from tadist._blocks.halo import Halo
from tadist._exchange.group import Fields, Team

_MOST_GREEDY_STEPS = 12
_BACKUPS = 5  # between two greedy steps, or two looks at the progress
_SLOWEST_PROGRESS = 0.3  # in that many; beyond it BiCGSTAB is faster


class Backups:
    """The coordinator's side, for policies with at most one closed class."""

    def __init__(self, team: Team, halo: Halo, classes: Classes, relative_goal: float) -> None:
        self._team = team
        self._halo = halo
        self._classes = classes
        self._relative_goal = relative_goal
        self._mixes_fast = True  # until one policy does not
        self._latest: list[Fields] = []  # the workers' last replies, with their border values
        self._pace = 1.0

    def evaluate(self, goal: float) -> bool:
        """Try to evaluate the policy. If that is slow, the values are left as a first guess."""
        if self._mixes_fast:
            self._team.broadcast("exact.values.set_class_gains", gains=self._classes.gains)
            with self._rows_of("choice"):
                self._mixes_fast = self._converge(goal)
            self._halo.share("potential")
        return self._mixes_fast

    def look_ahead(self) -> None:
        """Modified policy iteration, while the policy is settling.

        It keeps f - eta + P g <= g for the policy it ends with, so that is no worse than the last.
        """
        before = np.inf
        with self._rows_of("better"):
            for _ in range(_MOST_GREEDY_STEPS):
                for _ in range(_BACKUPS):
                    self._call_with_halos("measure")
                    self._back_up(0.0)
                replies = self._call_with_halos("choose", pace=self._pace)
                changed = sum(reply["changed"] for reply in replies)
                if changed < 10 or changed > 0.7 * before:
                    return
                before = changed

    def _converge(self, goal: float) -> bool:
        classes, before = self._classes, np.inf
        level = classes.gains.sum()  # of the gain or, under a discount, of the values' change
        while True:
            for _ in range(_BACKUPS):
                slacks = np.vstack([reply["ranges"] for reply in self._call_with_halos("measure")])
                span, middle = np.ptp(slacks), (slacks.min() + slacks.max()) / 2
                if not np.isfinite(span):
                    return False
                self._back_up(middle)
                classes.gains, level = classes.gains + middle, level + middle
                if span <= max(goal, self._relative_goal * abs(level)):
                    return True
            if span > _SLOWEST_PROGRESS * before:
                return False
            before = span

    def _back_up(self, gain_change: float) -> None:
        fields = {"pace": self._pace, "gain_change": gain_change}
        self._latest = self._team.broadcast("exact.backups.back_up", **fields)

    def _call_with_halos(self, method: str, **fields: float) -> list[Fields]:
        halos = self._halo.route([reply["exports"] for reply in self._latest])
        requests = {worker: {"halo": halo, **fields} for worker, halo in enumerate(halos)}
        return list(self._team.call(f"exact.backups.{method}", requests).values())

    @contextmanager
    def _rows_of(self, policy: str) -> Iterator[None]:
        self._latest = self._team.broadcast("exact.backups.prepare", policy=policy)
        self._pace = max(reply["pace"] for reply in self._latest)
        yield
        self._team.broadcast("exact.backups.release")
