"""Where a policy can lead, by the transitions that are known to happen."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from tadist._arrays import Flags, Floats
from tadist._learning.cells import Cells
from tadist._sampling.choices import START


class Reach:
    """Guesses play no part here, so none can hide a trap. Flags are by state."""

    def __init__(self, cells: Cells, share: Floats) -> None:
        taken, size = share[cells.choice] > 0, len(cells.states)
        self._from, self._to = cells.choices.owner[cells.choice[taken]], cells.successor[taken]
        self._graph = csr_array((np.ones(len(self._to)), (self._from, self._to)), (size, size))

    @cached_property
    def reached(self) -> Flags:
        found = breadth_first_order(self._graph, START, return_predecessors=False)
        return np.bincount(found, minlength=self._graph.shape[0]) > 0

    @cached_property
    def kept(self) -> Flags:
        """Whether it is reached, and lies in a class of states that is never left."""
        source, target = self._label[self._from], self._label[self._to]
        return self.reached & ~np.isin(self._label, source[source != target])

    def classes(self, counted: Flags) -> int:
        """How many such classes have one of these states."""
        return len(np.unique(self._label[self.kept & counted]))

    @cached_property
    def _label(self) -> np.ndarray:
        return connected_components(self._graph, connection="strong")[1]
