"""The user's own simulator as a source of steps. Its loops do as little as Python allows."""

from array import array
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import chain, cycle, repeat
from typing import Any

import numpy as np

from tadist._arrays import Longs
from tadist._errors import InputError
from tadist._model.labels import shown
from tadist._model.simulator import Cut, SimulatedModel
from tadist._model.terminals import END
from tadist._sampling.behaviour import Behaviour
from tadist._sampling.catalogue import Catalogue
from tadist._sampling.choices import START
from tadist._sampling.outcomes import flaw_of, flaw_of_state, step_fault
from tadist._sampling.tally import Steps

_Dealer = Callable[[], tuple[int, Hashable]]  # gives the next choice, and its action
_STRETCH = 1 << 12  # outcomes that are held as objects; more would keep the collector busy


class SimulatorSource:
    def __init__(self, model: SimulatedModel, goals: Iterable[str] = ()) -> None:
        self._model, self.catalogue = model, Catalogue(model, goals)
        self._own_state: Hashable = END  # of a simulator that is not restartable

    def draw(self, choice: Longs, count: Longs, random: np.random.Generator) -> Steps:
        """So many steps from each of these choices."""
        catalogue, step = self.catalogue, self._model.simulator.step
        outcomes: list[Any] = []
        with self._model.calling():
            for each, times in zip(choice.tolist(), count.tolist(), strict=True):
                if each == START:
                    outcomes += [self._start(random) for _ in range(times)]
                else:
                    state, action = catalogue.state_of[each], catalogue.action_of[each]
                    outcomes += map(step, repeat(state, times), repeat(action), repeat(random))
            return self._steps(np.repeat(choice, count), outcomes)

    def walk(
        self, start: int, behaviour: Behaviour, length: int, random: np.random.Generator
    ) -> Iterator[Steps]:
        """A path. It begins anew where an episode ends, or if the simulator has lost its place."""
        state = self.catalogue.states[start]
        if not self._model.is_restartable and state != self._own_state:
            state = END
        dealers = _Dealers(self.catalogue, behaviour)
        for done in range(0, length, _STRETCH):
            with self._model.calling():
                steps, state = self._stretch(state, dealers, min(_STRETCH, length - done), random)
            self._own_state = state
            yield steps

    def _stretch(
        self, state: Any, dealers: "_Dealers", length: int, random: np.random.Generator
    ) -> tuple[Steps, Hashable]:
        step, dealer_of = self._model.simulator.step, dealers.by_state.get
        choices: list[int] = []
        outcomes: list[Any] = []
        try:
            for _ in repeat(None, length):
                if (deal := dealer_of(state)) is None:
                    if type(state) is Cut or dealers.number_of(state) == START:
                        choices.append(START)
                        outcomes.append(self._start(random))
                        state = outcomes[-1][0]
                    deal = dealers.of(state)
                choice, action = deal()
                choices.append(choice)
                outcomes.append(outcome := step(state, action, random))
                state = outcome[0]
        except (TypeError, LookupError):
            self._refuse_flaws(choices, outcomes)  # which may be the cause
            raise
        return self._steps(np.array(choices), outcomes), END if type(state) is Cut else state

    def _start(self, random: np.random.Generator) -> tuple[Hashable, float]:
        model = self._model
        is_drawn, first = model.draws_start, model.own_states[model.initial_state]
        state = model.simulator.initial_state(random) if is_drawn else first
        if flaw := flaw_of_state(state, self.catalogue.listed):
            raise InputError(f"{model.name}: initial_state(random) gave {shown(state)}, {flaw}")
        if self.catalogue.number.get(state) == START:
            raise InputError(f"{model.name}: the initial state {shown(state)} ends the episode")
        return state, 0.0

    def _steps(self, choice: Longs, outcomes: list[Any]) -> Steps:
        try:
            widths, flat = set(map(len, outcomes)), list(chain.from_iterable(outcomes))
            if widths == {2, 3}:
                flat = [part for each in outcomes for part in (*each, 1)[:3]]
            width = 2 if widths == {2} else 3
            cost = np.frombuffer(array("d", flat[1::width]))
            duration = np.frombuffer(array("d", flat[2::3] if width == 3 else ()))
            is_timely = (duration >= 0) & (duration < np.inf)
            if not (widths <= {2, 3} and np.isfinite(cost).all() and is_timely.all()):
                raise ValueError("a step's outcome is not made of numbers")
            if width == 3:
                duration[choice == START] = 0
            return Steps(choice, self._numbers(flat[::width]), cost, duration)
        except (TypeError, ValueError, LookupError, OverflowError):
            self._refuse_flaws(choice.tolist(), outcomes)
            raise

    def _numbers(self, states: list[Any]) -> Longs:
        number = self.catalogue.number.__getitem__
        try:
            return np.fromiter(map(number, states), np.int64, len(states))
        except KeyError:
            states = [each.state if type(each) is Cut else each for each in states]
            _discover(self.catalogue, dict.fromkeys(states))
            return np.fromiter(map(number, states), np.int64, len(states))

    def _refuse_flaws(self, choices: list[int], outcomes: list[Any]) -> None:
        catalogue = self.catalogue
        for choice, outcome in zip(choices, outcomes, strict=False):
            if flaw := flaw_of(outcome, catalogue.listed):
                taken = catalogue.state_of[choice], catalogue.action_of[choice]
                raise step_fault(self._model, *taken, outcome, flaw) from None


class _Dealers:
    """Each state's turn of actions, made when a path first comes there."""

    def __init__(self, catalogue: Catalogue, behaviour: Behaviour) -> None:
        self._catalogue, self._behaviour = catalogue, behaviour
        self._deck_of = {state: row for row, state in enumerate(behaviour.states.tolist())}
        self.by_state: dict[Hashable, _Dealer] = {}

    def number_of(self, state: Hashable) -> int:
        if state not in self._catalogue.number:
            _discover(self._catalogue, [state])
        return self._catalogue.number[state]

    def of(self, state: Hashable) -> _Dealer:
        if state not in self.by_state:
            catalogue, number = self._catalogue, self.number_of(state)
            own = list(enumerate(catalogue.actions(number), catalogue.start[number]))
            self.by_state[state] = cycle(self._turn(number, own)).__next__
        return self.by_state[state]

    def _turn(self, state: int, own: list[Any]) -> Iterable[Any]:
        behaviour = self._behaviour
        if state in self._deck_of and own[1:]:
            return map(own.__getitem__, behaviour.decks[self._deck_of[state]].tolist())
        if state < len(behaviour.policy):
            return [own[behaviour.policy[state]]]
        return own if behaviour.explores else own[:1]


def _discover(catalogue: Catalogue, states: Iterable[Hashable]) -> None:
    new = [state for state in states if state not in catalogue.number]
    if any(flaw_of_state(state, catalogue.listed) for state in new):
        raise KeyError("a step led to no state")
    catalogue.add(new)
