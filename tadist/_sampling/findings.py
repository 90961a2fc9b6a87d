"""What the data say of a policy, and how that is told to the user."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from tadist._algorithms.method import Outcome
from tadist._arrays import Flags, Floats, Longs
from tadist._model.labels import shown
from tadist._model.model import Model
from tadist._sampling.observations import Choices
from tadist._wording import counted

_NAMED_IN_JSON = 100
_NAMED_IN_TEXT = 3


@dataclass(frozen=True, kw_only=True)
class Findings:
    """In the sign of costs. Arrays are by state unless marked."""

    eta: float
    half_width: float  # of eta's 95% interval; infinite if the data give none
    potential: Floats  # NaN where there is no estimate
    visited: Flags
    unclear: Flags
    unsupported: Flags  # by choice: the data cannot speak for it
    stationary: Floats | None = None
    cautions: list[str] = field(default_factory=list)
    suspects: dict[str, Flags] = field(default_factory=dict)  # a caution -> its choices

    def outcome(
        self,
        model: Model,
        choices: Choices,
        *,
        sign: float,
        status: str,
        transitions: int,
        details: dict[str, Any],
    ) -> Outcome:
        """For the states of `model`, which come first in the arrays."""
        eta, size = sign * self.eta, len(model)
        # Unvisited states are counted apart, and a state with one action has no decision.
        decisive = (self.visited & (choices.counts > 1))[choices.owner]
        unsupported = np.flatnonzero(self.unsupported & decisive)
        suspects = {"The data cannot speak for {}.": self.unsupported} | self.suspects
        cautions = [
            sentence.format(_listed(model, choices, found))
            for sentence, flags in suspects.items()
            if len(found := np.flatnonzero(flags & decisive))
        ]
        bounded = np.isfinite(self.half_width)
        figures = {
            "eta_interval": [eta - self.half_width, eta + self.half_width] if bounded else None,
            "unvisited_states": int(np.sum(~self.visited[:size])),
            "undecided_states": int(np.sum(self.unclear & self.visited)),
            "unsupported_actions": len(unsupported),
            "unsupported": _labelled(model, choices, unsupported[:_NAMED_IN_JSON]),
            "cautions": self.cautions + cautions,
        }
        return Outcome(
            status=status,
            eta=eta,
            gain=np.full(size, eta),
            potential=sign * self.potential[:size],
            stationary=self.stationary,
            transitions=transitions,
            details=details | figures,
        )


def _labelled(model: Model, choices: Choices, which: Longs) -> list[dict[str, Any]]:
    ((_, part),) = model.storage.action_chunks()
    labels = {
        "state": model.states.take(choices.owner[which]),
        "action": part.actions.take(part.action_code[which]),
    }
    return pa.table(labels).to_pylist()


def _listed(model: Model, choices: Choices, which: Longs) -> str:
    named = _labelled(model, choices, which[:_NAMED_IN_TEXT])
    text = ", ".join(f"action {shown(c['action'])} in state {shown(c['state'])}" for c in named)
    others = len(which) - len(named)
    return f"{text} and {counted(others, 'other')}" if others else text
