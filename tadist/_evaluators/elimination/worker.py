"""A worker's part of the elimination: its own blocks, then the merges that it hosts."""

import time
from functools import cached_property

import numpy as np

from tadist._arrays import Flags, Floats, FloatTable, Ints, Longs
from tadist._blocks.local_model import Share
from tadist._blocks.values import Values
from tadist._evaluators.elimination.elimination import LEAK, Elimination
from tadist._evaluators.elimination.planner import Planner
from tadist._evaluators.elimination.substitution import unpermute
from tadist._exchange.group import Fields
from tadist._memory import return_freed_memory

_OWN, _SENT = 0, 1
_LARGE_BYTES = 100e6


class EliminationWorker:
    """Stage 0 eliminates the worker's interior; each later one is a merge.

    A pass goes up the stages and down again. Its `mode` is `costs` (eliminate what changed, and
    solve for H_f and H_1), `residual` or `visits` (the transposed system).
    """

    def __init__(self, share: Share, values: Values, planner: Planner) -> None:
        self._share = share
        self._values = values
        self._planner = planner
        self._stages: list[Elimination] = []
        self._changed = False  # whether the stage below has a new summary
        self.anchor_residual = np.empty(0)
        self.visits = np.empty(0)
        self._needed: dict[int, Longs] = {}  # each block's fronts
        self._needed_with = b""  # these anchors

    def eliminate(self, weights: Floats, resend: bool, sends: bool) -> Fields:
        """Bring stage 0 up to date with the policy, and with these weights of cut edges."""
        started = time.perf_counter()
        if not self._stages:
            if self._planner.structures[0].nbytes > _LARGE_BYTES:
                return_freed_memory()
            self._stages = [
                Elimination(each, self._share.threads) for each in self._planner.structures
            ]
        first = self._stages[0]
        first.set_weights(*self._planner.assembled, weights)
        share, choice = self._share, self._share.choice.copy()
        choice[share.anchors] = -1
        first.set_rows(share.rows, choice, 1.0 if share.discounted else LEAK)
        redone = first.update()
        self._changed = bool(redone[-1]) or resend
        work = np.bincount(self._front_block, first.structure.work * redone)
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
        self.anchor_residual = residual[share.anchors]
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
        position = current.structure.position[: self._share.size]
        if mode == "visits":
            self.visits = current.values[0, position]
        else:
            solved = 2 if mode == "costs" else 1  # the times stay those of the last `costs`
            unpermute(current.values[:solved], position, self._values.solution)
        return {}

    @cached_property
    def _front_block(self) -> Ints:
        """The block of each front's first pivot; the last front has one of its own."""
        structure, share = self._planner.structures[0], self._share
        block = share.block[structure.order[structure.fronts.pivot_start[:-2]]]
        return np.append(block, len(share.block_sizes))

    def _fronts_needed_by(self, block: int) -> Flags:
        """Those with the block's successors, the anchors' and the states that others need."""
        share, first = self._share, self._stages[0]
        anchors = share.anchors.tobytes()
        if anchors != self._needed_with:
            self._needed, self._needed_with = {}, anchors
        if block not in self._needed:
            states = np.concatenate([share.states_of(block), share.anchors])
            near = np.concatenate([states, share.rows.take(states).successor, share.exported])
            self._needed[block] = np.flatnonzero(first.fronts_above(near[near < share.size]))
        needed = np.zeros(len(first.structure.work), bool)
        needed[self._needed[block]] = True
        return needed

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
