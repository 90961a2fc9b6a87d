"""Ratios that become known one link at a time."""

from collections.abc import Sequence

import numpy as np

from tadist._arrays import Longs
from tadist._paper.observations import Ratios


class LinkBook:
    def __init__(self) -> None:
        self._cells: list[tuple[int, int, int, float]] = []
        self._ratios: Ratios | None = None

    def add(
        self, state: int, successor: int, first_choice: int, likelihoods: Sequence[float]
    ) -> dict[int, int]:
        """Enter a new link. Returns the cell of each action, by position, that can take it."""
        cells = {}
        for action, likelihood in enumerate(likelihoods):
            if likelihood > 0:
                cells[action] = len(self._cells)
                self._cells.append((state, successor, first_choice + action, likelihood))
        self._ratios = None
        return cells

    def keys(self, states: int) -> Longs:
        return self.ratios.keys(states) if self._cells else np.zeros(0, np.int64)

    @property
    def ratios(self) -> Ratios:
        if self._ratios is None:
            self._ratios = Ratios.from_cells(*np.array(self._cells, float).reshape(-1, 4).T)
        return self._ratios
