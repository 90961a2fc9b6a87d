"""What a policy earns, from steps that took no part in choosing it.

With the empirical model's gain g and potentials h, a step from i to j leaves the residual
f - g t + h(j) - h(i). The true gain is g plus the mean residual, weighted as the policy visits the
states. The residuals are nearly uncorrelated, so their sum has a plain standard error.
"""

import numpy as np
from scipy.special import stdtrit

from tadist._arrays import Floats, Ints
from tadist._learning.cells import quotient
from tadist._learning.dynamics import Chain
from tadist._learning.estimate import RETURN, Estimate
from tadist._learning.guesses import AMPLE_TRIALS
from tadist._learning.noise import UNSEEN, Noise
from tadist._learning.reach import Reach
from tadist._learning.runs.data import Data
from tadist._learning.runs.fresh import THIN_TRIALS, Fresh, fresh_steps
from tadist._learning.verdict import ENDLESS, MAY_TRAP, WITHHELD, Earnings, is_endless
from tadist._sampling.choices import START
from tadist._sampling.tally import COST, COUNT, TIME, Tally, net_costs

_FEWEST_STEPS = 30  # for any interval
AMPLE_STEPS = 1000  # for one even where the policy can leave what the data cover
_WIDE = 0.25  # of eta
_MODELS = 19  # whose range holds a twentieth one 9 times in 10

_TOO_FEW = "There is no interval, because too few transitions were left to measure the policy."
_CLASSES = (
    "The system is not ergodic under this policy: it can end in {} separate classes of states, and "
    "eta is the mean over those."
)
_CAUGHT = (
    "The path has left some states for good before it had tried their actions enough, so a better "
    "policy may exist. Use --sampling restart if the system allows it."
)
_NOISY = (
    "The interval is wide, because the run is short for how noisy this system is or how slowly it "
    "mixes. One such interval in twenty misses, and then perhaps by far."
)
_RARE = (
    "The interval is widened for rare and costly events, which a run of this length cannot rule "
    "out. One that is costlier than any that was seen would lie beyond it."
)


def measured(data: Data, policy: Ints, size: int, seed: int) -> tuple[Data, Earnings]:
    """From `size` fresh steps, which the returned data include."""
    before = data.estimate.chain(policy)
    fresh = fresh_steps(data, policy, before, size, seed) if size else None
    after = fresh.data if fresh else data
    estimate, policy = after.estimate, after.extended(policy)
    chain = estimate.chain(policy)
    reach, trials = Reach(estimate.cells, chain.share), chain.mean(estimate.cells.exposure)
    is_known = data.system.is_listed and len(trials) == len(policy) and trials.all()
    # Where states remain to be met, a few trials may well have missed the way there.
    is_thin = trials <= THIN_TRIALS if is_known else trials < AMPLE_TRIALS
    is_thin &= reach.reached & (estimate.cells.states != START)
    classes = reach.classes(~is_thin)
    cautions = [_CLASSES.format(classes)] * (classes > 1 and not estimate.rules.clock.ends)
    cautions += [_CAUGHT] * (not after.restarts and _is_caught(estimate))
    if fresh is None or size < _FEWEST_STEPS:
        return after, Earnings(chain.gain, None, [*cautions, _TOO_FEW], {})
    if is_thin.any() and size < AMPLE_STEPS:
        return after, Earnings(chain.gain, None, cautions, {WITHHELD: is_thin})
    if is_endless(estimate, chain):
        return after, Earnings(np.copysign(np.inf, chain.gain), None, [*cautions, ENDLESS], {})

    noise = Noise(estimate, chain)
    centre, half = _from_residuals(data, before, fresh, chain, noise)
    below, above = _unseen_events(after, chain, noise, size)
    cautions += [_RARE] * bool(max(below, above) > 2 * half or not half)
    low, high = centre - np.hypot(half, below), centre + np.hypot(half, above)
    # All data scatter less than the fresh ones, but flatter the policy. So eta moves towards a
    # worse fresh estimate, as far as their difference exceeds its standard error.
    apart = centre - chain.gain
    eta = chain.gain + (apart - (half / 2) ** 2 / apart if apart > half / 2 else 0)
    # The fresh steps may have missed a rare event that the others met.
    models = noise.models(_MODELS, np.random.default_rng([seed, after.used, 4]))
    gains = [chain.gain, *(model.under(chain.share).gain for model in models)]
    least, most = _range_of_rates(estimate, noise) if is_known else (-np.inf, np.inf)
    eta, low, high = np.clip([eta, min(low, *gains), max(high, *gains)], least, most).tolist()
    cautions += [_NOISY] * (high - low > _WIDE * abs(eta) and not cautions)
    slack = 100 * RETURN * max(abs(low), abs(high))
    return after, Earnings(eta, (low - slack, high + slack), cautions, {MAY_TRAP: is_thin})


