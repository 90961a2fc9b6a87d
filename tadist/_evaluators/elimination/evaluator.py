"""Evaluation by elimination, as the coordinator runs it: up the tree, then down."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tadist._arrays import Floats, Ints
from tadist._blocks.classes import Classes, best_of_each
from tadist._blocks.halo import Halo
from tadist._evaluators.elimination.border import Border, Merge
from tadist._evaluators.elimination.structure import merging
from tadist._exchange.group import Fields, Team
from tadist._wording import readable_bytes

# A class's busiest state has at least the average share of time. An anchor this many times rarer
# than the average loses digits in H_f - eta H_1, and is moved.
_RARE = 100
_ANCHOR_MOVES = 3
_USABLE_MEMORY = 0.85


@dataclass(frozen=True)
class Forecast:
    work: float  # flops for one policy, with nothing reused
    bytes: list[int]  # by worker
    shortage: str | None  # why the memory will not do


class EliminationEvaluator:
    name = "elimination"
    is_direct = True
    trouble: str | None = None

    def __init__(
        self, team: Team, halo: Halo, classes: Classes, by_blocks: bool, memory_limit: float | None
    ) -> None:
        self._team = team
        self._halo = halo
        self._classes = classes
        self._by_blocks = by_blocks
        self._memory_limit = memory_limit
        self._forecast: Forecast | None = None
        self._rival = np.inf
        self._resend = False
        self._cycle_lengths = np.empty(0)

    def forecast(self) -> Forecast:
        """Plan the elimination, allocating nothing of its size."""
        if self._forecast is None:
            cuts = self._team.broadcast("exact.planner.cut_edges")
            self._cut = [
                np.concatenate([cut[end] for cut in cuts]) for end in ("sources", "targets")
            ]
            self._border = Border(self._cut[0], self._cut[1], self._halo.home, self._team.size)
            self._edges = [np.flatnonzero(self._border.assembler == w) for w in self._team.everyone]
            replies = self._analyse(self._team.everyone)
            self._merges = self._border.merges([reply["ranks"] for reply in replies])
            self._add_merges(self._team.everyone)
            self._forecast = self._predict(replies)
        return self._forecast

    def is_cheaper_than(self, work: float) -> bool:
        """Plan only as carefully as this question needs. A plan that loses is dropped."""
        self._rival = work
        if self.forecast().work > work:
            self._forecast, self._rival = None, np.inf
        return self._forecast is not None

    def restore(self, workers: Sequence[int]) -> None:
        if self._forecast is not None:
            self._analyse(workers)
            self._add_merges(workers)
            self._resend = True

    def restart(self, goal: float, block: int | None) -> Floats:
        classes = self._classes
        for moves_left in range(_ANCHOR_MOVES, -1, -1):
            self._eliminate(block)
            cycles = self._cycles("costs")
            rare = classes.by_class(cycles, "rarity") > _RARE * classes.sizes
            if not (moves_left and rare.any()):
                break
            classes.move_anchors(np.where(rare, self._busiest(), classes.anchors))
        self._cycle_lengths = classes.by_class(cycles, "length")
        classes.gains = np.zeros(len(classes.anchors))
        self._team.broadcast("exact.values.clear")
        return classes.by_class(cycles, "change")

    def solve_recurrent(self, goal: float) -> Floats:
        self._pass("carry_residual", "residual", {"target": "potential", "recurrent": True})
        return self._classes.by_class(self._cycles("residual"), "change")

    def solve_transient(self, target: str, goal: float) -> None:
        self._pass("carry_residual", "residual", {"target": target, "recurrent": False})

    def stationary(self, initial_state: int) -> Floats | None:
        """Proposition 2: time in each state between returns to its anchor, over their length."""
        reached = np.ones(1)
        if len(self._classes.anchors) > 1:
            start = {"states": np.array([initial_state], np.int32), "weights": np.ones(1)}
            self._pass("carry_entries", "visits", start)
            arrivals = self._team.broadcast("exact.anchors.arrivals")
            reached = self._classes.by_class(arrivals, "mass")
            if not reached.sum() > 1 - 1e-9:  # the way is so long that the leak comes first
                return None
        returns = reached / self._cycle_lengths
        self._leave_anchors(returns)
        share = np.empty(len(self._halo.home))
        replies = self._team.broadcast("exact.anchors.occupancy", returns=returns)
        for worker, reply in enumerate(replies):
            share[self._halo.home == worker] = reply["time"]
        return share

    def _analyse(self, workers: Sequence[int]) -> list[Fields]:
        common = {"border": self._border.states, "by_blocks": self._by_blocks, "rival": self._rival}
        sources, targets = self._cut
        requests = {
            w: common | {"sources": sources[self._edges[w]], "targets": targets[self._edges[w]]}
            for w in workers
        }
        return list(self._team.call("exact.planner.analyse", requests).values())

    def _add_merges(self, workers: Sequence[int]) -> None:
        for merges in self._by_level():
            requests = {each.host: _layout(each) for each in merges if each.host in workers}
            self._team.call("exact.planner.add_merge", requests)

    def _predict(self, replies: list[Fields]) -> Forecast:
        work, needed = sum(r["work"] for r in replies), [r["bytes"] for r in replies]
        for merge in self._merges:
            layout = _layout(merge)
            structure = merging(layout["pivots"], layout["size"], [layout["own"], layout["sent"]])
            work += structure.work.sum()
            needed[merge.host] += structure.nbytes + 16 * len(merge.sent) ** 2  # in transit too
        by_machine: dict[str, float] = defaultdict(float)
        shortage = None
        for reply, size in zip(replies, needed, strict=True):
            by_machine[reply["machine"]] += size
            wanted, limit = by_machine[reply["machine"]], _USABLE_MEMORY * reply["available"]
            if self._memory_limit and wanted <= limit:
                wanted, limit = size + reply["resident"], self._memory_limit
            if wanted > limit:
                shortage = (
                    f"elimination needs {readable_bytes(wanted)} of memory "
                    f"where {readable_bytes(limit)} can be used"
                )
        return Forecast(work, needed, shortage)

    def _eliminate(self, block: int | None) -> None:
        weights = np.empty(0)
        if self._merges:
            replies = self._team.broadcast("exact.planner.cut_weights")
            weights = np.concatenate([reply["weights"] for reply in replies])
        requests = [{"weights": weights[edges], "resend": self._resend} for edges in self._edges]
        self._up("eliminate", dict(enumerate(requests)), "merge", {})
        self._resend = False
        self._down("costs", block)

    def _pass(self, first: str, mode: str, fields: Fields) -> None:
        self._up(first, dict.fromkeys(self._team.everyone, fields), "carry", {"mode": mode})
        self._down(mode)

    def _up(self, first: str, requests: Mapping[int, Fields], then: str, fields: Fields) -> None:
        """Stage 0 everywhere, then the merges level by level. Only senders reply with data."""
        requests = {w: each | {"sends": self._sends(w, 0)} for w, each in requests.items()}
        sent = self._team.call(f"exact.elimination.{first}", requests)
        for merges in self._by_level():
            requests = {
                each.host: fields
                | sent.pop(each.sender)
                | {"stage": each.level, "sends": self._sends(each.host, each.level)}
                for each in merges
            }
            sent |= self._team.call(f"exact.elimination.{then}", requests)

    def _down(self, mode: str, block: int | None = None) -> None:
        inherited: dict[int, Fields] = {}

        def substitute(stage: int, workers: Sequence[int]) -> dict[int, Fields]:
            fields = {"stage": stage, "mode": mode, "block": block}
            requests = {worker: fields | inherited.pop(worker, {}) for worker in workers}
            return self._team.call("exact.elimination.substitute", requests)

        for merges in reversed(self._by_level()):
            replies = substitute(merges[0].level, [each.host for each in merges])
            inherited |= {each.sender: replies[each.host] for each in merges}
        substitute(0, self._team.everyone)

    def _by_level(self) -> list[list[Merge]]:
        levels = range(1, self._border.levels + 1)
        return [[each for each in self._merges if each.level == level] for level in levels]

    def _sends(self, worker: int, stage: int) -> bool:
        """Whether this is the last stage of a worker that hands its summary to another."""
        return worker > 0 and not any(m.host == worker and m.level > stage for m in self._merges)

    def _cycles(self, mode: str) -> list[Fields]:
        self._halo.share("solution")
        return self._team.broadcast("exact.anchors.cycles", mode=mode)

    def _leave_anchors(self, scale: Floats) -> None:
        exits = self._team.broadcast("exact.anchors.anchor_exits", scale=scale)
        joined = {key: np.concatenate([each[key] for each in exits]) for key in exits[0]}
        self._pass("carry_entries", "visits", joined)

    def _busiest(self) -> Ints:
        self._leave_anchors(np.ones(len(self._classes.anchors)))
        replies = self._team.broadcast("exact.anchors.busiest")
        number, states, time = (
            np.concatenate([r[key] for r in replies]) for key in ("classes", "states", "time")
        )
        return states[best_of_each(number, time)]


def _layout(merge: Merge) -> Fields:
    vertices = merge.vertices
    return {
        "pivots": len(merge.pivots),
        "size": len(vertices),
        "own": np.searchsorted(vertices, merge.own).astype(np.int32),
        "sent": np.searchsorted(vertices, merge.sent).astype(np.int32),
    }
