"""Algorithm 1 of the paper, which a block's worker runs by itself."""

import logging
from itertools import count
from typing import Protocol, TypeVar

from tadist._arrays import Longs

_Potentials = TypeVar("_Potentials")
LOG = logging.getLogger("tadist.algorithms")


class Block(Protocol[_Potentials]):
    """The states S_1, whose actions may change, and a stand-in for the rest of the model."""

    name: str

    @property
    def policy(self) -> Longs: ...

    def average_cost(self) -> float: ...

    def may_go_on(self, eta: float) -> bool:
        """False at a limit, or once the stand-in no longer serves."""

    def potentials(self, eta: float) -> _Potentials: ...

    def best_actions(self, potentials: _Potentials) -> Longs:
        """Where the current action is among the best, it stays."""

    def adopt(self, policy: Longs) -> None: ...


def algorithm_1(block: Block[_Potentials]) -> bool:
    """Time-aggregated policy iteration. Returns whether it ran to its end."""
    # (i) The first policy is the block's present one.
    for k in count():
        # (ii)(a) Calculate eta, by equation (4).
        eta = block.average_cost()
        LOG.info("Algorithm 1 on %s: iteration %d, eta %.12g as a cost", block.name, k, eta)
        if not block.may_go_on(eta):
            break
        # (ii)(b) Solve equation (14) for the potentials.
        potentials = block.potentials(eta)
        # (ii)(c) Minimise over each state's actions.
        policy = block.best_actions(potentials)
        # (iii) Exit if the policy is the same.
        if (policy == block.policy).all():
            return True
        block.adopt(policy)
    return False
