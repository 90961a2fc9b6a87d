"""A worker's part of the elimination: its own blocks, then the merges that it hosts."""

import time
from functools import cached_property
from typing import Literal

import numpy as np

from tadist._arrays import Floats, FloatTable, Ints
from tadist._blocks.local_model import LocalModel
from tadist._blocks.values import Table, Values
from tadist._evaluators.elimination.elimination import LEAK, Elimination
from tadist._evaluators.elimination.planner import Planner
from tadist._evaluators.elimination.substitution import unpermute
from tadist._memory import return_freed_memory
from tadist._tuning import TUNING

Mode = Literal["costs", "residual", "visits"]
"""What a pass solves for: H_f and H_1, a correction, or the transposed system."""
_OWN, _SENT = 0, 1


class Eliminator:
    """Stage 0 eliminates the worker's interior; each later one is a merge.

    A pass goes up the stages and down again. On the way up, the last stage's result is the reply.
    """

    def __init__(self, local: LocalModel, values: Values, planner: Planner) -> None:
        self._local = local
        self._values = values
        self._planner = planner
        if planner.structures[0].nbytes > TUNING.large_factors:
            return_freed_memory()
        self._stages = [Elimination(each, local.threads) for each in planner.structures]
        self._changed = False  # whether the stage below has a new summary
        self.anchor_residual = np.empty(0)
        self.visits = np.empty(0)

    def eliminate(self, weights: Floats, resend: bool) -> FloatTable | None:
        """Bring stage 0 up to date with the policy, and with these weights of cut edges."""
        started, first = time.perf_counter(), self._stages[0]
        first.set_weights(*self._planner.assembled, weights)
        local, choice = self._local, self._local.choice.copy()
        choice[local.anchors] = -1
        first.set_rows(local.rows, choice, 1.0 if local.ends else LEAK)
        redone = first.update()
        self._changed = bool(redone[-1]) or resend
        work = np.bincount(self._front_block, first.structure.work * redone)
        local.charge(time.perf_counter() - started, work[: len(local.block_sizes)])
        return self._summary(0)

    def merge(self, stage: int, summary: FloatTable | None) -> FloatTable | None:
        merged = self._stages[stage]
        if self._changed:
            merged.set_child_summary(_OWN, self._stages[stage - 1].summary)
        if summary is not None:
            merged.set_child_summary(_SENT, summary)
        self._changed = bool(merged.update()[-1])
        return self._summary(stage)

    def carry_residual(self, target: Table, everywhere: bool) -> Floats | None:
        local = self._local
        states = local.everything if everywhere else local.transient
        residual = np.zeros(local.size)
        residual[states] = self._values.residual(target, states)
        self.anchor_residual = residual[local.anchors]
        residual[local.anchors] = 0
        return self._carry_own(residual, "residual")

    def carry_entries(self, states: Ints, weights: Floats) -> Floats | None:
        own, held = self._local.numbering.own(states)
        return self._carry_own(np.bincount(own, weights[held], self._local.size), "visits")

    def carry(self, stage: int, mode: Mode, values: Floats) -> Floats | None:
        merged = self._stages[stage]
        merged.values[:] = 0
        merged.values[0, merged.child_vertices(_OWN)] = self._stages[stage - 1].remaining_values[0]
        merged.values[0, merged.child_vertices(_SENT)] += values
        return self._carry_up(stage, mode)

    def split(self, stage: int, mode: Mode, border: FloatTable | None) -> FloatTable:
        """Solve in a merge. Returns the values on the border of the worker that sent to it."""
        merged = self._solve(stage, mode, border)
        self._stages[stage - 1].remaining_values[:] = merged.values[:, merged.child_vertices(_OWN)]
        return merged.values[:, merged.child_vertices(_SENT)]

    def substitute(self, mode: Mode, border: FloatTable | None) -> None:
        first = self._solve(0, mode, border)
        position = first.structure.position[: self._local.size]
        if mode == "visits":
            self.visits = first.values[0, position]
        else:
            solved = 2 if mode == "costs" else 1  # the times stay those of the last `costs`
            unpermute(first.values[:solved], position, self._values.solution)

    def _solve(self, stage: int, mode: Mode, border: FloatTable | None) -> Elimination:
        """`border` has the values that it needs, if another worker holds the stage above."""
        current = self._stages[stage]
        if border is not None:
            current.remaining_values[:] = border
        if mode == "visits":
            current.substitute_visits()
        else:
            current.substitute_down(own_costs=mode == "costs")
        return current

    @cached_property
    def _front_block(self) -> Ints:
        """The block of each front's first pivot; the last front has one of its own."""
        structure, local = self._planner.structures[0], self._local
        block = local.block[structure.order[structure.fronts.pivot_start[:-2]]]
        return np.append(block, len(local.block_sizes))

    def _summary(self, stage: int) -> FloatTable | None:
        is_last = stage == len(self._stages) - 1
        return self._stages[stage].summary if is_last and self._changed else None

    def _carry_own(self, entering: np.ndarray, mode: Mode) -> Floats | None:
        first = self._stages[0]
        first.values[:] = 0
        first.values[0, first.structure.position[: self._local.size]] = entering
        return self._carry_up(0, mode)

    def _carry_up(self, stage: int, mode: Mode) -> Floats | None:
        self._stages[stage].carry_up(transposed=mode == "visits")
        return self._stages[stage].remaining_values[0] if stage == len(self._stages) - 1 else None
