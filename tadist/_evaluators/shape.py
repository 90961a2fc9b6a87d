"""A quick look at a worker's graph, to tell which evaluator will suit it."""

from typing import NamedTuple

import numpy as np

from tadist._blocks.local_model import LocalModel
from tadist._evaluators.krylov.subsystem import LARGEST_GROUP
from tadist._exchange.host import Host
from tadist._graph.components import Components
from tadist._graph.graph import all_actions_graph, search
from tadist._tuning import TUNING


class Shape(NamedTuple):
    cyclic: int  # states in large components
    width: int  # these two are of a breadth-first search
    depth: int
    transitions: float  # of one policy


def measure_shape(host: Host) -> Shape:
    local = host[LocalModel]
    rows = local.rows
    # Either search can show that most states are cyclic; the policy's is needed anyway.
    cyclic = _cyclic_states(local.components)
    if 2 * cyclic < local.size:
        cyclic = _cyclic_states(local.all_components)
    width = depth = 0
    if cyclic >= TUNING.least_cyclic_share * local.size:
        searched = search(all_actions_graph(rows), local.width)
        width, depth = searched.width, searched.depth
    transitions = len(rows.successor) * local.size / len(rows.cost)
    return Shape(cyclic, max(width, len(local.halo) // 2), depth, transitions)


def _cyclic_states(found: Components) -> int:
    sizes = found.sizes
    return int(np.sum(sizes, where=sizes > LARGEST_GROUP))
