"""The optimality equations, row by row. Improvement and the certificate both come from here.

For a choice with weights w, cost f and duration t in state i:

    drift = sum w(j) (gain(j) - gain(i))
    slack = f - gain(i) t + sum w(j) (potential(j) - potential(i))

A policy's own choices have neither. It is optimal when no choice has a negative drift, and none
without drift has a negative slack. Gains and potentials are tables of two rows whose sum is the
value; the second row counts only in precise mode, which works in double-double arithmetic.
"""

from typing import NamedTuple

import numpy as np

from tadist._arrays import EPSILON, Floats, FloatTable, Ints, Longs
from tadist._intrinsics import at, fused
from tadist._kernels import helper, inlined_helper, kernel
from tadist._model.rows import Rows

# This, `rounding_factor` and `rounded_down` decide soundness: docs/certificate.md derives them.
TINY = 1e-290  # more than all that a row can lose by underflow
_DISTRUST = 2.0  # a better choice must lead by this times the held one's slack, which should be 0


class Estimate(NamedTuple):
    """A policy's values, and how far they can be trusted. If it ends, `gain` is `potential`."""

    gain: FloatTable
    potential: FloatTable
    gain_resolution: Floats  # by state: smaller differences of gain may be rounding
    potential_error: Floats  # by state
    least_advantage: float  # per unit of time
    row_error: float  # the relative error of the weights and durations, from a discount
    several_gains: bool
    precise: bool


@kernel
def residuals(
    rows: Rows, choice: Longs, states: Ints, estimate: Estimate, of_gain: bool, found: Floats
) -> None:
    """The drift or the slack of each state's current choice."""
    values = estimate.gain if of_gain else estimate.potential
    for index, state in enumerate(states):
        share = 0.0 if of_gain else 1.0
        found[index] = equation(rows, choice[state], state, estimate, values, share)[0]


@kernel
def assess(
    rows: Rows,
    choice: Longs,
    states: Ints,
    estimate: Estimate,
    better: Longs,
    advantage: Floats,
) -> tuple[float, float, float]:
    """Find each state's best choice (step (ii)(c) of Algorithm 1) and the certificate's terms.

    These are, per unit of time and widened by their rounding: the lowest slack and the policy's
    highest. The third proves nothing: it is the lowest slack of the choices that keep the gain,
    or -inf if one lowers it.
    """
    lowest = lowest_level = np.inf
    highest = -np.inf
    for state in states:
        best, drift, slack, _, held = _best_choice(rows, choice[state], state, estimate, _DISTRUST)
        held_slack, held_high, low, low_level = held
        better[state] = best
        advantage[state] = -drift if drift < 0 else (held_slack - slack) / rows.duration[best]
        lowest, highest = min(lowest, low), max(highest, held_high)
        lowest_level = min(lowest_level, -np.inf if drift < 0 else low_level)
    return lowest, highest, lowest_level


@kernel
def improving_sweep(rows: Rows, choice: Longs, states: Ints, estimate: Estimate, ends: bool) -> int:
    """One Gauss-Seidel sweep of improvement, in place. Returns how many choices changed.

    Each update lowers (gain, potential) in dictionary order and leaves the chosen row balanced,
    so the policy after any number of sweeps, in any number of blocks, is no worse than before.
    """
    gain, potential = estimate.gain, estimate.potential
    changed = 0
    for state in states:
        best, drift, slack, outflow, _ = _best_choice(rows, choice[state], state, estimate, 0.0)
        changed += best != choice[state]
        choice[state] = best
        if ends:
            outflow += rows.duration[best]
        if drift < 0:
            gain[0, state] += drift / outflow
            potential[0, state] += (slack - drift / outflow * rows.duration[best]) / outflow
        elif slack < 0 and outflow > 0:
            potential[0, state] += slack / outflow
        elif slack < 0 and estimate.several_gains:
            gain[0, state] += slack / rows.duration[best]
    return changed


@kernel
def accumulate(values: FloatTable, states: Ints, change: Floats, least: float, most: float) -> None:
    """Add `change` to the values of `states`, which go no further than `least` and `most`."""
    for index, state in enumerate(states):
        high, error = _two_sum(values[0, state], change[index])
        values[0, state], values[1, state] = _two_sum(high, values[1, state] + error)
        if values[0, state] < least or values[0, state] > most:
            values[0, state], values[1, state] = min(max(values[0, state], least), most), 0.0


