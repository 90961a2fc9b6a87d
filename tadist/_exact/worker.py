"""The worker of the exact method: it holds some blocks, and improves their actions."""

import socket

import numpy as np

from tadist._arrays import Flags, Ints
from tadist._cores import usable_cores
from tadist._elimination.anchors import Anchors
from tadist._elimination.planner import Planner
from tadist._elimination.worker import EliminationWorker
from tadist._exact import bellman
from tadist._exact.classes import ClassesWorker
from tadist._exact.damping import DampingWorker
from tadist._exact.lookahead import Lookahead
from tadist._exact.shape import measure_shape
from tadist._exact.share import Share, as_costs
from tadist._exact.values import Values
from tadist._exchange.team import Fields
from tadist._iterative.backup_worker import BackupWorker
from tadist._iterative.worker import IterativeWorker
from tadist._kernels import load_kernels
from tadist._model.pinned import load_own_rows
from tadist._model.rows import Rows
from tadist._threads import in_slices

_DISTRUST = 2.0
KERNEL_MODULES = (
    "tadist._elimination.branches",
    "tadist._elimination.multifrontal",
    "tadist._elimination.structure",
    "tadist._elimination.substitution",
    "tadist._exact.bellman",
    "tadist._exact.components",
    "tadist._exact.numbering",
    "tadist._exact.share",
    "tadist._iterative.backup_worker",
    "tadist._iterative.subsystem",
    "tadist._model.digests",
    "tadist._partitioning.dissection",
    "tadist._partitioning.graph",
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
        rows = as_costs(rows, sign, discount, continuous)
        self.share = share = Share(rows, states, block, total, discount is not None, threads)
        self.values = Values(share)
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
            "smallest_cost": abs(rows.cost).min(initial=np.inf, where=rows.cost != 0),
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
        share, size = self.share, self.share.size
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
        largest = [abs(values[0, :size]).max() for values in (estimate.gain, estimate.potential)]
        improvable = (share.better != share.choice).any()
        reply = {"terms": terms, "largest": largest, "improvable": improvable}
        for state in share.numbering.own(np.array([initial_state]))[0]:
            reply["eta"] = float(estimate.gain[:, state].sum())
        return reply

    def assess_lasting(self, stays: Flags) -> Fields:
        """The lowest slack of the choices that `stay`, and the highest in the closed classes."""
        share, estimate = self.share, self.values.estimate()
        scratch = _DISTRUST, share.better.copy(), self._advantage.copy()
        stays = share.numbering.inward_choices(stays)
        lasting = share.rows._replace(cost=np.where(stays, share.rows.cost, 1e300))
        recurrent = np.flatnonzero(share.closed_class >= 0).astype(np.int32)
        lowest = bellman.assess(lasting, share.choice, share.everything, estimate, *scratch)[0]
        highest = bellman.assess(share.rows, share.choice, recurrent, estimate, *scratch)[1]
        return {"lowest": lowest, "highest": highest}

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
            "recurrent": share.closed_class[states] >= 0,
        }

    def results(self) -> Fields:
        size, outward = self.share.size, self.share.numbering.outward
        return {
            "gain": outward(self.values.gain[:, :size].sum(axis=0)),
            "potential": outward(self.values.potential[:, :size].sum(axis=0)),
            "block_seconds": self.share.block_seconds,
        }
