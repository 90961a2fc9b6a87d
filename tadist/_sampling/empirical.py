"""The pooled estimator: policy iteration on the empirical model, with its sampling error."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.special import fdtrc

from tadist._arrays import Flags, Floats, Ints, Longs
from tadist._sampling.decisions import LEAST_TRIALS, ROUNDING, Comparison, Differences, half_width
from tadist._sampling.findings import Findings
from tadist._sampling.observations import Knowledge
from tadist._sampling.replicas import Estimator, Replicas
from tadist._sampling.tally import Tally

_COPIES = 32  # of the bootstrap
_CELLS_AT_ONCE = 1 << 21  # over the replicas that are in memory together
_STRAY_SHARE = 0.02  # of the transitions: more outside the closed class earns a caution


class _Assessment(NamedTuple):
    policy: Ints
    eta: float
    half_width: float
    potential: Floats
    comparison: Comparison


class EmpiricalModel:
    """The visited states from which the data lead back to the busiest class of states."""

    def __init__(self, tally: Tally, knowledge: Knowledge, seed: int) -> None:
        choices, ratios, count = knowledge.choices, tally.ratios, tally.moments[0]
        self._tally, self._all, self._seed = tally, choices, seed
        self._states, self._recurrent_count = _returning_states(tally, len(choices.counts))
        self._choices = choices.of(self._states)
        self._kept = np.isin(choices.owner, self._states)
        inside = tally.take(self._kept[ratios.choice] & np.isin(ratios.successor, self._states))

        tried = np.bincount(ratios.choice, count, len(choices.cost)).astype(float)
        exposure = knowledge.exposure(tried)
        borrows = knowledge.assumes_costs and not _costs_depend_on_actions(tally)
        unmeasured = np.isnan(choices.cost) & (tried < LEAST_TRIALS)
        enough = self._kept & (exposure >= LEAST_TRIALS) & (borrows | ~unmeasured)
        # Weighted, an action's observed probabilities sum to 1, with variance below 1 / exposure.
        self._contradicted = enough & ((_mass(inside, tried) - 1) ** 2 * exposure > 25)
        self._supported = enough & ~self._contradicted
        self._borrowed = self._supported & unmeasured

        measured = ~unmeasured if borrows else tried > 0
        renumbered = inside.ratios._replace(
            state=np.searchsorted(self._states, inside.ratios.state).astype(np.int32),
            successor=np.searchsorted(self._states, inside.ratios.successor).astype(np.int32),
            choice=(np.cumsum(self._kept) - 1)[inside.ratios.choice],
        )
        self._estimator = Estimator(
            Tally(renumbered, inside.moments),
            self._choices,
            exposure[self._kept],
            measured[self._kept],
        )
        self._last: _Assessment | None = None

    def optimised(self, policy: Ints, allowed: Flags) -> Ints:
        """Policy iteration in the allowed states, by steps that noise cannot explain."""
        states, policy = self._states, policy.copy()
        met: set[bytes] = set()  # it ends on a policy met before: the last one, barring rounding
        while len(states) and policy.tobytes() not in met:
            met.add(policy.tobytes())
            comparison = self._assess(policy[states]).comparison
            policy[states] = comparison.improved(self._choices, policy[states], allowed[states])
        return policy

    def findings(self, policy: Ints, stationary: bool = False) -> Findings:
        states, size = self._states, len(policy)
        count, paid, _ = self._tally.moments
        eta, width = paid.sum() / max(count.sum(), 1), np.inf
        potential, unclear, share = np.full(size, np.nan), self._all.counts > 1, np.zeros(size)
        if len(states):
            _, eta, width, potential[states], comparison = self._assess(policy[states])
            unclear[states] = comparison.unclear(self._choices, policy[states])
        if len(states) and stationary:
            estimate = Replicas(*(table[:, :1] for table in self._first_group))
            share[states] = self._estimator.solve(estimate, policy[states], True).stationary
        return Findings(
            eta=float(eta),
            half_width=width,
            potential=potential,
            visited=np.bincount(self._tally.ratios.state, minlength=size) > 0,
            unclear=unclear,
            unsupported=~self._supported,
            stationary=share if stationary else None,
            cautions=list(self._cautions()),
            suspects={
                "The ratios do not fit the observed transitions for {}.": self._contradicted,
                "No cost is given or measured for {}. Each is taken to cost what the other "
                "actions did on the same transitions.": self._borrowed,
            },
        )

    def _cautions(self) -> Iterator[str]:
        stray = 1 - self._recurrent_count / max(self._tally.moments[0].sum(), 1)
        if stray > _STRAY_SHARE:
            yield (
                f"{stray:.0%} of the transitions lie outside the class of states that eta is "
                "estimated for. The path is too short, or the system is not ergodic."
            )

    def _assess(self, policy: Ints) -> _Assessment:
        if self._last is None or not np.array_equal(self._last.policy, policy):
            self._last = self._bootstrap(policy)
        return self._last

    def _bootstrap(self, policy: Ints) -> _Assessment:
        """Evaluate the policy in the estimate, and take the errors from its copies."""
        current = self._choices.chosen(policy)[self._choices.owner]
        evaluations = (self._estimator.evaluate(group, policy) for group in self._groups())
        first = next(evaluations)
        difference = first.worth[:, 0] - first.worth[current, 0]
        etas, total, squares = [], np.zeros(len(current)), np.zeros(len(current))
        for evaluation in chain([first], evaluations):
            etas += evaluation.eta.tolist()
            deviation = evaluation.worth - evaluation.worth[current] - difference[:, None]
            total += deviation.sum(axis=1)
            squares += (deviation**2).sum(axis=1)
        freedom = _COPIES - 1
        error = np.sqrt(np.maximum(squares - total**2 / _COPIES, 0) / freedom)
        trusted = self._supported[self._kept] & self._supported[self._kept][current]
        found = Differences(difference, error, freedom, trusted, ROUNDING * first.size[:, 0])
        comparison = found.comparison(self._choices.rivals)
        enough = self._recurrent_count >= LEAST_TRIALS
        width = half_width(float(np.std(etas[1:], ddof=1)), freedom) if enough else np.inf
        return _Assessment(policy, etas[0], width, first.potential[:, 0], comparison)

    @cached_property
    def _group_size(self) -> int:
        return min(max(_CELLS_AT_ONCE // len(self._tally.ratios.link), 1), _COPIES + 1)

    @cached_property
    def _first_group(self) -> Replicas:
        return self._group(0)

    def _group(self, first: int) -> Replicas:
        random = np.random.default_rng([self._seed, int(self._tally.moments[0].sum()), first, 1])
        copies = min(self._group_size, _COPIES + 1 - first)
        return self._estimator.fit(copies, random, original=first == 0)

    def _groups(self) -> Iterator[Replicas]:
        """The estimate, then its copies."""
        yield self._first_group
        yield from map(self._group, range(self._group_size, _COPIES + 1, self._group_size))


def _returning_states(tally: Tally, size: int) -> tuple[Longs, float]:
    """The states that reach the class with the most transitions inside, and that count."""
    ratios = tally.ratios
    backwards = csr_array((ratios.ratio, (ratios.successor, ratios.state)), shape=(size, size))
    _, label = connected_components(backwards, connection="strong")
    within = label[ratios.state] == label[ratios.successor]
    counts = np.bincount(label[ratios.state], tally.moments[0] * within, minlength=1)
    if not counts.any():
        return np.zeros(0, np.int64), 0.0
    member = np.argmax(label == counts.argmax())
    reaching = breadth_first_order(backwards, member, return_predecessors=False)
    return np.sort(reaching).astype(np.int64), counts.max()


def _mass(tally: Tally, tried: Floats) -> np.ndarray:
    """By choice, the sum of its estimated probabilities before they are normalised."""
    ratios = tally.ratios
    mixture = np.bincount(ratios.link, tried[ratios.choice] * ratios.ratio)
    per_ratio = np.bincount(ratios.link, tally.moments[0]) / mixture
    return np.bincount(ratios.choice, per_ratio[ratios.link] * ratios.ratio, len(tried))


def _costs_depend_on_actions(tally: Tally) -> bool:
    """An analysis of variance: do two actions pay differently for the same transition?"""
    taken = tally.moments[0] > 0
    (count, paid, squares), link = tally.moments[:, taken], tally.ratios.link[taken]
    link_mean = np.bincount(link, paid) / np.bincount(link, count)
    between = np.sum(count * (paid / count - link_mean[link]) ** 2)
    if between <= ROUNDING**2 * squares.sum():
        return False
    within = np.sum(squares - paid**2 / count)
    groups, repeats = len(count) - len(link_mean), count.sum() - len(count)
    if within <= 0 or not repeats:
        return True
    return bool(fdtrc(groups, repeats, between / groups / (within / repeats)) < 1e-3)
