"""Cheap steps past the improved policy, which spare whole evaluations.

Both kinds keep f - eta + P g <= g for the policy they end with, so it is no worse than the last.
"""

from functools import cached_property

import numpy as np

from tadist._arrays import Floats, Ints, Longs
from tadist._exact import bellman
from tadist._exact.halo import Halo
from tadist._exact.share import Share
from tadist._exact.values import Values
from tadist._exchange.team import Fields, Team
from tadist._model.rows import Rows

_MOST_SWEEPS = 8
_MOST_GREEDY_STEPS = 12
_BACKUPS = 5  # for each greedy step


def modified_policy_iteration(team: Team, halo: Halo) -> None:
    """For fast-mixing models: back the potentials up in place, while the policy is settling."""
    pace = max(reply["pace"] for reply in team.broadcast("exact.lookahead.pace"))
    before = np.inf
    for _ in range(_MOST_GREEDY_STEPS):
        for _ in range(_BACKUPS):
            team.broadcast("exact.lookahead.back_up", pace=pace)
            halo.share("potential")
        changed = sum(reply["changed"] for reply in team.broadcast("exact.lookahead.choose"))
        if changed < 10 or changed > 0.7 * before:
            return
        before = changed


class Lookahead:
    """A worker's side. `better` is the policy that the next improvement will take."""

    def __init__(self, share: Share, values: Values, continuous: bool) -> None:
        self._share = share
        self._values = values
        self._continuous = continuous
        self.better: Longs = share.choice.copy()
        self.least_advantage = 0.0
        self._backed_up: tuple[Rows, Floats] | None = None

    def pace(self) -> Fields:
        return {"pace": self._pace}

    def back_up(self, pace: float) -> None:
        """One step of the uniformised chain."""
        share, estimate = self._share, self._values.estimate_without_errors()
        if self._backed_up is None:
            rows = share.chosen_rows(share.everything, self.better)
            self._backed_up = rows, 1 / (pace * rows.duration)
        rows, step = self._backed_up
        slack = share.residuals(rows, rows.choice_start, share.everything, estimate, of_gain=False)
        slack *= step
        estimate.potential[0, : share.size] += slack

    def choose(self) -> Fields:
        share, held = self._share, self.better.copy()
        estimate = self._values.estimate(self.least_advantage)
        with share.timed():
            share.assess(held, share.everything, estimate, 0.0, self.better, np.empty(share.size))
        self._backed_up = None
        return {"changed": np.count_nonzero(self.better != held)}

    def forget(self) -> None:
        self._backed_up = None

    def gauss_seidel(self, choice: Longs) -> Longs:
        """For models whose actions choose the route: carry improvements far, on copies."""
        share, choice = self._share, choice.copy()
        estimate = self._values.estimate(self.least_advantage)
        potential = estimate.potential.copy()
        gain = potential if share.discounted else estimate.gain.copy()
        estimate = estimate._replace(gain=gain, potential=potential)
        cyclic, acyclic = self._orders
        for sweep in range(_MOST_SWEEPS):
            order = cyclic[::-1].copy() if sweep % 2 else cyclic
            if not bellman.look_ahead(share.rows, choice, order, estimate, share.discounted):
                break
        bellman.look_ahead(share.rows, choice, acyclic, estimate, share.discounted)
        return choice

    @cached_property
    def _orders(self) -> tuple[Ints, Ints]:
        """The states on cycles; then, if there are others, all states, successors first."""
        found = self._share.all_components
        is_cyclic = (found.sizes > 1)[found.number]
        if is_cyclic.all():
            return self._share.everything, found.order[:0]
        return found.order[is_cyclic[found.order]], found.order

    @cached_property
    def _pace(self) -> float:
        """The most weight that any choice has for each unit of its duration."""
        rows = self._share.rows
        if not self._continuous:
            return float(1 / rows.duration.min())
        choice = np.repeat(np.arange(len(rows.cost)), np.diff(rows.row_start))
        total = np.bincount(choice, rows.weight, len(rows.cost))
        return float((total / rows.duration).max()) + self._share.discounted
