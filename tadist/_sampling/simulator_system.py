"""The user's simulator as a system to learn from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tadist._arrays import Longs, spans
from tadist._core.job import Job
from tadist._errors import InputError
from tadist._exchange.group import Call, WorkerGroup, call
from tadist._model.inputs import recording, warn
from tadist._model.labels import label_text, shown
from tadist._model.model import Model
from tadist._model.simulator import SimulatedModel
from tadist._sampling.catalogue import DISCOVERED, Catalogue
from tadist._sampling.choices import START, Choices
from tadist._sampling.copies import Copies
from tadist._sampling.outcomes import asked_ratios
from tadist._sampling.ratios import Extent, Ratios
from tadist._sampling.system import System
from tadist._sampling.tally import Tally
from tadist._sampling.worker import Found, Sampler, States
from tadist._sampling.written_states import read, written
from tadist._total.goals import goal_states

_MANY_NEW_STATES = 500  # in one batch
_SHIFT = 32  # a link's key has its state above these bits, and its successor in them


class SimulatorSystem(System):
    def __init__(self, job: Job, workers: WorkerGroup, saved: dict[str, Any]) -> None:
        super().__init__(job, workers)
        assert isinstance(job.model, SimulatedModel)
        self._model = model = job.model
        self.is_listed, self.draws_start = model.is_listed, model.draws_start
        self._goals, self._inputs = list(job.options.goal), job.inputs
        if model.is_listed:
            named = np.flatnonzero(goal_states(model, self._goals))
            self._goals = [label_text(model.own_states[each]) for each in named]
        self._catalogue = catalogue = Catalogue(model, self._goals, job.options.total)
        self._first_found = len(catalogue)
        self.is_goal = np.isin(np.arange(len(catalogue)), [*catalogue.ends.values()])
        if not model.draws_start and self.is_goal[model.initial_state + 1]:
            raise InputError(
                f"{model.name}: the initial state {shown(model.label(model.initial_state))} ends "
                "the episode, so there is nothing to learn"
            )
        self._copies = Copies(job, workers, saved)
        catalogue.add_written(saved.get(DISCOVERED))
        if not model.is_listed:
            job.notify(f"The states of {model.name} are discovered as it runs, starting with one.")
        self._has_ratios = job.options.ratios and model.has_ratios
        self._asked: dict[int, list[float]] = {}  # by link
        self._told = [self._first_found] * workers.size  # how many states each worker knows

    @property
    def choices(self) -> Choices:
        return self._catalogue.choices

    def load(self, which: Sequence[int]) -> None:
        calls = {}
        for worker in which:
            given = self._model if self._workers.is_inline else self._copies.original(worker)
            calls[worker] = call(Sampler.load_simulator, self.clock, given, self._goals)
            self._told[worker] = self._first_found
        self._workers.ask(calls)

    def keep_first(self, states: int) -> None:
        if states < len(self._catalogue):
            self._catalogue.keep_first(states)
            self._told, self._asked = [min(each, states) for each in self._told], {}

    def described(self) -> tuple[Model, Longs]:
        if self.is_listed:
            return self._model, np.arange(1, len(self._model) + 1)
        with recording(self._inputs):
            for goal in self._catalogue.unmet_goals():
                warn(f"No step has led to the goal {shown(goal)}. It may be no state at all.")
        return self._catalogue.grown_model()

    def saved(self) -> dict[str, Any]:
        found = self._catalogue.states[self._first_found :]
        return self._copies.saved() | {DISCOVERED: written(self._model, found)}

    def ratios(self, tally: Tally) -> Ratios | None:
        """Of the links that have been seen from states with several actions."""
        if not self._has_ratios:
            return None
        choices, catalogue = self.choices, self._catalogue
        state = choices.owner[tally.choice]
        cells = np.flatnonzero(choices.counts[state] > 1)
        keys, link = np.unique((state << _SHIFT | tally.successor)[cells], return_inverse=True)
        state, successor = np.divmod(keys, 1 << _SHIFT)
        if catalogue.ends and (successor == START).any():
            return None  # which end was reached is not kept, so its ratio cannot be asked for
        with self._model.calling():
            for key in sorted(set(keys.tolist()) - self._asked.keys()):
                i, j = divmod(key, 1 << _SHIFT)
                ends = catalogue.states[i], catalogue.states[j]
                self._asked[key] = asked_ratios(self._model, *ends, catalogue.actions(i))
        given = np.array([each for key in keys.tolist() for each in self._asked[key]], float)
        counts = choices.counts[state]
        own = (np.cumsum(counts) - counts - choices.start[state])[link] + tally.choice[cells]
        for cell in cells[given[own] == 0][:1]:
            self._refuse_impossible(tally.choice[cell], tally.successor[cell])
        choice = spans(choices.start[state], counts)
        return Ratios.of(state.repeat(counts), choice, successor.repeat(counts), given, Extent.SEEN)

    def _refuse_impossible(self, choice: int, successor: int) -> None:
        catalogue = self._catalogue
        raise InputError(
            f"{self._model.name}: step({catalogue.state_of[choice]!r}, "
            f"{catalogue.action_of[choice]!r}, random) went to "
            f"{shown(catalogue.states[successor])}, a transition whose ratio is 0"
        )

    def _ask(self, calls: Mapping[int, Call[list[Found]]]) -> list[Found]:
        if self.is_listed:
            return super()._ask(calls)
        known = len(self._catalogue)
        for worker in calls:
            first = self._told[worker]
            self._workers.post({worker: call(Sampler.note_states, first, self._news(first))})
        found = super()._ask(calls)
        for worker in calls:
            self._told[worker] = known
        found = [self._adopted(each, known) for each in found]
        self._doubt_states(len(self._catalogue) - known, sum(e.tally.transitions for e in found))
        return found

    def _doubt_states(self, new: int, steps: int) -> None:
        """Such a run takes long and learns nothing, so its user should hear of it early."""
        if new >= max(_MANY_NEW_STATES, 0.99 * steps):
            with recording(self._inputs):
                warn(
                    f"Nearly every step of {self._model.name} leads to a new state, such as "
                    f"{shown(self._catalogue.states[-1])}, and nothing can be learned from one "
                    "visit. Round what is continuous, leave out what does not affect the future, "
                    "and let equal states compare as equal.",
                    kind="new states",
                )

    def _news(self, first: int) -> States:
        states = self._catalogue.states[first:]
        return states if self._workers.is_inline else written(self._model, states)

    def _adopted(self, found: Found, known: int) -> Found:
        """With the catalogue's numbers for the states that a worker met beyond the `known` ones."""
        catalogue = self._catalogue
        states = read(self._model, found.states) if isinstance(found.states, str) else found.states
        with self._model.calling():
            catalogue.add(states)
        new = np.array([*map(catalogue.place, states)], np.int64)
        state = np.append(np.arange(known), new)
        choice, tally = self.choices.numbers(state), found.tally
        tally = tally._replace(choice=choice[tally.choice], successor=state[tally.successor])
        return Found(tally, [], int(state[found.end]))
