"""Shorter steps for a policy that swings to and fro.

On a slowly mixing model, an improvement can overshoot so far that the next undoes most of it. While
that goes on, a state changes only if a running mean of the potentials agrees. Any part of an
improvement is an improvement, so eta still never rises.
"""

import numpy as np

from tadist._arrays import Floats, Longs
from tadist._blocks.local_model import Share
from tadist._blocks.values import Values
from tadist._exchange.group import Fields, Team

_LEAST_STATES = 10_000
_NEWEST_WEIGHT = 0.8
# Of the states that changed last, the share that would change again: to start, and to go on.
_SWING, _LASTING_SWING = 0.4, 0.1
_NEARLY_SETTLED = 0.003  # of all states; full steps then converge faster
_LEAST_KEPT = 0.05  # of a step; a mean that allows less is out of date


class Damping:
    """The coordinator's side. It goes by totals, so the number of workers does not matter."""

    def __init__(self, team: Team, states: int) -> None:
        self._team = team
        self._states = states
        self._is_swinging = False

    def shorten_step(self) -> None:
        if self._states < _LEAST_STATES:
            return
        wanted, changed, again = self._totals("count")
        self._is_swinging = again > (_LASTING_SWING if self._is_swinging else _SWING) * changed
        damp = self._is_swinging and wanted > _NEARLY_SETTLED * self._states
        damp = damp and self._totals("consult_mean")[0] > _LEAST_KEPT * wanted
        self._team.broadcast("exact.damping.conclude", damp=damp)

    def _totals(self, phase: str) -> list[int]:
        replies = self._team.broadcast(f"exact.damping.{phase}")
        return np.sum([reply["counts"] for reply in replies], axis=0).tolist()


class DampingWorker:
    def __init__(self, share: Share, values: Values) -> None:
        self._share = share
        self._values = values
        self._previous: Longs | None = None
        self._mean: Floats | None = None
        self._held_back = share.everything[:0]

    def count(self) -> Fields:
        share = self._share
        self._wanted = share.better != share.choice
        changed = share.choice != (share.choice if self._previous is None else self._previous)
        found = self._wanted, changed, self._wanted & changed
        return {"counts": [np.count_nonzero(each) for each in found]}

    def consult_mean(self) -> Fields:
        share, estimate = self._share, self._values.estimate_without_errors()
        mean = np.zeros_like(estimate.potential)
        mean[0] = estimate.potential[0]
        if self._mean is not None:
            mean[0] += (1 - _NEWEST_WEIGHT) * (self._mean - mean[0])
        self._mean = mean[0]
        estimate = estimate._replace(
            potential=mean, gain=mean if share.discounted else estimate.gain
        )
        states = share.everything[self._wanted]
        held, better = (
            share.residuals(share.rows, choice, states, estimate, of_gain=False)
            / share.rows.duration[choice[states]]
            for choice in (share.choice, share.better)
        )
        self._held_back = states[better >= held]
        return {"counts": [len(states) - len(self._held_back)]}

    def conclude(self, damp: bool) -> None:
        share = self._share
        self._previous = share.choice
        if damp:
            share.better[self._held_back] = share.choice[self._held_back]
        else:
            self._mean = self._values.potential[0].copy()
