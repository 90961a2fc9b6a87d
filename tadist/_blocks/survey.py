"""Compact blocks for a model without coordinates, from the ranges of it that the workers hold."""

from typing import NamedTuple

import numpy as np

from tadist._arrays import Ints, joined, offsets
from tadist._blocks.local_model import LocalModel
from tadist._exchange.group import WorkerGroup
from tadist._exchange.host import Host
from tadist._graph.coarse import Links, coarse_blocks, group_size, grouped
from tadist._graph.graph import successor_graph
from tadist._graph.partition import Partition
from tadist._tuning import TUNING


class _Coarsened(NamedTuple):
    group: Ints  # by state, ascending
    links: Links  # the halo's states are numbered after the groups
    halo: Ints


def surveyed_blocks(workers: WorkerGroup, ranges: Partition) -> Ints | None:
    """Each state's block; None if the model has no small separators."""
    replies = workers.each(coarsen, group_size(len(ranges.block), ranges.blocks))
    if len(parts := [each for each in replies if each]) < len(replies):
        return None
    first = offsets(np.array([each.group.max() + 1 for each in parts])).astype(np.int32)
    group = np.concatenate([each.group + first[w] for w, each in enumerate(parts)])
    links = []
    for worker, (_, own, halo) in enumerate(parts):
        number = np.concatenate(
            [np.arange(*first[worker : worker + 2], dtype=np.int32), group[halo]]
        )
        links.append(Links(number[own.sources], number[own.targets], own.counts))
    block = coarse_blocks(joined(links), np.bincount(group), ranges.worker)
    return None if block is None else block[group]


def coarsen(host: Host, most: int) -> _Coarsened | None:
    local = host[LocalModel]
    graph = successor_graph(local.rows, local.width)
    if np.count_nonzero(graph.neighbour >= local.size) > TUNING.most_links_per_state * local.size:
        return None
    links = Links(graph.sources(), graph.neighbour, np.ones(len(graph.neighbour), np.int32))
    group = grouped(links, local.size, most)
    halo = group.max() + 1 + np.arange(len(local.halo), dtype=np.int32)
    links = links.merged(np.concatenate([group, halo]))
    return _Coarsened(local.numbering.outward(group), links, local.halo)
