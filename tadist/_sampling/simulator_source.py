"""The user's own simulator as a source of steps.

The two loops repeat their few lines, and check nothing that can be checked afterwards, because a
call or a test costs a tenth of a quick simulator's step.
"""

from array import array
from collections.abc import Hashable, Iterable, Iterator
from itertools import cycle, repeat
from typing import Any, NamedTuple

import numpy as np

from tadist._arrays import Longs
from tadist._errors import InputError
from tadist._model.labels import shown
from tadist._model.simulator import SimulatedModel, flaw_of_state
from tadist._model.terminals import Cut
from tadist._sampling.behaviour import Behaviour
from tadist._sampling.catalogue import Catalogue
from tadist._sampling.choices import START
from tadist._sampling.outcomes import flaw_of, step_fault
from tadist._sampling.tally import Steps

_Turn = Iterator[tuple[int, Hashable, Hashable]]  # a state's next choice, with its objects
_STRETCH = 1 << 14  # steps of a path that are held as objects
_MOST_EMPTY_EPISODES = 10_000  # in a row


class _Notes(NamedTuple):
    successors: list[int]
    costs: list[Any]
    durations: dict[int, Any]  # by step, where the simulator gave one


class SimulatorSource:
    def __init__(
        self, model: SimulatedModel, goals: Iterable[str] = (), is_total: bool = True
    ) -> None:
        self._model, self.catalogue = model, Catalogue(model, goals, is_total)
        self._own_state: Hashable = self.catalogue.states[START]  # if it is not restartable

    def draw(self, choice: Longs, count: Longs, random: np.random.Generator) -> Steps:
        """So many steps from each of these choices."""
        catalogue, step, number = self.catalogue, self._model.simulator.step, self.catalogue.number
        successors, costs, durations = notes = _Notes([], [], {})
        with self._model.calling():
            for each, times in zip(choice.tolist(), count.tolist(), strict=True):
                if each == START:
                    for _ in range(times):
                        self._start(notes, random)
                    continue
                state, action = catalogue.state_of[each], catalogue.action_of[each]
                for _ in repeat(None, times):
                    outcome = step(state, action, random)
                    try:
                        if len(outcome) == 2:
                            after, cost = outcome
                        else:
                            after, cost, durations[len(costs)] = outcome
                        successors.append(number[after])
                        costs.append(cost)
                    except (TypeError, ValueError, KeyError):
                        self._note_unusual(notes, each, outcome)
        return self._steps(np.repeat(choice, count), notes)

    def walk(
        self, start: int, behaviour: Behaviour, length: int, random: np.random.Generator
    ) -> Iterator[Steps]:
        """A path. It begins anew where an episode ends, or if the simulator has lost its place."""
        states, turns = self.catalogue.states, _Turns(self.catalogue, behaviour)
        at = start if self._model.is_restartable or states[start] == self._own_state else START
        for done in range(0, length, _STRETCH):
            with self._model.calling():
                steps, at = self._stretch(at, turns, min(_STRETCH, length - done), random)
            self._own_state = states[at]
            yield steps

    def _stretch(
        self, at: int, turns: "_Turns", length: int, random: np.random.Generator
    ) -> tuple[Steps, int]:
        step, number, known = self._model.simulator.step, self.catalogue.number, turns.known
        successors, costs, durations = notes = _Notes([], [], {})
        choices: list[int] = []
        for _ in repeat(None, length):
            try:
                choice, state, action = next(known[at])
            except KeyError:
                if at == START:
                    at = self._begin(notes, choices, random)
                choice, state, action = next(turns.of(at))
            choices.append(choice)
            outcome = step(state, action, random)
            try:
                if len(outcome) == 2:
                    after, cost = outcome
                else:
                    after, cost, durations[len(costs)] = outcome
                successors.append(at := number[after])
                costs.append(cost)
            except (TypeError, ValueError, KeyError):
                at = self._note_unusual(notes, choice, outcome)
        return self._steps(np.frombuffer(array("q", choices), np.int64), notes), at

    def _begin(self, notes: _Notes, choices: list[int], random: np.random.Generator) -> int:
        """An episode that has a step. A drawn one may be over before it has any."""
        for _ in range(_MOST_EMPTY_EPISODES):
            choices.append(START)
            if (at := self._start(notes, random)) != START:
                return at
        raise InputError(f"{self._model.name}: each initial state that is drawn ends the episode")

    def _start(self, notes: _Notes, random: np.random.Generator) -> int:
        model, catalogue = self._model, self.catalogue
        is_drawn, first = model.draws_start, model.own_states[model.initial_state]
        state = model.simulator.initial_state(random) if is_drawn else first
        if flaw := flaw_of_state(state, catalogue.listed):
            raise InputError(f"{model.name}: initial_state(random) gave {shown(state)}, {flaw}")
        catalogue.add([state])
        if catalogue.number[state] == START and not is_drawn:
            raise InputError(f"{model.name}: the initial state {shown(state)} ends the episode")
        notes.successors.append(catalogue.number[state])
        notes.costs.append(0.0)
        return notes.successors[-1]

    def _note_unusual(self, notes: _Notes, choice: int, outcome: Any) -> int:
        """A new state, a cut episode or a fault. Returns where a path goes on."""
        self._check(choice, outcome)
        after, cost, *_ = outcome
        state = after.state if type(after) is Cut else after
        self.catalogue.add([state])
        notes.successors.append(self.catalogue.number[state])
        notes.costs.append(cost)
        return START if type(after) is Cut else notes.successors[-1]

    def _steps(self, choice: Longs, notes: _Notes) -> Steps:
        successors, costs, durations = notes
        cost, given = _numbers(costs), _numbers([*durations.values()])
        if not (np.isfinite(cost).all() and ((given >= 0) & (given < np.inf)).all()):
            for step, each in enumerate(choice.tolist()):
                timing = [durations[step]] if step in durations else []
                self._check(each, (self.catalogue.states[successors[step]], costs[step], *timing))
        duration = (choice != START) * 1.0 if durations else given
        duration[np.fromiter(durations, np.intp, len(durations))] = given
        return Steps(choice, np.frombuffer(array("q", successors), np.int64), cost, duration)

    def _check(self, choice: int, outcome: Any) -> None:
        catalogue = self.catalogue
        if flaw := flaw_of(outcome, catalogue.listed):
            taken = catalogue.state_of[choice], catalogue.action_of[choice]
            raise step_fault(self._model, *taken, outcome, flaw) from None


def _numbers(values: list[Any]) -> np.ndarray:
    """NaN for all, if one is no number. NumPy would also read text."""
    try:
        return np.frombuffer(array("d", values))
    except (TypeError, ValueError, OverflowError):
        return np.full(len(values), np.nan)


class _Turns:
    """Each state's turn of actions, made when a path first comes there."""

    def __init__(self, catalogue: Catalogue, behaviour: Behaviour) -> None:
        self._catalogue, self._behaviour = catalogue, behaviour
        self._deck_of = {state: row for row, state in enumerate(behaviour.states.tolist())}
        self.known: dict[int, _Turn] = {}

    def of(self, state: int) -> _Turn:
        if state not in self.known:
            catalogue, behaviour = self._catalogue, self._behaviour
            numbered = enumerate(catalogue.actions(state), catalogue.start[state])
            own = [(choice, catalogue.states[state], action) for choice, action in numbered]
            if state in self._deck_of and own[1:]:
                own = [own[each] for each in behaviour.decks[self._deck_of[state]].tolist()]
            elif state < len(behaviour.policy):
                own = [own[behaviour.policy[state]]]
            elif not behaviour.explores:
                own = own[:1]
            self.known[state] = cycle(own)
        return self.known[state]
