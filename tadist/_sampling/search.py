"""What the two estimators share: their budget, their workers and the shape of a search."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from tadist._arrays import Ints
from tadist._exchange.group import WorkerGroup
from tadist._graph.partition import Partition
from tadist._sampling.findings import Findings
from tadist._sampling.observations import Behaviour, Knowledge
from tadist._sampling.worker import Walk

_FIRST_DIVISOR = 32  # of the budget, for the first look
_SHORTEST_PATH = 1000


@dataclass(frozen=True, kw_only=True)
class Setting:
    knowledge: Knowledge
    partition: Partition
    workers: WorkerGroup
    initial_state: int
    seed: int
    budget: int
    turns: int  # that Algorithm 2 takes to come round to the same block
    longest_path: int  # of one round, so that limits and checkpoints come round in seconds

    def first_length(self, paths: int = 1) -> int:
        return min(max(self.budget // (_FIRST_DIVISOR * paths), _SHORTEST_PATH), self.longest_path)

    def walk(self, behaviour: Behaviour, start: int, used: int, *path: int) -> Walk:
        """Random numbers follow from the seed, the transitions used so far and the path."""
        return Walk(behaviour, start, [int(self.seed), int(used), *path])


class Step(NamedTuple):
    """One pass through step (ii) of Algorithm 1."""

    changed: int  # states with a new action
    is_round: bool  # it did work worth a checkpoint


class Search(ABC):
    """Improves `policy` from paths. A method that fails half-way leaves the search as it was."""

    policy: Ints

    @abstractmethod
    def __init__(self, setting: Setting, policy: Ints, saved: dict[str, Any]) -> None: ...

    @abstractmethod
    def estimate(self) -> tuple[float, float]:
        """The average cost as far as it is known now, and the half-width of its interval."""

    @abstractmethod
    def begin(self) -> None:
        """Take the first path, unless the run is resumed."""

    @abstractmethod
    def step(self, block: int | None) -> Step: ...

    @abstractmethod
    def lengthen(self) -> bool:
        """Ask for longer paths if a decision is unclear and the budget allows."""

    def is_spent(self) -> bool:
        """Whether no further step may be taken."""
        return False

    @abstractmethod
    def findings(self, stationary: bool) -> tuple[Findings, int]:
        """Those of the final policy, and the transitions used in all."""

    @abstractmethod
    def saved(self) -> dict[str, Any]: ...
