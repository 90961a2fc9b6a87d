"""Evaluation by elimination, as the coordinator runs it: up the tree, then down."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tadist._arrays import Floats, Ints, joined
from tadist._blocks.classes import ByClass, Classes, best_of_each
from tadist._blocks.halo import Halo
from tadist._blocks.values import Table, Values
from tadist._evaluators.correction import LinearEvaluator, Solved
from tadist._evaluators.elimination.anchors import Anchors, Entering
from tadist._evaluators.elimination.border import Border, Merge
from tadist._evaluators.elimination.planner import Analysis, Planner
from tadist._evaluators.elimination.structure import merging
from tadist._evaluators.elimination.worker import Eliminator, Mode
from tadist._exchange.group import Call, call
from tadist._tuning import TUNING
from tadist._wording import readable_bytes


@dataclass(frozen=True)
class Forecast:
    work: float  # flops for one policy, with nothing reused
    bytes: list[int]  # by worker
    needed: float  # bytes, where memory is shortest
    usable: float


class EliminationEvaluator(LinearEvaluator):
    name = "elimination"
    is_direct = True

    def __init__(self, halo: Halo, by_blocks: bool, memory_limit: float | None) -> None:
        super().__init__(halo)
        self._by_blocks = by_blocks
        self._memory_limit = memory_limit
        self._forecast: Forecast | None = None
        self._rival = np.inf
        self._unplanned: set[int] = set()  # workers that were replaced
        self._cycle_lengths = np.empty(0)

    def forecast(self) -> Forecast:
        """Plan the elimination, allocating nothing of its size."""
        workers = self._workers
        if self._forecast is None:
            self._cut = joined(workers.each(Planner.cut_edges))
            self._border = Border(*self._cut, self._halo.home, workers.size)
            self._edges = [np.flatnonzero(self._border.assembler == w) for w in workers.everyone]
            analyses = self._analyse(workers.everyone)
            self._merges = self._border.merges([each.ranks for each in analyses])
            self._add_merges(workers.everyone)
            self._forecast, self._unplanned = self._predict(analyses), set()
        return self._forecast

    def is_cheaper_than(self, work: float) -> bool:
        """Plan only as carefully as this question needs. A plan that loses is dropped."""
        self._rival = work
        if self.forecast().work > work:
            self._forecast, self._rival = None, np.inf
        return self._forecast is not None

    def obstacle(self) -> str | None:
        """Why the model cannot be eliminated here."""
        forecast = self.forecast()
        if forecast.needed > forecast.usable:
            needed, usable = readable_bytes(forecast.needed), readable_bytes(forecast.usable)
            return f"elimination needs {needed} of memory where {usable} can be used"
        if forecast.work > TUNING.hopeless_work:
            return f"elimination needs {forecast.work:.1e} operations for each policy"
        return None

    def restore(self, replaced: Sequence[int]) -> None:
        self._unplanned.update(replaced)

    def stationary(self, classes: Classes, initial_state: int) -> Floats | None:
        """Proposition 2: time in each state between returns to its anchor, over their length."""
        reached = np.ones(1)
        if len(classes.anchors) > 1:
            self._count_visits(Entering(np.array([initial_state], np.int32), np.ones(1)))
            reached = classes.collect(self._workers.each(Anchors.arrivals))
            if not reached.sum() > 1 - 1e-9:  # the way is so long that the leak comes first
                return None
        returns = reached / self._cycle_lengths
        self._count_visits(joined(self._workers.each(Anchors.exits, returns)))
        return self._halo.joined(self._workers.each(Anchors.occupancy, returns))

    def _begin(self, classes: Classes, goal: float) -> tuple[Classes, Solved]:
        for moves_left in range(TUNING.anchor_moves, -1, -1):
            self._eliminate()
            changes, self._cycle_lengths, rarity = self._cycles(classes, "costs")
            # A class's busiest state has at least the average share of time.
            rare = rarity > TUNING.rare_anchor * classes.sizes
            if not (moves_left and rare.any()):
                break
            anchors = np.where(rare, self._busiest(classes), classes.anchors)
            classes = classes.anchored_at(anchors, self._workers)
        self._workers.tell(Values.clear)
        return classes._replace(gains=np.zeros(len(changes))), Solved(changes)

    def _solve_recurrent(self, classes: Classes, goal: float) -> Solved:
        self._solve(call(Eliminator.carry_residual, "potential", everywhere=True), "residual")
        return Solved(self._cycles(classes, "residual")[0])

    def _solve_transient(self, classes: Classes, target: Table, goal: float) -> Solved:
        self._solve(call(Eliminator.carry_residual, target, everywhere=False), "residual")
        return Solved(np.empty(0))

    def _analyse(self, which: Sequence[int]) -> list[Analysis]:
        common = self._border.states, self._by_blocks, self._rival
        (sources, targets), edges = self._cut, self._edges
        return self._workers.ask(
            {w: call(Planner.analyse, sources[edges[w]], targets[edges[w]], *common) for w in which}
        )

    def _add_merges(self, which: Sequence[int]) -> None:
        for merges in self._by_level():
            hosted = (each for each in merges if each.host in which)
            self._workers.post({m.host: call(Planner.add_merge, *m.layout) for m in hosted})

    def _predict(self, analyses: list[Analysis]) -> Forecast:
        work, sizes = sum(each.work for each in analyses), [each.bytes for each in analyses]
        for merge in self._merges:
            structure = merging(*merge.layout)
            work += structure.work.sum()
            sizes[merge.host] += structure.nbytes + 16 * len(merge.sent) ** 2  # in transit too
        by_machine: dict[str, float] = defaultdict(float)
        demands = []
        for each, size in zip(analyses, sizes, strict=True):
            by_machine[each.machine] += size
            demands.append((by_machine[each.machine], TUNING.usable_memory * each.available))
            demands.append((size + each.resident, self._memory_limit or np.inf))
        return Forecast(work, sizes, *max(demands, key=lambda pair: pair[0] / max(pair[1], 1)))

    def _eliminate(self) -> None:
        workers, replaced = self._workers, sorted(self._unplanned)
        self._analyse(replaced)
        self._add_merges(replaced)
        weights = np.concatenate(workers.each(Planner.cut_weights)) if self._merges else np.empty(0)
        resend = bool(replaced)
        self._up(
            {w: call(Eliminator.eliminate, weights[e], resend) for w, e in enumerate(self._edges)},
            lambda stage, summary: call(Eliminator.merge, stage, summary),
        )
        self._unplanned.clear()
        self._down("costs")

    def _solve(self, first: Call[Floats | None], mode: Mode) -> None:
        self._up(
            dict.fromkeys(self._workers.everyone, first),
            lambda stage, values: call(Eliminator.carry, stage, mode, values),
        )
        self._down(mode)

    def _up(self, first: Mapping[int, Call[Any]], then: Callable[[int, Any], Call[Any]]) -> None:
        """Stage 0 everywhere, then the merges level by level. A worker's last stage replies."""
        sent = dict(zip(first, self._workers.ask(first), strict=True))
        for merges in self._by_level():
            calls = {each.host: then(each.level, sent.pop(each.sender)) for each in merges}
            sent |= zip(calls, self._workers.ask(calls), strict=True)

    def _down(self, mode: Mode) -> None:
        inherited: dict[int, Any] = defaultdict(lambda: None)
        for merges in reversed(self._by_level()):
            calls = {
                each.host: call(Eliminator.split, each.level, mode, inherited.pop(each.host, None))
                for each in merges
            }
            inherited |= zip(
                (each.sender for each in merges), self._workers.ask(calls), strict=True
            )
        workers = self._workers
        workers.post({w: call(Eliminator.substitute, mode, inherited[w]) for w in workers.everyone})

    def _by_level(self) -> list[list[Merge]]:
        levels = range(1, self._border.levels + 1)
        return [[each for each in self._merges if each.level == level] for level in levels]

    def _cycles(self, classes: Classes, mode: Mode) -> list[Floats]:
        """By class: the change of its gain, the length of a cycle, and the anchor's rarity."""
        self._halo.refresh("solution")
        numbers, *figures = joined(self._workers.each(Anchors.cycles, mode))
        return [classes.collect([ByClass(numbers, each)]) for each in figures]

    def _count_visits(self, entering: Entering) -> None:
        self._solve(call(Eliminator.carry_entries, *entering), "visits")

    def _busiest(self, classes: Classes) -> Ints:
        self._count_visits(joined(self._workers.each(Anchors.exits, np.ones(len(classes.anchors)))))
        busiest = joined(self._workers.each(Anchors.busiest))
        return busiest.states[best_of_each(busiest.classes, busiest.time)]
