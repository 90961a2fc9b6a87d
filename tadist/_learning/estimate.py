"""The empirical model: what the counts say of every choice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tadist._arrays import Flags, Floats, Ints
from tadist._learning.cells import Cells, quotient
from tadist._learning.dynamics import Chain, Dynamics
from tadist._learning.guesses import guesses
from tadist._sampling.choices import START, Choices
from tadist._sampling.tally import COST, TIME, Clock

LEAST_TRIALS = 10  # a standard error means little on fewer
# Every step goes back to the start with this chance, so that each policy has one gain.
RETURN = 1e-8
_INFINITE = 1e-3  # a difference in gain, as a share of the dearest step
_MISSED_GOAL = 1e4  # what that costs where a goal must be reached, in the dearest steps


@dataclass(frozen=True)
class Rules:
    clock: Clock
    must_end: bool = False
    compares_states: bool = True  # whether an action's trials in other states may count
    borrows_costs: bool = False  # whether an untried action may cost what the others did


class Estimate:
    def __init__(self, cells: Cells, rules: Rules) -> None:
        self.cells, self.rules, self.choices = cells, rules, cells.choices
        self.guesses = guessed = guesses(cells, rules.compares_states)
        self.is_priced = ~np.isnan(self.choices.cost)
        self.is_borrowed = rules.borrows_costs & ~self.is_priced & (cells.tried < LEAST_TRIALS)
        self.visits: Floats = self.choices.sums(cells.tried)  # by state, as is the next
        self.is_left: Flags = self.visits > 0
        self.cost, (self.time, self._is_timed) = self._costs(), self._times()  # by edge
        self.probability = self.probabilities(cells.count, guessed.trials)

    def own(self, policy: Ints) -> Ints:
        """A policy of the whole system, for the states here."""
        return policy[self.cells.states]

    def placed(self, flags: Flags, choices: Choices) -> Flags:
        """From flags by choice here, those of the whole system's `choices`."""
        found = np.zeros(len(choices.cost), bool)
        found[self.cells.numbers] = flags
        return found

    @cached_property
    def mean_cost(self) -> Floats:
        """By choice, as is `mean_time`."""
        return self.by_choice(self.probability * self.cost)

    @cached_property
    def mean_time(self) -> Floats:
        return self.by_choice(self.probability * self.time)

    @cached_property
    def is_known(self) -> Flags:
        """By choice: whether the data say anything of it."""
        return self.usable & self.is_left[self.choices.owner]

    @cached_property
    def usable(self) -> Flags:
        """By choice: whether anything is known of it, or nothing of its whole state."""
        return self._worth_in_trials.astype(bool) | ~self.is_left[self.choices.owner]

    @cached_property
    def is_supported(self) -> Flags:
        """By choice: whether the data can say how good it is."""
        return self._worth_in_trials >= LEAST_TRIALS

    @cached_property
    def _worth_in_trials(self) -> Floats:
        """Ratios say where an untried choice leads, but not what it costs or how long it takes."""
        is_known = (self.is_priced | self.is_borrowed) & self._is_timed
        return np.where(is_known, self.cells.exposure, self.cells.tried)

    @cached_property
    def dynamics(self) -> Dynamics:
        return self.dynamics_of(self.probability)

    def chain(self, policy: Ints) -> Chain:
        """Under a policy of the whole system."""
        return self.dynamics.following(self.own(policy))

    def is_finite(self, potential: Floats) -> Flags:
        """Where gains differ, potentials would be infinite but for `RETURN`."""
        return abs(potential) * RETURN <= _INFINITE * abs(self.cost).max()

    def by_choice(self, by_edge: np.ndarray) -> Floats:
        return np.bincount(self.guesses.choice, by_edge, len(self.cells.numbers)).astype(
            float, copy=False
        )

    def probabilities(self, count: Floats, guessed: Floats) -> Floats:
        """By edge, from each cell's `count` and the trials that are `guessed` for each edge.

        Guesses count as trials, so a state's actions share them too, and keep their ratios.
        """
        cells, choice, edge = self.cells, self.guesses.choice, self.guesses.edge
        added = self.by_choice(guessed)
        weight = quotient(guessed, (cells.exposure + added)[choice])
        weight[edge] = cells.masses(count + guessed[edge], cells.tried + added)
        return quotient(weight, self.by_choice(weight)[choice], self.guesses.share)

    def dynamics_of(self, probability: Floats, back: float = RETURN) -> Dynamics:
        """With these probabilities by edge, and the chance to go `back` to the start."""
        return self._dynamics(probability, back, self._fine)

    @cached_property
    def _fine(self) -> Floats | float:
        """By choice: what it costs to go back to the start where a goal must be reached.

        Every step pays a little of it, so it is huge only where the goal may be out of reach.
        Elsewhere it is just enough to make idling for ever dearer than going on.
        """
        if not self.rules.must_end:
            return 0.0
        dearest = abs(self.mean_cost).max() or 1
        strict = self._dynamics(self.probability, RETURN, _MISSED_GOAL * dearest)
        chain = strict.optimised(self.choices.least(-self.cells.tried))[1]
        fine = np.append(0, 2 * abs(chain.gain + chain.values[1:]) + dearest)
        return fine[self.choices.owner]

    def _dynamics(self, probability: Floats, back: float, fine: Floats | float) -> Dynamics:
        choice, successor, ends = self.guesses.choice, self.guesses.successor, self.rules.clock.ends
        cost, time = (self.by_choice(probability * each) for each in (self.cost, self.time))
        # A discount leads back by itself, and a further chance would swamp one that is near 1.
        jump = back * ((time == 0) | (self.rules.clock.survival == 1))
        weight = probability * (1 - ends * self.time) * (1 - jump[choice])
        cost = cost + jump * (1 - time) * fine
        time = time + jump * (1 - time if ends else time.max() or 1)
        edges = np.flatnonzero(weight > 0)
        return Dynamics(
            self.choices,
            np.append(choice[edges], np.arange(len(time))),
            np.append(successor[edges], np.full(len(time), START)),
            np.append(weight[edges], -time),
            cost,
            self.usable,
        )

    def moves(self, horizon: float) -> Dynamics:
        """Where the system goes, whatever the criterion, seen about `horizon` steps ahead."""
        edges, size = np.flatnonzero(self.probability), len(self.usable)
        ends = self.guesses.choice[edges], self.guesses.successor[edges]
        weight = self.probability[edges] * (1 - 1 / horizon)
        return Dynamics(self.choices, *ends, weight, np.zeros(size), np.ones(size, bool), False)

    def _costs(self) -> Floats:
        """An edge that its own choice has not taken costs what that choice does on average.

        An untried choice costs what others did on the same link, in its state, or next to it.
        """
        cells, guessed, owner = self.cells, self.guesses, self.choices.owner
        paid, choice = cells.by_choice(cells.moments[COST]), guessed.choice
        overall = paid.sum() / max(cells.tried[1:].sum(), 1)
        by_state = quotient(self.choices.sums(paid), self.visits, overall)
        weight = guessed.share * self.is_left[guessed.successor]
        around = self.by_choice(weight * by_state[guessed.successor]), self.by_choice(weight)
        typical = np.where(self.is_left[owner], by_state[owner], quotient(*around, overall))
        is_own = (cells.tried > 0) & ~self.is_borrowed
        cost = np.where(is_own, quotient(paid, cells.tried), typical)[choice]
        of_cell = quotient(cells.moments[COST], cells.count, cost[guessed.edge])
        of_link = quotient(cells.by_link(cells.moments[COST]), cells.seen, of_cell)
        cost[guessed.edge] = np.where(is_own[cells.choice], of_cell, of_link)
        return np.where(self.is_priced[choice], self.choices.cost[choice], cost)

    def _times(self) -> tuple[Floats, bool]:
        """Likewise; and whether all steps take equally long, so that an untried one does too."""
        cells, guessed, clock = self.cells, self.guesses, self.rules.clock
        count = cells.count * ((cells.successor != START) & (cells.choice != START))
        spent = cells.moments[TIME] * (count > 0)
        means = spent[count > 0] / count[count > 0]
        overall = means.mean() if len(means) else 1 - clock.ends * clock.survival
        time = quotient(cells.by_choice(spent), cells.by_choice(count), overall)[guessed.choice]
        time[guessed.edge] = quotient(spent, count, time[guessed.edge])
        time = np.where(guessed.successor == START, 1, time * (guessed.choice != START))
        return time, bool(np.all(abs(means - overall) <= 1e-9 * overall))
