"""For models whose actions choose the route: sweeps that carry an improvement far.

They keep f - eta + P g <= g for the policy they end with, so it is no worse than the last.
"""

from functools import cached_property

from tadist._arrays import Ints, Longs
from tadist._blocks import bellman
from tadist._blocks.local_model import Share
from tadist._blocks.values import Values

_MOST_SWEEPS = 8


class Lookahead:
    def __init__(self, share: Share, values: Values) -> None:
        self._share = share
        self._values = values

    def gauss_seidel(self, choice: Longs) -> Longs:
        """The policy that `choice` leads on to. The worker's own values stay as they are."""
        share, choice = self._share, choice.copy()
        estimate = self._values.estimate()
        potential = estimate.potential.copy()
        gain = potential if share.discounted else estimate.gain.copy()
        estimate = estimate._replace(gain=gain, potential=potential)
        cyclic, acyclic = self._orders
        for sweep in range(_MOST_SWEEPS):
            order = cyclic[::-1].copy() if sweep % 2 else cyclic
            if not bellman.look_ahead(share.rows, choice, order, estimate, share.discounted):
                break
        bellman.look_ahead(share.rows, choice, acyclic, estimate, share.discounted)
        return choice

    @cached_property
    def _orders(self) -> tuple[Ints, Ints]:
        """The states on cycles; then, if there are others, all states, successors first."""
        found = self._share.all_components
        is_cyclic = found.is_cyclic
        if is_cyclic.all():
            return self._share.everything, found.order[:0]
        return found.order[is_cyclic[found.order]], found.order
