"""A policy that is better than the logged one, by more than noise explains.

The logged policy takes each action as often as the log does. The candidates are its usual actions,
and the optima of a model in which whatever is uncertain costs more.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tadist._arrays import Floats, Ints
from tadist._learning.dynamics import Chain, Dynamics
from tadist._learning.estimate import LEAST_TRIALS, Estimate
from tadist._learning.gaps import edge_risk
from tadist._learning.noise import Noise
from tadist._learning.reach import Reach
from tadist._learning.reuse import (
    Trial,
    interval,
    resampled,
    strays,
    tried,
    unseen_events,
)
from tadist._learning.verdict import is_endless

_WARINESS = 1.0, 2.0, 3.0  # the standard errors that an action is charged
_FEARS = 3.0, 30.0, 300.0  # how many times a visit to a state is charged its risk
_HABIT = 2 / 3  # of the steps, that must take the usual actions for those to mean something
_CASES = 64


class Improvement(NamedTuple):
    trial: Trial
    logged: Chain
    interval: tuple[float, float] | None  # for the new policy's cost less the logged one's
    is_safe: bool  # whether it is shown to be no worse


def usual_policy(estimate: Estimate) -> Ints:
    """The action that was taken most often in each state."""
    return estimate.choices.least(-estimate.cells.tried)


def improvement(estimate: Estimate, seed: int) -> Improvement:
    judge = _Judge(estimate, seed)
    candidates = _Candidates(estimate, judge, seed)
    trial = _chosen(estimate, judge, candidates)
    if not judge.is_logged(trial) and _is_obscure(estimate, judge.logged, trial.chain):
        return Improvement(trial, judge.logged, None, False)
    return Improvement(trial, judge.logged, judge.difference(trial), judge.is_safe(trial))


def _is_obscure(estimate: Estimate, logged: Chain, new: Chain) -> bool:
    """Whether the log says too little of its own policy for a comparison.

    A reward that was never met may lie behind a rare state. A new policy that retreats to a corner
    of the log would lose it.
    """
    before, after = (Reach(estimate.cells, chain.share).reached for chain in (logged, new))
    given_up = estimate.visits[before & ~after]
    retreats = len(given_up) >= after[1:].sum() and given_up.min() < LEAST_TRIALS
    return retreats or strays(estimate, logged.occupancy)


class _Judge:
    """Compares policies with the logged one, by each state's own counts."""

    def __init__(self, estimate: Estimate, seed: int) -> None:
        choices, trials, self._estimate = estimate.choices, estimate.cells.tried, estimate
        self.logged = estimate.dynamics.under(choices.normalised(trials))
        self.models = resampled(estimate, self.logged, seed)
        random = np.random.default_rng([seed, 9])  # the logged shares are estimates too
        gains = [
            model.under(choices.normalised(random.standard_gamma(trials))).gain
            for model in self.models
        ]
        self.errors = np.array(gains) - self.logged.gain

    def is_logged(self, trial: Trial) -> bool:
        return not self._estimate.cells.tried[trial.chain.share == 0].any()

    def difference(self, trial: Trial) -> tuple[float, float]:
        if self.is_logged(trial):
            return 0.0, 0.0
        unseen = unseen_events(self._estimate, trial.chain, self.logged)
        estimated = trial.chain.gain - self.logged.gain
        return interval(estimated, trial.errors - self.errors, trial.flattery, unseen)

    def is_safe(self, trial: Trial) -> bool:
        return self.difference(trial)[1] <= 0


class _Candidates:
    """They come from a model in which states learn from each other, which sees further."""

    def __init__(self, estimate: Estimate, judge: _Judge, seed: int) -> None:
        self._estimate, self._models = estimate, judge.models
        compared = Estimate(estimate.cells, replace(estimate.rules, compares_states=True))
        self.dynamics, self.usual = compared.dynamics, usual_policy(estimate)
        self.logged = self.dynamics.under(judge.logged.share)
        random = np.random.default_rng([seed, 8])
        self._error = Noise(compared, self.logged).of_advantages(_CASES, random)
        # Where few steps have a choice, no policy keeps away from the edge, and to try does harm.
        steering = np.average(estimate.choices.counts[1:] > 1, weights=estimate.visits[1:])
        self._risk = steering * edge_risk(compared, self.logged)

    def risk(self, chain: Chain) -> float:
        return float(chain.occupancy @ self._risk)

    def charged(self, wariness: float, fear: float) -> tuple[Ints, Floats]:
        """The best policy under such charges, and the charges."""
        charge = wariness * self._error + fear * self._risk[self.dynamics.choices.owner]
        return _optimum(charge, self.usual, self.dynamics), charge

    def tried(self, policy: Ints, charge: Floats | None) -> Trial:
        """With the worse of what the two models say."""
        choose = None if charge is None else partial(_optimum, charge, policy)
        trial = tried(self._estimate, self._models, policy, choose)
        chain = self.dynamics.following(policy)
        return trial._replace(
            flattery=max(trial.flattery, chain.gain - trial.chain.gain),
            occupancy=np.maximum(trial.occupancy, chain.occupancy),
        )


def _chosen(estimate: Estimate, judge: _Judge, candidates: _Candidates) -> Trial:
    """The usual actions need not do as well as their mixture with the others.

    Where they seem to, they stay unless the data speak clearly against them. Otherwise there is
    nothing safe to keep, and to be too wary is the greater risk.
    """
    usual, logged = candidates.dynamics.following(candidates.usual), candidates.logged
    trials = estimate.cells.tried[1:]
    habit = trials @ usual.share[1:] / trials.sum()
    drift = max(candidates.risk(usual) - 2 * candidates.risk(logged), 0)
    if habit == 1 or (habit >= _HABIT and usual.gain + _FEARS[1] * drift <= logged.gain):
        return _from_the_usual(estimate, judge, candidates)
    # If a habit drifts to the edge, it will go on doing so in the states beyond.
    most = candidates.risk(logged) * (0.1 if drift and habit >= _HABIT else 1)
    for fear in _FEARS:
        policy, charge = candidates.charged(_WARINESS[0], fear)
        if candidates.risk(candidates.dynamics.following(policy)) <= most:
            break
    return candidates.tried(policy, charge)


def _from_the_usual(estimate: Estimate, judge: _Judge, candidates: _Candidates) -> Trial:
    """The boldest candidate that is shown to be safe, and that seems to beat the usual actions."""
    trial = usual = candidates.tried(candidates.usual, None)
    for wariness in _WARINESS:
        policy, charge = candidates.charged(wariness, _FEARS[0])
        if np.array_equal(policy, usual.policy):
            return usual
        trial = candidates.tried(policy, charge)
        if is_endless(estimate, trial.chain):
            trial = usual
        elif judge.is_safe(trial) and trial.chain.gain + trial.flattery < usual.chain.gain:
            return trial
    return usual if judge.is_safe(usual) else trial


def _optimum(charge: Floats, start: Ints, model: Dynamics) -> Ints:
    return replace(model, cost=model.cost + charge).optimised(start)[0]
