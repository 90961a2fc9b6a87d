"""A worker's part of the elimination: its own blocks, then the merges that it hosts."""

import socket
import time
from functools import cached_property

import numpy as np

from tadist._arrays import Flags, Floats, FloatTable, Ints
from tadist._elimination.elimination import LEAK, Elimination
from tadist._elimination.planning import plan
from tadist._elimination.structure import Structure, merging
from tadist._exact.classes import best_of_each
from tadist._exact.share import Share
from tadist._exact.values import Values
from tadist._exchange.team import Fields
from tadist._memory import available_bytes, resident_bytes, return_freed_memory
from tadist._partitioning.graph import Graph, successor_graph, undirected

_OWN, _SENT = 0, 1
_LARGE_BYTES = 100e6


class EliminationWorker:
    """Stage 0 eliminates the worker's interior; each later one is a merge.

    A pass goes up the stages and down again. Its `mode` is `costs` (eliminate what changed, and
    solve for H_f and H_1), `residual` or `visits` (the transposed system).
    """

    def __init__(self, share: Share, values: Values) -> None:
        self._share = share
        self._values = values
        self._structures: list[Structure] = []
        self._stages: list[Elimination] = []
        self.work_done = 0.0  # in stage 0, over all policies
        self._changed = False  # whether the stage below has a new summary
        self._anchor_residual = np.empty(0)
        self._visits = np.empty(0)
        self._needed = -1, np.empty(0, bool)  # a block, and its fronts

    def cut_edges(self) -> Fields:
        sources, targets = self._cut
        return {"sources": self._share.names[sources], "targets": self._share.names[targets]}

    def analyse(self, border: Ints, sources: Ints, targets: Ints, by_blocks: bool) -> Fields:
        """Plan stage 0, which also assembles the cut edges from `sources` to `targets`."""
        share = self._share
        own_border, is_own = share.numbering.own(border)
        ends = np.concatenate([sources, targets])
        own_ends, is_own_end = share.numbering.own(ends)
        foreign, which = np.unique(ends[~is_own_end], return_inverse=True)
        ends[is_own_end], ends[~is_own_end] = own_ends, share.size + which
        self._assembled = ends[: len(sources)], ends[len(sources) :]

        is_foreign = np.isin(border, foreign)
        vertex = np.empty(len(border), np.int32)
        vertex[is_own] = own_border
        vertex[is_foreign] = share.size + np.searchsorted(foreign, border[is_foreign])
        ranks = np.flatnonzero(is_own | is_foreign).astype(np.int32)

        graph = self._graph(share.size + len(foreign))
        block = share.block if by_blocks else np.zeros(share.size, np.int32)
        structure = plan(graph, share.rows, vertex[ranks], block)
        self._structures = [structure]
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
        self._structures.append(merging(pivots, size, [own, sent]))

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

    def eliminate(self, weights: Floats, resend: bool, sends: bool) -> Fields:
        """Bring stage 0 up to date with the policy, and with these weights of cut edges."""
        started = time.perf_counter()
        if not self._stages:
            if self._structures[0].nbytes > _LARGE_BYTES:
                return_freed_memory()
            self._stages = [Elimination(each, self._share.threads) for each in self._structures]
        first = self._stages[0]
        first.set_weights(*self._assembled, weights)
        share, choice = self._share, self._share.choice.copy()
        choice[share.anchors] = -1
        first.set_rows(share.rows, choice, 1.0 if share.discounted else LEAK)
        redone = first.update()
        self._changed = bool(redone[-1]) or resend
        work = np.bincount(self._front_block, first.structure.work * redone)
        self.work_done += work.sum()
        self._share.charge(time.perf_counter() - started, work[: len(self._share.block_sizes)])
        return self._summary(0, sends)

    def merge(self, stage: int, sends: bool, summary: FloatTable | None = None) -> Fields:
        merged = self._stages[stage]
        if self._changed:
            merged.set_child_summary(_OWN, self._stages[stage - 1].summary)
        if summary is not None:
            merged.set_child_summary(_SENT, summary)
        self._changed = bool(merged.update()[-1])
        return self._summary(stage, sends)

    def carry_residual(self, target: str, recurrent: bool, sends: bool) -> Fields:
        share = self._share
        states = share.everything if recurrent else self._values.transient_states()
        residual = np.zeros(share.size)
        residual[states] = self._values.residual(target, states)
        self._anchor_residual = residual[share.anchors]
        residual[share.anchors] = 0
        return self._carry_own(residual, "residual", sends)

    def carry_entries(self, states: Ints, weights: Floats, sends: bool) -> Fields:
        own, held = self._share.numbering.own(states)
        return self._carry_own(np.bincount(own, weights[held], self._share.size), "visits", sends)

    def carry(self, stage: int, mode: str, sends: bool, values: Floats) -> Fields:
        merged = self._stages[stage]
        merged.values[:] = 0
        merged.values[0, merged.child_vertices(_OWN)] = self._stages[stage - 1].remaining_values[0]
        merged.values[0, merged.child_vertices(_SENT)] += values
        return self._carry_up(merged, mode, sends)

    def substitute(
        self, stage: int, mode: str, block: int | None, values: FloatTable | None = None
    ) -> Fields:
        """Solve in one stage, or only as far as `block` needs.

        `values` are its border's, if another worker has the stage above.
        """
        current = self._stages[stage]
        if values is not None:
            current.remaining_values[:] = values
        if mode == "visits":
            current.substitute_visits()
        else:
            wanted = None if stage or block is None else self._fronts_needed_by(block)
            current.substitute_down(mode == "costs", wanted)
        if stage:
            below = self._stages[stage - 1]
            below.remaining_values[:] = current.values[:, current.child_vertices(_OWN)]
            return {"values": current.values[:, current.child_vertices(_SENT)]}
        size, solution = self._share.size, self._values.solution
        position = current.structure.position[:size]
        if mode == "visits":
            self._visits = current.values[0, position]
        else:
            current.values[0].take(position, out=solution[0, :size], mode="clip")
        if mode == "costs":
            current.values[1].take(position, out=solution[1, :size], mode="clip")
        return {}

    def cycles(self, mode: str) -> Fields:
        """Equation (4) at each anchor: the sum over one return to it, divided by its length."""
        share, solution = self._share, self._values.solution
        chosen = share.choice[share.anchors]
        sources, targets, weights = share.transitions(share.anchors)
        index = np.searchsorted(share.anchors, sources)
        total, time = (np.bincount(index, weights * row[targets], len(chosen)) for row in solution)
        first_step = share.rows.cost[chosen] if mode == "costs" else self._anchor_residual
        length = share.rows.duration[chosen] + time
        return {
            "classes": share.closed_class[share.anchors],
            "change": (first_step + total) / length,
            "length": length,
            "rarity": length / share.rows.duration[chosen],
        }

    def anchor_exits(self, scale: Floats) -> Fields:
        """The anchors' rows, each times its class's `scale`."""
        share = self._share
        sources, targets, weights = share.transitions(share.anchors)
        weights *= scale[share.closed_class[sources]]
        return {"states": share.names[targets], "weights": weights}

    def busiest(self) -> Fields:
        """In each class, the state with the most time in the last pass of visits."""
        share = self._share
        recurrent = np.flatnonzero(share.closed_class >= 0)
        number, spent = share.closed_class[recurrent], self._time_spent()[recurrent]
        most = np.zeros(number.max(initial=0) + 1)
        np.maximum.at(most, number, spent)
        top = np.flatnonzero(spent == most[number])
        top = top[best_of_each(number[top], spent[top])]
        return {"classes": number[top], "states": share.states[recurrent[top]], "time": spent[top]}

    def arrivals(self) -> Fields:
        share = self._share
        return {"classes": share.closed_class[share.anchors], "mass": self._visits[share.anchors]}

    def occupancy(self, returns: Floats) -> Fields:
        share = self._share
        self._visits[share.anchors] = returns[share.closed_class[share.anchors]]
        return {"time": share.numbering.outward(self._time_spent())}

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

    @cached_property
    def _front_block(self) -> Ints:
        """The block of each front's first pivot; the last front has one of its own."""
        structure, share = self._structures[0], self._share
        block = share.block[structure.order[structure.fronts.pivot_start[:-2]]]
        return np.append(block, len(share.block_sizes))

    def _fronts_needed_by(self, block: int) -> Flags:
        """Those with the block's successors, the anchors' and the states that others need."""
        share, first = self._share, self._stages[0]
        if self._needed[0] != block:
            states = share.states_of(block)
            near = np.concatenate([states, share.rows.take(states).successor, share.exported])
            self._needed = block, first.fronts_above(near[near < share.size])
        after_anchors = share.transitions(share.anchors)[1]
        return self._needed[1] | first.fronts_above(after_anchors[after_anchors < share.size])

    def _graph(self, vertices: int) -> Graph:
        sources, targets = self._successors.sources(), self._successors.neighbour
        if len(self._cut[0]) or len(self._assembled[0]):
            inside = targets < self._share.size
            sources = np.concatenate([sources[inside], self._assembled[0]])
            targets = np.concatenate([targets[inside], self._assembled[1]])
        return undirected(sources, targets, vertices)

    def _summary(self, stage: int, sends: bool) -> Fields:
        return {"summary": self._stages[stage].summary} if sends and self._changed else {}

    def _carry_own(self, entering: np.ndarray, mode: str, sends: bool) -> Fields:
        first = self._stages[0]
        first.values[:] = 0
        first.values[0, first.structure.position[: self._share.size]] = entering
        return self._carry_up(first, mode, sends)

    def _carry_up(self, stage: Elimination, mode: str, sends: bool) -> Fields:
        stage.carry_up(transposed=mode == "visits")
        return {"values": stage.remaining_values[0]} if sends else {}

    def _time_spent(self) -> Floats:
        return self._visits * self._share.rows.duration[self._share.choice]
