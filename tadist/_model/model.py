"""The model type."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from tadist._arrays import Ints
from tadist._model.rows import Part, Rows, join_parts
from tadist._secrets import without_secrets

# Small enough that a builder's temporaries stay in the tens of megabytes.
_CHUNK_STATES = 1 << 16


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """A finite Markov decision process with the user's own labels.

    Get one from `tadist.load`, `tadist.example` or a `tadist.from_*` function. Inside, states are
    numbered from 0 in the order of `states`, and a policy holds for each state the position of
    its action among that state's own.

    The rows are either held (`_content` is a `Part`) or made on demand for a range of states
    (`_content` is a function), so that no process needs all of them.
    """

    states: pa.Array
    """The states' labels: integers or text."""
    name: str = "model"
    maximize: bool = False
    """Whether the model's own values are rewards."""
    continuous: bool = False
    """Whether weights are rates, and costs are per unit of time."""
    initial_state: int = 0
    """The position in `states` of the state whose gain is reported as eta."""
    _content: Part | Callable[[int, int], Part]
    _maker: Part | Callable[[int, int], Part] | None = None  # `_content`, before it was held
    _coordinates: Callable[[], pa.Table] | None = None  # named columns, one row per state
    _reference: str | None = None  # the MODEL argument that gives this model, from any folder
    _companion: str | None = None  # another table that was read with the named one

    @classmethod
    def _of_rows(cls, rows: Rows, initial_state: int = 0) -> "Model":
        """For the solver's own problems, which need no labels."""
        part = Part(rows, np.zeros(len(rows.cost), np.int32), pa.array([0]))
        states = pa.array(np.arange(rows.states))
        return cls(states=states, initial_state=initial_state, _content=part)

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", without_secrets(str(self.name)))

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self):,} states>"

    @property
    def _is_held(self) -> bool:
        return isinstance(self._content, Part)

    @property
    def _whole(self) -> Part:
        """All rows. Call `_held` first where they are needed more than once."""
        return join_parts([part for _, part in self._chunks()])

    @property
    def _rows(self) -> Rows:
        return self._whole.rows

    def _held(self) -> "Model":
        return self if self._is_held else replace(self, _content=self._whole, _maker=self._content)

    def _release(self) -> None:
        """Let go of held rows that can be made again. It stays the same model."""
        if self._maker is not None:
            object.__setattr__(self, "_content", self._maker)

    def _chunks(self) -> Iterator[tuple[int, Part]]:
        """Consecutive parts that make up the model, each with its first state."""
        if isinstance(self._content, Part):
            yield 0, self._content
            return
        for start in range(0, len(self), _CHUNK_STATES):
            yield start, self._content(start, min(start + _CHUNK_STATES, len(self)))

    def _pieces(self) -> Iterator[tuple[np.ndarray, Part]]:
        """Consecutive states and their rows, few enough at a time to be turned into text."""
        for start, part in self._chunks():
            for first in range(0, part.rows.states, _CHUNK_STATES):
                states = np.arange(first, min(first + _CHUNK_STATES, part.rows.states))
                yield start + states, part if len(states) == part.rows.states else part.take(states)

    def _action_chunks(self) -> Iterator[tuple[int, Part]]:
        """As `_chunks`, but a simulator has these too: they may lack the transitions."""
        return self._chunks()

    def _take(self, states: np.ndarray) -> Part:
        """The rows of `states`, which ascend. Only the ranges that hold them are built."""
        if isinstance(self._content, Part):
            return self._content.take(states)
        parts = []
        for wanted in np.split(states, np.flatnonzero(np.diff(states // _CHUNK_STATES)) + 1):
            start, stop = int(wanted[0]), int(wanted[-1]) + 1
            part = self._content(start, stop)
            parts.append(part if stop - start == len(wanted) else part.take(wanted - start))
        return join_parts(parts)

    def _action_labels(self, policy: Ints) -> pa.Array:
        labels = []
        for start, part in self._action_chunks():
            choices = part.rows.choice_start[:-1] + policy[start : start + part.rows.states]
            labels.append(part.actions.take(part.action_code[choices]))
        return pa.concat_arrays(labels)

    def _label(self, state: int) -> str:
        return str(self.states[int(state)].as_py())
