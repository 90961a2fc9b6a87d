"""The worker of the exact method: it holds some blocks, and improves their actions."""

import socket

import numpy as np

from tadist._arrays import Ints
from tadist._blocks import bellman
from tadist._blocks.classes import ClassesWorker
from tadist._blocks.local_model import Share, as_costs
from tadist._blocks.values import Values
from tadist._cores import usable_cores
from tadist._evaluators.elimination.anchors import Anchors
from tadist._evaluators.elimination.planner import Planner
from tadist._evaluators.elimination.worker import EliminationWorker
from tadist._evaluators.krylov.worker import IterativeWorker
from tadist._evaluators.shape import measure_shape
from tadist._evaluators.value_iteration.worker import BackupWorker
from tadist._exact.damping import DampingWorker
from tadist._exact.snapshot_block import Lookahead
from tadist._exchange.group import Fields
from tadist._kernels import load_kernels
from tadist._model.rows import Rows
from tadist._proof.slacks import CostRange, Slacks
from tadist._threads import in_slices

_DISTRUST = 2.0
KERNEL_MODULES = (
    "tadist._evaluators.elimination.branches",
    "tadist._evaluators.elimination.multifrontal",
    "tadist._evaluators.elimination.structure",
    "tadist._evaluators.elimination.substitution",
    "tadist._blocks.bellman",
    "tadist._graph.components",
    "tadist._blocks.numbering",
    "tadist._blocks.local_model",
    "tadist._evaluators.value_iteration.worker",
    "tadist._evaluators.krylov.subsystem",
    "tadist._model.digests",
    "tadist._graph.dissection",
    "tadist._graph.graph",
    "tadist._proof.slacks",
)


class ExactWorker:
    def start(self) -> None:
        load_kernels(*KERNEL_MODULES)

    def load(
        self,
        states: Ints,
        block: Ints,
        total: int,
        sign: float,
        discount: float | None,
        continuous: bool,
        threads: int,
        reference: str | None = None,
        worker: int = 0,
        **arrays: np.ndarray,
    ) -> Fields:
        """Take the rows that were sent or, given the model's `reference`, load them here."""
        receipt: Fields = {}
        if reference is None:
            rows = Rows(**arrays)
        else:
            rows, receipt = load_own_rows(reference, states, total, worker)
        rows, row_error = as_costs(rows, sign, discount, continuous)
        self.share = share = Share(rows, states, block, total, discount is not None, threads)
        self.values = Values(share, row_error)
        self.classes = ClassesWorker(share, self.values)
        self.planner = Planner(share)
        self.elimination = EliminationWorker(share, self.values, self.planner)
        self.anchors = Anchors(share, self.values, self.elimination)
        self.iterative = IterativeWorker(share, self.values)
        self._lookahead = Lookahead(share, self.values)
        self.backups = BackupWorker(share, self.values, continuous)
        self.damping = DampingWorker(share, self.values)
        self._advantage = np.zeros(share.size)
        return receipt | {
            "halo": share.halo,
            "machine": socket.gethostname(),
            "cores": usable_cores(),
            "costs": CostRange.of(rows, row_error),
        }

    def set_policy(self, policy: Ints, exported: Ints, threads: int) -> None:
        share = self.share
        share.exported, _ = share.numbering.own(exported)
        share.threads = threads
        choice = share.rows.choice_start[:-1] + share.numbering.inward(policy)
        share.adopt(choice, share.rewires(choice))

    def shape(self) -> Fields:
        return measure_shape(self.share)

    def assess(self, initial_state: int, least_advantage: float, block: int | None) -> Fields:
        share = self.share
        self.values.least_advantage = least_advantage
        with share.timed():
            estimate = self.values.estimate()
            states = share.states_of(block)
            outputs = _DISTRUST, share.better, self._advantage
            terms = in_slices(
                lambda part: bellman.assess(
                    share.rows, share.choice, states[part], estimate, *outputs
                ),
                len(states),
                share.threads,
            )
        gain, (lowest, highest, lowest_level) = self.values.own_gains(), np.transpose(terms)
        least, most = gain.min(), gain.max()
        smallest = abs(gain).min() if least < 0 < most else min(abs(least), abs(most))
        reply = {
            "slacks": Slacks(lowest.min(), highest.max(), least, most, smallest),
            "lowest_level": lowest_level.min(),
            "improvable": (share.better != share.choice).any(),
        }
        for state in share.numbering.own(np.array([initial_state]))[0]:
            reply["eta"] = float(gain[state])
        return reply

    def improve(self, block: int | None, sweep: bool) -> Fields:
        """Take the better choices that `assess` found, and `sweep` on if they open new routes."""
        share = self.share
        with share.timed():
            states = share.states_of(block)
            choice = share.choice.copy()
            choice[states] = share.better[states]
            rewired = share.rewires(choice)
            if sweep and rewired:
                further = self._lookahead.gauss_seidel(choice)
                choice = further if (further != share.choice).any() else choice
            changed = share.adopt(choice, rewired)
        actions = (choice[changed] - share.rows.choice_start[changed]).astype(np.int32)
        return {"states": share.states[changed], "actions": actions, "rewired": rewired}

    def improvable(self) -> Fields:
        share = self.share
        states = np.flatnonzero(share.better != share.choice)
        return {
            "states": share.states[states],
            "actions": (share.better - share.rows.choice_start[:-1])[states],
            "advantage": self._advantage[states],
        }

    def results(self) -> Fields:
        size, outward = self.share.size, self.share.numbering.outward
        return {
            "gain": outward(self.values.own_gains()),
            "potential": outward(self.values.potential[:, :size].sum(axis=0)),
            "block_seconds": self.share.block_seconds,
        }

    def tables(self) -> Fields:
        size, outward = self.share.size, self.share.numbering.outward
        return {
            name: np.stack([outward(row[:size]) for row in table])
            for name, table in (("gain", self.values.gain), ("potential", self.values.potential))
        }