def _is_caught(estimate: Estimate) -> bool:
    """Whether no actions lead back to a state whose decision is still open."""
    choices = estimate.choices
    is_left_behind = ~Reach(estimate.cells, np.ones(len(choices.cost))).kept & estimate.is_left
    is_open = (choices.sums(~estimate.is_supported) > 0) & (choices.counts > 1)
    return bool((is_left_behind & is_open).any() and estimate.is_left.all())


def _from_residuals(
    data: Data, before: Chain, fresh: Fresh, chain: Chain, noise: Noise
) -> tuple[float, float]:
    """The gain, and the half-width of its interval. Only `before` is from the older data alone."""
    estimate, choices = fresh.data.estimate, data.system.choices
    potential, visits = np.zeros((2, len(choices.counts)))
    potential[estimate.cells.states] = chain.potential
    potential[data.estimate.cells.states] = before.potential
    state = choices.owner[fresh.tally.choice]
    sums, squares = _residuals(fresh.tally, state, before.gain, potential, data.system.clock.ends)
    if fresh.due is None:
        time = fresh.tally.moments[TIME].sum()
        weight, steps = np.full(len(state), 1 / time), chain.occupancy * time
    else:
        visits[data.estimate.cells.states] = before.occupancy
        due = np.pad(fresh.due, (0, len(visits) - len(fresh.due)))
        weight, steps = quotient(visits, due)[state], due[estimate.cells.states]
    # A state that got no fresh step still has the error of its older ones.
    steps = np.where(steps > 0, steps, np.maximum(chain.mean(estimate.cells.exposure), 1))
    expected = chain.occupancy**2 @ (chain.mean(noise.of_a_trial) / steps)
    error = np.sqrt(max(weight**2 @ squares, expected))
    correction = weight @ sums
    half = stdtrit(fresh.tally.transitions - 1, 0.975) * error
    if fresh.due is not None:
        # The weights are estimates too, and lean to the states that had luck. Unlike the
        # errors, that does not average out over many states.
        visits, trials = before.occupancy[1:], before.mean(data.estimate.cells.exposure)[1:]
        half += 2 * abs(correction) * np.sqrt(visits @ (1 / np.maximum(trials, 1)) / visits.sum())
    return before.gain + correction, half


def _residuals(
    fresh: Tally, state: np.ndarray, gain: float, potential: Floats, ends: bool
) -> tuple[Floats, Floats]:
    """By cell: their sum, and the sum of their squares."""
    count = fresh.moments[COUNT]
    ahead = potential[fresh.successor]
    price, rise = gain + ends * ahead, ahead - potential[state]
    net, scatter = net_costs(fresh.moments, price)
    total = net + count * rise
    return total, np.maximum(scatter, 0) + total**2 / count


def _unseen_events(data: Data, chain: Chain, noise: Noise, steps: int) -> Floats:
    """How far down and up the worst surprise seen may move the gain, if so many `steps` miss it.

    It may have been seen under any action, or be the cost of a state that no step has led to.
    """
    estimate = data.estimate
    due = chain.gain * estimate.mean_time * (not estimate.rules.clock.ends)
    stays = chain.mean(estimate.dynamics.cost - due)
    surprises = np.concatenate([noise.surprises, stays[1:], _outliers(data, noise)])
    shifts = surprises[estimate.is_finite(surprises)] * UNSEEN / steps
    if not estimate.cells.knows_links:
        # A step into a trap brings the trap's gain, however rare. That is its surprise * RETURN.
        shifts = np.append(shifts, 2 * RETURN * noise.traps)
    return np.array([-shifts.min(initial=0), shifts.max(initial=0)]) * chain.occupancy[1:].sum()


def _outliers(data: Data, noise: Noise) -> Floats:
    """How far single random costs have lain beyond the means of all choices."""
    cells, extremes = data.estimate.cells, data.tally.extremes
    is_tried = (cells.tried > 0) & (cells.numbers != START)
    means = cells.by_choice(cells.moments[COST])[is_tried] / cells.tried[is_tried]
    most = np.sqrt(noise.scatter * cells.tried).max()  # a cost that goes with its time is none
    return np.clip(extremes - np.clip(extremes, means.min(), means.max()), -most, most)


def _range_of_rates(estimate: Estimate, noise: Noise) -> tuple[float, float]:
    """Of cost over time on any edge, if those are not random.

    The policy's own edges would not do, since it was chosen for having met nothing dear.
    """
    edges = estimate.guesses.choice != START
    if noise.scatter.any() or not estimate.time[edges].all():
        return -np.inf, np.inf
    rates = estimate.cost[edges] / estimate.time[edges]
    return rates.min(), rates.max()
