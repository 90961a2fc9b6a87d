"""The coordinator's map of who needs whose values."""

from collections.abc import Sequence

import numpy as np

from tadist._arrays import Ints
from tadist._exchange.group import Team


class Halo:
    def __init__(self, team: Team, home: Ints, halos: Sequence[Ints]) -> None:
        self.team = team
        self.home = home  # each state's worker
        wanted = np.unique(np.concatenate(halos))
        by_worker = np.argsort(home[wanted], kind="stable")
        self.exported = np.split(
            wanted[by_worker], np.searchsorted(home[wanted[by_worker]], range(1, team.size))
        )
        place = np.empty(len(wanted), np.int64)
        place[by_worker] = np.arange(len(wanted))
        self._places = [place[np.searchsorted(wanted, halo)] for halo in halos]

    def route(self, exports: Sequence[np.ndarray]) -> list[np.ndarray]:
        """From each worker's values on its exported states, each worker's values on its halo."""
        joined = np.concatenate(exports, axis=-1)
        return [joined.take(places, axis=-1) for places in self._places]

    def share(self, *names: str) -> None:
        """Bring the halos of these tables of `Values` up to date."""
        if self.team.size == 1:
            return
        replies = self.team.broadcast("exact.values.export", names=list(names))
        routed = self.route([reply["values"] for reply in replies])
        self.team.call(
            "exact.values.receive",
            {worker: {"names": list(names), "values": each} for worker, each in enumerate(routed)},
        )
