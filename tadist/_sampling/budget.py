"""How many transitions a run may take, and how many at a time."""

from typing import NamedTuple

from tadist._core.options import Options
from tadist._model.model import Model
from tadist._model.simulator import SimulatedModel

_FIRST_DIVISOR = 32
_FEWEST_ROUNDS = 8  # so that a crash loses little of a slow simulator's work
_SHORTEST_ROUND = 1000


class Budget(NamedTuple):
    total: int
    longest_round: int  # so that limits and checkpoints come round in seconds

    @classmethod
    def of(cls, model: Model, options: Options) -> "Budget":
        if isinstance(model, SimulatedModel):
            return cls(int(options.transitions or 1_000_000), 1 << 21)
        return cls(int(options.transitions or 50_000_000), 1 << 26)

    def first_round(self, paths: int = 1) -> int:
        return min(max(self.total // (_FIRST_DIVISOR * paths), _SHORTEST_ROUND), self.longest_round)

    def round_end(self, used: int) -> int:
        """Of the round that goes on from `used` transitions. Each doubles the data, at first."""
        end = self.first_round()
        longest = min(max(self.total // _FEWEST_ROUNDS, end), self.longest_round)
        while end <= used and end < longest:
            end *= 2
        return end if end > used else used + longest - (used - end) % longest
