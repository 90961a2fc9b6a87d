"""The budget, the workers and the random numbers of a run of Algorithm 3."""

from dataclasses import dataclass

from tadist._exchange.group import WorkerGroup
from tadist._graph.partition import Partition
from tadist._paper.observations import Behaviour, Knowledge
from tadist._paper.worker import Walk
from tadist._sampling.budget import Budget


@dataclass(frozen=True, kw_only=True)
class Setting:
    knowledge: Knowledge
    partition: Partition
    workers: WorkerGroup
    initial_state: int
    seed: int
    budget: Budget
    turns: int  # that Algorithm 2 takes to come round to the same block

    def walk(self, behaviour: Behaviour, start: int, used: int) -> Walk:
        """Random numbers follow from the seed and the transitions used so far."""
        return Walk(behaviour, start, [int(self.seed), int(used)])
