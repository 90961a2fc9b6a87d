"""What a worker reads off a pass of elimination, about the returns to each class's anchor."""

import numpy as np

from tadist._arrays import Floats
from tadist._blocks.classes import best_of_each
from tadist._blocks.local_model import Share
from tadist._blocks.values import Values
from tadist._evaluators.elimination.worker import EliminationWorker
from tadist._exchange.group import Fields


class Anchors:
    def __init__(self, share: Share, values: Values, elimination: EliminationWorker) -> None:
        self._share = share
        self._values = values
        self._passes = elimination

    def cycles(self, mode: str) -> Fields:
        """Equation (4) at each anchor: the sum over one return to it, divided by its length."""
        share, solution = self._share, self._values.solution
        chosen = share.choice[share.anchors]
        sources, targets, weights = share.transitions(share.anchors)
        index = np.searchsorted(share.anchors, sources)
        total, time = (np.bincount(index, weights * row[targets], len(chosen)) for row in solution)
        first_step = share.rows.cost[chosen] if mode == "costs" else self._passes.anchor_residual
        length = share.rows.duration[chosen] + time
        return {
            "classes": share.closed_class[share.anchors],
            "change": (first_step + total) / length,
            "length": length,
            "rarity": length / share.rows.duration[chosen],
        }

    def anchor_exits(self, scale: Floats) -> Fields:
        """The anchors' rows, each times its class's `scale`."""
        share = self._share
        sources, targets, weights = share.transitions(share.anchors)
        weights *= scale[share.closed_class[sources]]
        return {"states": share.names[targets], "weights": weights}

    def busiest(self) -> Fields:
        """In each class, the state with the most time in the last pass of visits."""
        share = self._share
        recurrent = np.flatnonzero(share.closed_class >= 0)
        number, spent = share.closed_class[recurrent], self._time_spent()[recurrent]
        most = np.zeros(number.max(initial=0) + 1)
        np.maximum.at(most, number, spent)
        top = np.flatnonzero(spent == most[number])
        top = top[best_of_each(number[top], spent[top])]
        return {"classes": number[top], "states": share.states[recurrent[top]], "time": spent[top]}

    def arrivals(self) -> Fields:
        share = self._share
        return {
            "classes": share.closed_class[share.anchors],
            "mass": self._passes.visits[share.anchors],
        }

    def occupancy(self, returns: Floats) -> Fields:
        share = self._share
        self._passes.visits[share.anchors] = returns[share.closed_class[share.anchors]]
        return {"time": share.numbering.outward(self._time_spent())}

    def _time_spent(self) -> Floats:
        return self._passes.visits * self._share.rows.duration[self._share.choice]
