"""What the formats of model checkers share: numbered states and choices, and reward structures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tadist._arrays import Floats, Longs, offsets
from tadist._errors import InputError
from tadist._formats.lines import flags
from tadist._model.draft import Draft
from tadist._model.labels import integers_if_plain, shown
from tadist._model.model import Model
from tadist._model.rows import MAX_STATES
from tadist._model.storage import Held
from tadist._secrets import warn

_SPARE_STATES = 100_000  # how many states a file may claim beyond those its transitions can name
_UNSUPPORTED = {
    "ctmc": "a continuous-time Markov chain (CTMC)",
    "ma": "a Markov automaton",
    "markov automaton": "a Markov automaton",
    "pomdp": "a partially observable model (POMDP)",
    "imdp": "an interval model",
    "idtmc": "an interval model",
    "ipomdp": "a partially observable interval model (IPOMDP)",
    "interval": "an interval model",
    "parametric": "a parametric model",
    "smg": "a stochastic game",
    "lts": "a transition system without probabilities",
}


def unsupported(name: str, kind: str) -> InputError:
    what = _UNSUPPORTED.get(kind.lower(), f"a model of type {shown(kind)}")
    return InputError(f"{name} is {what}; in this format tadist reads only plain MDPs and DTMCs")


def check_state_count(name: str, states: int, transitions: int) -> None:
    """Refuse, before anything is allocated, a number of states that the file cannot back."""
    if states > MAX_STATES:
        raise InputError(f"{name} claims {states:,} states; the limit is {MAX_STATES:,}")
    if states > 2 * transitions + _SPARE_STATES:
        raise InputError(f"{name} claims {states:,} states, but has {transitions:,} transitions")
    if states == 0:
        raise InputError(f"{name} has no states")


def check_count(name: str, what: str, claimed: int, found: int) -> None:
    if claimed != found:
        raise InputError(f"{name} declares {claimed:,} {what}, but holds {found:,}")


def choose_reward(name: str, known: Sequence[str], wanted: str | None) -> int | None:
    """The position of the reward structure to use; None if there is none."""
    listed = ", ".join(map(shown, known[:20]))
    if wanted is not None:
        if wanted not in known:
            raise InputError(f"{name} has no reward structure {wanted}; it has {listed or 'none'}")
        if known.count(wanted) > 1:
            raise InputError(f"{name} has several reward structures named {wanted}")
        return known.index(wanted)
    if len(known) > 1:
        raise InputError(f"{name} has several reward structures; choose with --reward: {listed}")
    if not known:
        warn(f"No rewards were found for {name}, so every cost is 0.")
    return 0 if known else None


@dataclass(kw_only=True)
class Explicit:
    """A model whose states are 0, 1, 2, ... It pays its state's and its choice's reward."""

    name: str
    choice_start: Longs
    row_start: Longs
    successor: np.ndarray
    weight: Floats
    place: Callable[[int], str] | None = None  # of a transition
    action_names: pa.Array | None = None  # by choice; null or empty where there is none
    state_reward: Floats | float = 0.0
    choice_reward: Floats | float = 0.0
    initial_state: int = 0
    coordinates: pa.Table | None = None

    @property
    def states(self) -> int:
        return len(self.choice_start) - 1

    @property
    def choices(self) -> int:
        return len(self.row_start) - 1

    def model(self, maximize: bool) -> Model:
        whole = self._with_loops_in_deadlocks()
        counts = np.diff(whole.choice_start)
        states = pa.array(np.arange(self.states))
        codes, actions = _action_labels(whole.action_names, whole.choice_start)
        with np.errstate(all="ignore"):
            cost = np.repeat(np.broadcast_to(self.state_reward, self.states), counts)
            cost = cost + whole.choice_reward
        part = Draft(
            name=self.name,
            states=states,
            choice_start=whole.choice_start,
            row_start=whole.row_start,
            successor=whole.successor,
            weight=whole.weight,
            cost=cost,
            action_code=codes,
            actions=actions,
            maximize=maximize,
            place=whole.place,
        ).checked()
        coordinates = self.coordinates
        return Model(
            states=states,
            name=self.name,
            maximize=maximize,
            initial_state=self.initial_state,
            storage=Held(part),
            coordinates=lambda: coordinates,
        )

    def _with_loops_in_deadlocks(self) -> "Explicit":
        """As PRISM and Storm do, let a state without choices stay where it is."""
        counts = np.diff(self.choice_start)
        stuck = np.flatnonzero(counts == 0)
        if not len(stuck):
            return self
        others = f" and {len(stuck) - 1:,} more have" if len(stuck) > 1 else " has"
        warn(f"In {self.name}, state {stuck[0]}{others} no transitions; a self-loop is assumed.")
        at = self.choice_start[stuck]
        old = np.insert(np.arange(self.choices), at, -1)
        names = self.action_names
        return replace(
            self,
            choice_start=offsets(np.maximum(counts, 1)),
            row_start=offsets(np.insert(np.diff(self.row_start), at, 1)),
            successor=np.insert(self.successor, self.row_start[at], stuck),
            weight=np.insert(self.weight, self.row_start[at], 1),
            place=None,
            action_names=None if names is None else names.take(pa.array(old, mask=old < 0)),
            choice_reward=np.insert(np.broadcast_to(self.choice_reward, self.choices), at, 0),
        )


def _action_labels(names: pa.Array | None, choice_start: Longs) -> tuple[np.ndarray, pa.Array]:
    """A choice goes by its name, by `name#index` if its state has that name twice, or by index."""
    counts = np.diff(choice_start)
    owner = np.repeat(np.arange(len(counts)), counts)
    index = np.arange(len(owner)) - choice_start[owner]
    if names is None or names.null_count == len(names):
        return index, pa.array(np.arange(counts.max()))
    labels = names.cast(pa.string())
    unnamed = ~flags(pc.not_equal(labels, ""))
    if unnamed.any():
        labels = pc.if_else(unnamed, pa.array(index).cast(pa.string()), labels)
    for _ in range(2):
        coded = labels.dictionary_encode()
        codes = coded.indices.to_numpy()
        repeated = _repeated(owner * len(coded.dictionary) + codes)
        if not repeated.any():
            return codes, integers_if_plain(coded.dictionary)
        numbered = pc.binary_join_element_wise(labels, pa.array(index).cast(pa.string()), "#")
        labels = pc.if_else(repeated, numbered, labels)
    return _action_labels(None, choice_start)


def _repeated(keys: Longs) -> np.ndarray:
    ordered = np.sort(keys)
    return np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]])


def coordinate_table(names: Sequence[str], columns: Sequence[pa.Array]) -> pa.Table | None:
    """State variables from their text. They only describe, so those that do not fit are dropped."""
    typed = {}
    for name, text in zip(names, columns, strict=True):
        for kind in (pa.int64(), pa.bool_(), pa.float64()):
            try:
                if name and not text.null_count:
                    text[:100].cast(kind)
                    typed[name] = text.cast(kind)
                break
            except pa.ArrowInvalid:
                continue
    return pa.table(typed) if typed else None
