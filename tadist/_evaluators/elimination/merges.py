"""The border solved exactly: the workers' summaries merge in pairs, on the workers."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from tadist._arrays import Floats, FloatTable, Ints
from tadist._evaluators.elimination.border import Merge
from tadist._evaluators.elimination.elimination import Elimination, Mode
from tadist._evaluators.elimination.structure import merging
from tadist._evaluators.elimination.worker import Eliminator
from tadist._exchange.group import Call, WorkerGroup, call
from tadist._exchange.snapshot import Parcel

_OWN, _SENT = 0, 1


class Merges:
    """The coordinator's side. A pass goes up the levels and down again."""

    def __init__(self, workers: WorkerGroup, merges: Sequence[Merge]) -> None:
        self._workers = workers
        levels = sorted({each.level for each in merges})
        self._levels = [[each for each in merges if each.level == level] for level in levels]
        self._unprepared = set(workers.everyone)

    def restore(self, replaced: Sequence[int]) -> None:
        self._unprepared.update(replaced)

    def solve(self, mode: Mode, reduction: float) -> str | None:
        if mode == "costs":
            for merges in self._levels:
                hosted = (each for each in merges if each.host in self._unprepared)
                self._workers.post({m.host: call(Merger.add, m.level, *m.layout) for m in hosted})
            begin = call(Merger.summary, resend=bool(self._unprepared))
            self._up(begin, lambda level, sent: call(Merger.merge, level, sent))
            self._unprepared.clear()
        else:
            self._up(
                call(Merger.carried), lambda level, sent: call(Merger.carry, level, mode, sent)
            )
        border: dict[int, Any] = defaultdict(lambda: None)
        for merges in reversed(self._levels):
            calls = {
                m.host: call(Merger.split, m.level, mode, border.pop(m.host, None)) for m in merges
            }
            border |= zip((each.sender for each in merges), self._workers.ask(calls), strict=True)
        everyone = self._workers.everyone
        self._workers.post({w: call(Eliminator.substitute, mode, border[w]) for w in everyone})
        return None

    def _up(self, first: Call[Any], then: Callable[[int, Any], Call[Any]]) -> None:
        """Only a worker's last merge replies with data, which is for the next merge's host."""
        everyone = self._workers.everyone if self._levels else ()
        sent = dict(enumerate(self._workers.ask(dict.fromkeys(everyone, first))))
        for merges in self._levels:
            calls = {each.host: then(each.level, sent.pop(each.sender)) for each in merges}
            sent |= zip(calls, self._workers.ask(calls), strict=True)


class Merger:
    """The merges that one worker hosts. Stage 0 is its own interior, and stage k its level k."""

    def __init__(self, eliminator: Eliminator) -> None:
        self._eliminator = eliminator
        self._stages = [eliminator.interior]
        self._changed = False  # whether the stage below has a new summary

    def add(self, stage: int, pivots: int, size: int, children: list[Ints]) -> None:
        self._stages[stage:] = [
            Elimination(merging(pivots, size, children), self._eliminator.threads)
        ]

    def summary(self, resend: bool) -> Parcel | None:
        self._changed = self._eliminator.has_new_summary or resend
        return self._summary(0)

    def merge(self, stage: int, sent: Parcel | None) -> Parcel | None:
        merged = self._stages[stage]
        if self._changed:
            merged.set_child_summary(_OWN, self._stages[stage - 1].summary)
        if sent:
            merged.set_child_summary(_SENT, sent.content)
        self._changed = bool(merged.update()[-1])
        return self._summary(stage)

    def carried(self, stage: int = 0) -> Floats | None:
        return self._stages[stage].remaining_values[0] if stage == len(self._stages) - 1 else None

    def carry(self, stage: int, mode: Mode, values: Floats) -> Floats | None:
        merged = self._stages[stage]
        merged.values[:] = 0
        merged.values[0, merged.child_vertices(_OWN)] = self._stages[stage - 1].remaining_values[0]
        merged.values[0, merged.child_vertices(_SENT)] += values
        merged.carry_up(transposed=mode == "visits")
        return self.carried(stage)

    def split(self, stage: int, mode: Mode, border: FloatTable | None) -> FloatTable:
        """Solve in a merge. Returns the values on the border of the worker that sent to it."""
        merged = self._stages[stage]
        merged.substitute(mode, border)
        self._stages[stage - 1].remaining_values[:] = merged.values[:, merged.child_vertices(_OWN)]
        return merged.values[:, merged.child_vertices(_SENT)]

    def _summary(self, stage: int) -> Parcel | None:
        summary, is_last = self._stages[stage].summary, stage == len(self._stages) - 1
        return (
            Parcel(summary, summary.nbytes) if is_last and self._changed and len(summary) else None
        )
