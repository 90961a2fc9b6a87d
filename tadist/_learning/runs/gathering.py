"""Gathering data in batches, each planned from the data before it."""

from dataclasses import replace

import numpy as np

from tadist._arrays import Flags, Ints, Longs
from tadist._learning.runs.data import Data
from tadist._learning.runs.needs import Needs, dealt, needs, of_a_path, of_restarts
from tadist._learning.runs.routes import route
from tadist._sampling.behaviour import Behaviour
from tadist._sampling.choices import START
from tadist._sampling.system import System
from tadist._sampling.tally import Tally

_SHORTEST_BATCH = 20  # steps of each path
_BRIEF_DIVISOR, _LONG_DIVISOR = 6, 2  # of the data so far, for one batch
_SCOUTS = 8  # paths that look for states, where restarts alone would find one layer at a time
_YOUNG_TRIALS = 200  # of the average choice; with more, a plan stays good for long
_QUICKLY_PLANNED_STATES = 2000
_PLANNING, _WALKING, _DRAWING = range(1, 4)  # keep their random numbers apart


class Gatherer:
    def __init__(self, system: System, seed: int, budget: int) -> None:
        self._system, self._seed = system, seed
        self._opening = _opening(system, budget)

    def gathered(self, data: Data, policy: Ints, until: int) -> tuple[Data, Ints]:
        """One more batch, up to `until` transitions in all; and the policy that it was planned for.

        `policy` is only where planning starts.
        """
        estimate, random = data.estimate, np.random.default_rng(self._seeds(data, _PLANNING))
        own, chain = estimate.dynamics.optimised(estimate.own(policy))
        policy, found = data.changed(policy, own), needs(estimate, chain, random)
        if data.restarts:
            data = self._restarted(data, found, until - data.used, random)
        else:
            data = self._walked(data, found, until - data.used, random)
        return data, data.extended(policy)

    def opened(self, data: Data, until: int) -> Data:
        """The first batch. It may go beyond `until`, but not beyond the budget."""
        if data.restarts and self._opening.any():
            count = self._opening * max(until // (4 * self._opening.sum()), 1)
            count[START] = count.max()
            return data.plus(self._system.draw(count, self._seeds(data, _DRAWING)))
        starts = np.array([START]) if data.restarts else data.ends
        size = min(_SHORTEST_BATCH * len(starts), until)
        tally, ends = self._walk(data, Behaviour.in_turn(), starts, size)
        return replace(data.plus(tally), ends=ends[: len(data.ends)])

    def _walked(self, data: Data, found: Needs, most: int, random: np.random.Generator) -> Data:
        estimate, paths = data.estimate, len(data.ends)
        size = _batch(data, most, _SHORTEST_BATCH * paths, is_searching=True)
        need = of_a_path(found, estimate.cells.tried)
        shares = route(estimate, need, data.ends, -(-size // paths))
        behaviour = Behaviour.sharing(estimate.cells.states, estimate.choices, shares, random)
        behaviour = behaviour.opening_with(estimate.choices, estimate.cells.tried == 0)
        tally, ends = self._walk(data, behaviour, data.ends, size)
        return replace(data.plus(tally), ends=ends)

    def _restarted(self, data: Data, found: Needs, most: int, random: np.random.Generator) -> Data:
        system, choices, cells = self._system, data.estimate.choices, data.estimate.cells
        is_searching = not cells.tried.all()
        size = _batch(data, most, _SHORTEST_BATCH, is_searching)
        scouting, need = size // 2 * is_searching, of_restarts(found, data.used + size)
        lacking = np.maximum(need * (data.used + size - scouting) - cells.tried, 0) + 1e-9
        count = np.zeros(len(system.choices.cost), np.int64)
        count[cells.numbers[1:]] = dealt(lacking[1:], size - scouting, random)
        count[START] = system.draws_start * min(np.ceil(lacking[START]), size)
        tallies = [system.draw(count, self._seeds(data, _DRAWING))]
        if scouting:
            paths = min(-(-scouting // _SHORTEST_BATCH), _SCOUTS)
            starts = cells.states.repeat(dealt(choices.sums(need), paths, random))
            behaviour = Behaviour.sharing(cells.states, choices, found.plausible, random)
            tallies.append(self._walk(data, behaviour, starts, scouting)[0])
        return data.plus(*tallies)

    def _walk(
        self, data: Data, behaviour: Behaviour, starts: Longs, size: int
    ) -> tuple[Tally, Longs]:
        return self._system.walk(behaviour, starts, size, self._seeds(data, _WALKING))

    def _seeds(self, data: Data, purpose: int) -> list[int]:
        return [self._seed, data.used, purpose]


def _batch(data: Data, most: int, least: int, is_searching: bool) -> int:
    """Batches are small while a plan soon goes out of date, unless plans are dear."""
    cells = data.estimate.cells
    is_young = data.used < _YOUNG_TRIALS * len(cells.numbers)
    is_brief = is_searching and is_young and len(cells.states) <= _QUICKLY_PLANNED_STATES
    size = max(data.used // (_BRIEF_DIVISOR if is_brief else _LONG_DIVISOR), least)
    return most if most < 1.3 * size else size


def _opening(system: System, budget: int) -> Flags:
    """The choices to try at the outset: all, or else the decisions, if that is affordable."""
    choices = system.choices
    if system.is_listed:
        is_real = ~system.is_goal[choices.owner] & (choices.owner != START)
        for which in is_real, is_real & (choices.counts > 1)[choices.owner]:
            if which.sum() <= budget:
                return which
    return np.zeros(len(choices.cost), bool)
