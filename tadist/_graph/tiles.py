"""Automatic blocks from the states' coordinates, for a model that no process holds."""

import numpy as np
import pyarrow as pa

from tadist._arrays import Ints, spans
from tadist._graph.bisection import bisected, lower_side
from tadist._graph.graph import all_actions_graph
from tadist._model.model import Model
from tadist._tuning import TUNING

_RUNS, _RUN = 128, 16  # the sample of rows: a range of states is built as cheaply as one
_JUDGES = 1 << 14  # states that choose the axis of a cut


def tiled_blocks(model: Model, worker: Ints) -> Ints | None:
    """Boxes with an equal load for each worker; None unless transitions stay nearby in them."""
    size, table = len(model), model.coordinates()
    axes = [_levels(column) for column in table.columns if _is_ordered(column)] if table else []
    if not axes:
        return None
    random = np.random.default_rng(0)
    steps = _steps(model, axes, random)
    # Scrambled or missing coordinates leave many states within one step of each other.
    cells = np.prod([max(1, (a.max() + 1) / max(s, 1)) for a, s in zip(axes, steps, strict=True)])
    if size > TUNING.most_states_per_cell * cells:
        return None

    def split(members: Ints, wanted: float, least: tuple[int, int]) -> np.ndarray:
        judges = members[random.integers(len(members), size=_JUDGES)]
        borders: list[float] = []
        for axis, step in zip(axes, steps, strict=True):
            low, high = np.quantile(axis[judges], [0.1, 0.9])
            # Of two equal cuts the first is taken, which mostly leaves longer ranges of states.
            borders.append((step + 0.01) / (high - low + 1e-9) * 1.1 ** len(borders))
        return lower_side([axes[np.argmin(borders)]], members, wanted, least)

    return bisected(size, worker, split)


def _is_ordered(column: pa.ChunkedArray) -> bool:
    is_number = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    return is_number and not column.null_count


def _levels(column: pa.ChunkedArray) -> Ints:
    """Small whole numbers in the same order."""
    values = column.to_numpy()
    if values.dtype.kind != "f" and int(values.max()) - int(low := values.min()) < len(values):
        return np.subtract(values, low, dtype=np.int32, casting="unsafe")
    return np.searchsorted(np.unique(values), values).astype(np.int32)


def _steps(model: Model, axes: list[Ints], random: np.random.Generator) -> list[float]:
    """By axis, the mean of a state's longest step: the thickness of a cut across that axis."""
    starts = random.integers(len(model), size=_RUNS)
    states = np.unique(spans(starts, np.full(_RUNS, _RUN)) % len(model))
    graph = all_actions_graph(model.storage.take(states).rows)
    targets, sources = np.divmod(
        np.unique(graph.neighbour * np.int64(len(states)) + graph.sources()), len(states)
    )
    # A hub, such as the state after a reset, adds only itself to a border.
    _, which, counts = np.unique(targets, return_inverse=True, return_counts=True)
    is_plain = counts[which] <= 4 * _RUN
    sources, targets = sources[is_plain], targets[is_plain]
    steps = []
    for axis in axes:
        longest = np.zeros(len(states), np.int32)
        np.maximum.at(longest, sources, abs(axis[targets] - axis[states[sources]]))
        steps.append(float(longest.mean()))
    return steps
