"""The user's own states and actions, for which a model's labels stand."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from tadist._deferred import arrow_compute as pc
from tadist._model.labels import Labels, flat, is_text, labels_of, positions


@dataclass(frozen=True)
class Objects:
    """A state that has none is the named tuple of its coordinates, or else its label."""

    states: Sequence[Any] | None = None  # in the model's order
    actions: Mapping[int | str, Any] = field(default_factory=dict)  # by label
    as_state: Callable[[Any], Any] | None = None  # from another form, such as an observation

    @classmethod
    def of(cls, states: Iterable[Any] | None, actions: Iterable[Any] | None) -> "Objects":
        """From the values that the labels were made of."""
        own = [] if actions is None else list(actions)
        labels = labels_of(["None" if each is None else each for each in own]).to_pylist()
        return cls(
            None if states is None else list(map(plain, states)),
            dict(zip(labels, map(plain, own), strict=True)),
        )

    @classmethod
    def in_table(
        cls, given: Mapping[str, Any], read: Mapping[str, Any], states: pa.Array, actions: pa.Array
    ) -> "Objects":
        """From the columns of a table in memory, as they were `given` and as they were `read`."""

        def found(labels: pa.Array, *keys: str) -> dict[Any, Any]:
            pairs = [(given[key], read[key]) for key in keys if key in given]
            return {k: v for each in pairs for k, v in _by_label(*each, labels).items()}

        own = found(states, "next_state", "state")
        listed = [own.get(label, label) for label in states.to_pylist()] if own else None
        return cls(listed, found(actions, "action"))


def plain(value: Any) -> Any:
    """NumPy's numbers as Python's, and lists as tuples, which can be looked up."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(plain, value)) if isinstance(value, list) else value


def _by_label(given: Any, read: Labels, labels: pa.Array) -> dict[Any, Any]:
    """Empty if the values are their own labels."""
    is_arrow = isinstance(given, pa.Array | pa.ChunkedArray)
    dtype = getattr(given, "dtype", None)
    kind = "U" if str(dtype) in ("str", "string") else getattr(dtype, "kind", "O")
    if (is_text(given) or not is_text(read)) if is_arrow else kind in "iuU":
        return {}
    if not len(given) or not isinstance(read, pa.Array | pa.ChunkedArray):
        return {}
    cells = getattr(given, "iloc", given if hasattr(given, "__getitem__") else list(given))
    if not is_text(read) and type(plain(cells[0])) in (int, float):
        return {}
    distinct = pc.unique(read)
    rows = pc.index_in(distinct, flat(read)).to_numpy()
    if is_arrow or hasattr(given, "iloc"):
        values = given.take(rows).to_pylist() if is_arrow else given.take(rows).tolist()
    else:
        values = [cells[row] for row in rows.tolist()]
    names = labels.to_pylist()
    pairs = zip(positions(distinct, labels).tolist(), values, strict=True)
    return {names[at]: plain(value) for at, value in pairs if at >= 0}
