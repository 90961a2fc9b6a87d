"""Every observed transition, counted: what the pooled estimator keeps."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tadist._arrays import Flags, FloatTable
from tadist._sampling.observations import Path, Ratios

_KEYS = ("state", "successor", "choice", "ratio")
_SAVED = ("state", "successor", "choice", "ratio", "moments")  # a checkpoint's names: never rename


class Tally(NamedTuple):
    """The links that were observed, under whatever policies."""

    ratios: Ratios
    moments: FloatTable  # rows by cell: the count, the sum of costs, the sum of their squares

    @classmethod
    def empty(cls) -> "Tally":
        return cls(Ratios.from_cells(*np.zeros((4, 0))), np.zeros((3, 0)))

    @classmethod
    def of(cls, paths: Iterable[Path]) -> "Tally":
        ratios, moments = cls.empty()
        for ratios, cell, cost in paths:
            if len(ratios.link) > moments.shape[1]:
                moments = np.pad(moments, ((0, 0), (0, len(ratios.link) - moments.shape[1])))
            np.add.at(moments[0], cell, 1.0)
            np.add.at(moments[1], cell, cost)
            np.add.at(moments[2], cell, cost * cost)
        return cls(ratios, moments).observed()

    @classmethod
    def merged(cls, parts: Sequence[Mapping[str, Any]]) -> "Tally":
        """The sum of some tallies' `fields`, added in their order and sorted by link."""
        state, successor, choice, ratio, moments = (
            np.concatenate([part[name] for part in parts], axis=-1) for name in (*_KEYS, "moments")
        )
        order = np.lexsort((choice, successor, state))
        is_new = np.diff(choice[order], prepend=-1) | np.diff(successor[order], prepend=-1)
        first = np.flatnonzero(is_new)
        ratios = Ratios.from_cells(
            *(key[order[first]] for key in (state, successor, choice, ratio))
        )
        return cls(ratios, np.add.reduceat(moments[:, order], first, axis=1))

    def fields(self) -> dict[str, Any]:
        return {name: getattr(self.ratios, name) for name in _KEYS} | {"moments": self.moments}

    def saved(self) -> dict[str, Any]:
        cells = self.ratios
        values = cells.state, cells.successor, cells.choice, cells.ratio, self.moments
        return dict(zip(_SAVED, values, strict=True))

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Tally":
        *cells, moments = (saved[name] for name in _SAVED)
        return cls(Ratios.from_cells(*cells), moments)

    def observed(self) -> "Tally":
        link = self.ratios.link
        return self.take(np.bincount(link, self.moments[0])[link] > 0)

    def take(self, cells: Flags) -> "Tally":
        return Tally(self.ratios.take(cells), np.ascontiguousarray(self.moments[:, cells]))
