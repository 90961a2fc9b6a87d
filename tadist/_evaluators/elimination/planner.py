"""A worker's plan of elimination, and its edges to other workers."""

import socket
from functools import cached_property

import numpy as np

from tadist._arrays import Ints
from tadist._blocks.local_model import Share
from tadist._evaluators.elimination.planning import plan
from tadist._evaluators.elimination.structure import Structure, merging
from tadist._exchange.group import Fields
from tadist._graph.graph import Graph, successor_graph, undirected
from tadist._memory import available_bytes, resident_bytes


class Planner:
    def __init__(self, share: Share) -> None:
        self._share = share
        self.structures: list[Structure] = []  # by stage

    def cut_edges(self) -> Fields:
        sources, targets = self._cut
        return {"sources": self._share.names[sources], "targets": self._share.names[targets]}

    def analyse(
        self, border: Ints, sources: Ints, targets: Ints, by_blocks: bool, rival: float
    ) -> Fields:
        """Plan stage 0, which also assembles the cut edges from `sources` to `targets`."""
        share = self._share
        own_border, is_own = share.numbering.own(border)
        ends = np.concatenate([sources, targets])
        own_ends, is_own_end = share.numbering.own(ends)
        foreign, which = np.unique(ends[~is_own_end], return_inverse=True)
        ends[is_own_end], ends[~is_own_end] = own_ends, share.size + which
        self.assembled = ends[: len(sources)], ends[len(sources) :]

        is_foreign = np.isin(border, foreign)
        vertex = np.empty(len(border), np.int32)
        vertex[is_own] = own_border
        vertex[is_foreign] = share.size + np.searchsorted(foreign, border[is_foreign])
        ranks = np.flatnonzero(is_own | is_foreign).astype(np.int32)

        graph = self._graph(share.size + len(foreign))
        block = share.block if by_blocks else np.zeros(share.size, np.int32)
        structure = plan(graph, share.rows, vertex[ranks], block, rival)
        self.structures = [structure]
        self.__dict__.pop("_successors")
        return {
            "ranks": ranks,
            "work": structure.work.sum(),
            "bytes": structure.nbytes,
            "machine": socket.gethostname(),
            "available": available_bytes(),
            "resident": resident_bytes(),
        }

    def add_merge(self, pivots: int, size: int, own: Ints, sent: Ints) -> None:
        self.structures.append(merging(pivots, size, [own, sent]))

    def cut_weights(self) -> Fields:
        share = self._share
        cut_sources, cut_targets = self._cut
        states = np.setdiff1d(cut_sources, share.anchors).astype(np.int32)
        sources, targets, weights = share.transitions(states)
        leaving = targets >= share.size
        keys = cut_sources * np.int64(share.width) + cut_targets
        found = np.zeros(len(keys))
        chosen = sources[leaving] * np.int64(share.width) + targets[leaving]
        found[np.searchsorted(keys, chosen)] = weights[leaving]
        return {"weights": found}

    @cached_property
    def _successors(self) -> Graph:
        return successor_graph(self._share.rows, self._share.width)

    @cached_property
    def _cut(self) -> tuple[Ints, Ints]:
        graph = self._successors
        edges = np.flatnonzero(graph.neighbour >= self._share.size)
        sources = (np.searchsorted(graph.start, edges, side="right") - 1).astype(np.int32)
        order = np.lexsort((graph.neighbour[edges], sources))
        return sources[order], graph.neighbour[edges[order]]

    def _graph(self, vertices: int) -> Graph:
        sources, targets = self._successors.sources(), self._successors.neighbour
        if len(self._cut[0]) or len(self.assembled[0]):
            inside = targets < self._share.size
            sources = np.concatenate([sources[inside], self.assembled[0]])
            targets = np.concatenate([targets[inside], self.assembled[1]])
        return undirected(sources, targets, vertices)
