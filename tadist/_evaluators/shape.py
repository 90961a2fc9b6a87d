"""A quick look at a worker's graph, to tell which evaluator will suit it."""

import numpy as np

from tadist._blocks.local_model import Share
from tadist._evaluators.krylov.subsystem import LARGEST_GROUP
from tadist._exchange.group import Fields
from tadist._graph.components import Components
from tadist._graph.graph import all_actions_graph, search


def measure_shape(share: Share) -> Fields:
    """`cyclic` counts the states in large components; `width` and `depth` are of a search."""
    rows = share.rows
    # Either search can show that most states are cyclic; the policy's is needed anyway.
    cyclic = _cyclic_states(share.components)
    if 2 * cyclic < share.size:
        cyclic = _cyclic_states(share.all_components)
    width = depth = 0
    if 4 * cyclic >= share.size:
        searched = search(all_actions_graph(rows), share.width)
        width, depth = searched.width, searched.depth
    return {
        "cyclic": cyclic,
        "width": max(width, len(share.halo) // 2),
        "depth": depth,
        "transitions": len(rows.successor) * share.size / len(rows.cost),
    }


def _cyclic_states(found: Components) -> int:
    sizes = found.sizes
    return int(np.sum(sizes, where=sizes > LARGEST_GROUP))
