"""Transitions of a real system, by their labels."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from tadist._arrays import offsets
from tadist._core.options import Options
from tadist._errors import InputError
from tadist._learning.consistency import fitting_cells
from tadist._learning.estimate import Estimate, Rules
from tadist._learning.observed import Observed
from tadist._learning.pricing import costs_depend_on_actions
from tadist._learning.ratio_table import RatioTable
from tadist._model.labels import shown
from tadist._model.terminals import END
from tadist._sampling.choices import Choices
from tadist._sampling.ratios import Extent, Ratios
from tadist._sampling.tally import COST, PRODUCT, Clock, Tally

Transition = tuple[Hashable, Hashable, Hashable]  # state, action, next state


class Record:
    """Its memory grows with the distinct transitions, not with the path."""

    def __init__(self, table: RatioTable, options: Options) -> None:
        self._table, self._options, self.clock = table, options, Clock.of(options)
        # A state that the table does not list has the actions that are seen or offered there.
        self.actions = {state: list(own) for state, own in table.actions.items()}
        self._moments: dict[Transition, list[float]] = {}
        self.transitions = 0

    def add_start(self, state: Hashable, count: int = 1) -> None:
        """So many paths or episodes began in this state."""
        self._moments.setdefault((END, None, state), [0.0] * 6)[0] += count

    def add(self, transition: Transition, moments: Sequence[float]) -> None:
        """Some observations of one transition, summed as in a `Tally` but in the user's sign."""
        if not math.isfinite(sum(moments)):
            raise InputError(
                f"a cost or duration in state {shown(transition[0])} is not finite, or too large"
            )
        if transition not in self._moments:
            self._admit(*transition)
        sums = self._moments[transition]
        sums[:] = map(float.__add__, sums, map(float, moments))
        self.transitions += int(moments[0])

    def offer(self, state: Hashable, action: Hashable) -> None:
        own = self.actions.setdefault(state, [])
        if action not in own:
            if state in self._table.actions:
                raise InputError(
                    f"state {shown(state)} takes action {shown(action)} but the ratios list only "
                    f"{', '.join(map(shown, own))} there"
                )
            own.append(action)

    def _admit(self, state: Hashable, action: Hashable, successor: Hashable) -> None:
        self.offer(state, action)
        likelihoods = self._table.links.get((state, successor))
        if likelihoods and not likelihoods[self.actions[state].index(action)]:
            raise InputError(
                f"state {shown(state)} goes to {shown(successor)} under action {shown(action)}, "
                "but the ratios give that 0"
            )
        self._moments[state, action, successor] = [0.0] * 6

    def sort_states(self) -> None:
        """For labels of one type."""
        self.actions = dict(sorted(self.actions.items()))

    def drop_unvisited(self) -> set[Hashable]:
        """Forgets the actions of the states that no transition has left, and returns those."""
        unvisited = set(self.actions) - {state for state, *_ in self._moments}
        self.actions = {state: own for state, own in self.actions.items() if state not in unvisited}
        return unvisited

    def observed(self, compares_states: bool) -> Observed:
        """The states of `actions` follow `START`. Any that were only entered come last."""
        table = self._table
        entered = [j for *_, j in (*self._moments, *table.links) if j not in self.actions]
        actions = {END: [None]} | self.actions | {j: [None] for j in entered}
        number = {state: index for index, state in enumerate(actions)}
        pairs = [(state, action) for state, own in actions.items() for action in own]
        choice = {pair: index for index, pair in enumerate(pairs)}
        costs = [0.0] + [table.costs.get(pair, np.nan) for pair in pairs[1:]]
        start = offsets(np.array([len(own) for own in actions.values()]))
        names: dict[Hashable, int] = {}
        named = [names.setdefault(action, len(names)) for _, action in pairs]
        choices = Choices(start, self.clock.sign * np.array(costs), np.array(named))

        moments = np.array(list(self._moments.values())).T
        moments[[COST, PRODUCT]] *= self.clock.sign
        cells = np.array([(choice[i, a], number[j]) for i, a, j in self._moments]).T
        tally = Tally.merged([Tally(cells[0], cells[1], moments)])
        fit = fitting_cells(tally, choices, self._ratios(number, choice))
        borrows = bool(table.links) and not costs_depend_on_actions(fit.cells)
        rules = Rules(self.clock, compares_states=compares_states, borrows_costs=borrows)
        estimate = Estimate(fit.cells, rules)
        own = {state: list(each) for state, each in self.actions.items()}
        further = list(actions)[1 + len(own) :]
        return Observed(
            own, choices, estimate, fit.misfits, self._options, self.transitions, further
        )

    def _ratios(
        self, number: dict[Hashable, int], choice: dict[tuple[Hashable, Hashable], int]
    ) -> Ratios | None:
        """A link of a listed state that has no ratios is as likely under all its actions."""
        left = {state for state, *_ in self._moments} - self._table.set_aside
        listed = {state: own for state, own in self._table.actions.items() if state in left}
        links = {(i, j): [1.0] * len(listed[i]) for i, _, j in self._moments if i in listed}
        links |= {link: each for link, each in self._table.links.items() if link[0] in left}
        cells = [
            (number[i], choice[i, action], number[j], ratio)
            for (i, j), ratios in links.items()
            for action, ratio in zip(listed[i], ratios, strict=True)
        ]
        if not cells:
            return None
        state, choices, successor, ratio = map(np.array, zip(*cells, strict=True))
        return Ratios.of(state, choices, successor, ratio, Extent.DIFFERING)