@inlined_helper
def _best_choice(
    rows: Rows, held: int, state: int, estimate: Estimate, distrust: float
) -> tuple[int, float, float, float, tuple[float, float, float, float]]:
    """The held choice stays unless another beats it by more than the errors can explain."""
    first, last = rows.choice_start[state], rows.choice_start[state + 1]
    error = estimate.potential_error[state]
    best = held
    best_drift = best_slack = best_doubt = best_margin = best_outflow = 0.0
    held_slack = held_high = 0.0
    low = low_level = 0.0  # at most: choices with plainly positive slack are passed over
    # The held choice goes first; its own turn is then taken by the state's first choice.
    for turn in range(first, last):
        choice = held if turn == first else first if turn == held else turn
        drift = doubt = 0.0
        if estimate.several_gains:
            drift, rounding, blur, _ = equation(rows, choice, state, estimate, estimate.gain, 0.0)
            doubt = rounding + blur
            if abs(drift) <= doubt:
                drift = 0.0
        could_matter = turn == first or drift < 0 or (best_slack > 0 and not distrust)
        if not could_matter and _is_plainly_worse(rows, choice, state, estimate):
            continue
        slack, rounding, _, outflow = equation(
            rows, choice, state, estimate, estimate.potential, 1.0
        )
        margin = 2 * rounding + error * outflow
        per_time = 1 / rows.duration[choice]
        # An overflow or a NaN proves nothing, and `min` would pass over it.
        is_finite = rounding * per_time < np.inf
        least = (slack - rounding) * per_time if is_finite else -np.inf
        low = min(low, least)
        if drift <= 0:
            low_level = min(low_level, least)
        if turn == first:
            held_slack, held_high = slack, (slack + rounding) * per_time if is_finite else np.inf
            margin += distrust * abs(slack)
            drift = min(drift, 0.0)
        else:
            tie = doubt + best_doubt if drift < 0 and best_drift < 0 else 0.0
            lead = (best_slack - slack - margin - best_margin) * per_time
            wins_on_slack = drift <= best_drift + tie and lead > estimate.least_advantage
            if not (drift < best_drift - tie or wins_on_slack):
                continue
        best, best_drift, best_slack = choice, drift, slack
        best_doubt, best_margin, best_outflow = doubt, margin, outflow
    held_terms = held_slack, held_high, low, low_level
    return best, best_drift, best_slack, best_outflow, held_terms


@inlined_helper
def _is_plainly_worse(rows: Rows, choice: int, state: int, estimate: Estimate) -> bool:
    """Whether the slack is positive beyond all rounding. Most are, and this test is quick."""
    first, count = rows.row_start[choice], rows.row_start[choice + 1] - rows.row_start[choice]
    successor, weight = at(rows.successor, first), at(rows.weight, first)
    potential, spent = at(estimate.potential, 0), estimate.gain[0, state] * rows.duration[choice]
    slack, size = rows.cost[choice] - spent, abs(rows.cost[choice]) + abs(spent)
    own = potential[state]
    for index in range(count):
        slack += weight[index] * (potential[successor[index]] - own)
        size += weight[index] * (abs(potential[successor[index]]) + abs(own))
    return slack > 2 * (rounding_factor(count) + estimate.row_error) * size + TINY


@inlined_helper
def rounding_factor(count: int) -> float:
    """Times the sum of its terms' sizes, this bounds the error of a row of `count` transitions."""
    return 0.51 * (count + 8) * EPSILON


@inlined_helper
def rounded_down(quotient: float, divisor_error: float) -> float:
    """At most the exact quotient."""
    return quotient - 2 * (EPSILON + divisor_error) * abs(quotient) - TINY * (quotient != 0)


@inlined_helper
def equation(
    rows: Rows,
    choice: int,
    state: int,
    estimate: Estimate,
    values: FloatTable,
    share: float,
) -> tuple[float, float, float, float]:
    """share (f - gain t) + sum w (values(j) - values(i)).

    With it come a bound on its rounding error, the part of it that differences below the gain's
    resolution may account for, and the weight of leaving the state.
    """
    first, count = rows.row_start[choice], rows.row_start[choice + 1] - rows.row_start[choice]
    successor, weight, high = at(rows.successor, first), at(rows.weight, first), at(values, 0)
    cost, duration = share * rows.cost[choice], share * rows.duration[choice]
    resolution = estimate.gain_resolution[state]
    spent = estimate.gain[0, state] * duration
    total, size, blur, outflow = cost - spent, abs(cost) + abs(spent), 0.0, 0.0
    for index in range(count):
        difference = high[successor[index]] - high[state]
        total += weight[index] * difference
        size += weight[index] * abs(difference)
        blur += weight[index] * min(abs(difference), resolution)
        outflow += weight[index] * (successor[index] != state)
    factor = rounding_factor(count)
    rounding = factor * size
    if estimate.precise:
        gain = estimate.gain[0, state], estimate.gain[1, state]
        terms = cost, duration, gain, resolution
        low = at(values, values.shape[1])
        total, blur, low_size = _precise_equation(successor, weight, count, high, low, state, terms)
        rounding = 4 * EPSILON * abs(total) + 2 * factor * (rounding + low_size)
    return total, rounding + 2 * share * estimate.row_error * size + TINY, blur, outflow


@helper
def _precise_equation(
    successor: Ints,
    weight: Floats,
    count: int,
    high: Floats,
    low: Floats,
    state: int,
    terms: tuple[float, float, tuple[float, float], float],
) -> tuple[float, float, float]:
    cost, duration, gain, resolution = terms
    spent = gain[0] * duration
    total, remainder = _two_sum(cost, -spent)
    remainder -= fused(gain[0], duration, -spent) + gain[1] * duration
    blur, low_size = 0.0, abs(gain[1]) * duration
    for index in range(count):
        difference, rest = _two_sum(high[successor[index]], -high[state])
        rest += low[successor[index]] - low[state]
        term = weight[index] * difference
        total, error = _two_sum(total, term)
        remainder += error + fused(weight[index], difference, -term) + weight[index] * rest
        blur += weight[index] * min(abs(difference + rest), resolution)
        if successor[index] != state:
            low_size += weight[index] * (abs(low[successor[index]]) + abs(low[state]))
    return total + remainder, blur, low_size


@helper
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """a + b as rounded, and exactly what the rounding lost."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)
