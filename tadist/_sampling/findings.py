"""What the data say of a policy, and how that is told to the user."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from tadist._algorithms.method import Outcome
from tadist._arrays import Flags, Floats, Longs
from tadist._model.labels import shown
from tadist._model.model import Model, named_states
from tadist._model.rows import join_parts
from tadist._sampling.choices import Choices
from tadist._wording import counted

_NAMED_IN_JSON = 100
_NAMED_IN_TEXT = 3


@dataclass(frozen=True, kw_only=True)
class Findings:
    """In the sign of costs. Arrays are by state unless marked."""

    eta: float
    interval: tuple[float, float] | None  # of 95%, for eta
    potential: Floats  # NaN where there is no estimate
    visited: Flags
    unclear: Flags
    unsupported: Flags  # by choice: the data cannot speak for it
    gain: Floats | None = None  # if it is not eta everywhere
    stationary: Floats | None = None
    cautions: list[str] = field(default_factory=list)
    uncovered: dict[str, Flags] = field(default_factory=dict)  # a caution -> its states
    suspects: dict[str, Flags] = field(default_factory=dict)  # a caution -> its choices

    def ending_in(self, is_end: Flags, choices: Choices) -> "Findings":
        """A goal or a terminal state is never left, and yet all is known of it."""
        if not is_end.any():
            return self
        potential = np.where(is_end, 0.0, self.potential)
        return replace(
            self,
            potential=potential,
            gain=potential,
            visited=self.visited | is_end,
            unsupported=self.unsupported & ~is_end[choices.owner],
        )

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
        suspects = self.suspects | {"The data cannot speak for {}.": self.unsupported}
        cautions = [
            sentence.format(f"state{'s' * (len(found) > 1)} {named_states(model, found)}")
            for sentence, flags in self.uncovered.items()
            if len(found := np.flatnonzero(flags))
        ]
        cautions += [
            sentence.format(_listed(model, choices, found))
            for sentence, flags in suspects.items()
            if len(found := np.flatnonzero(flags & decisive))
        ]
        figures = {
            "eta_interval": self.interval and sorted(sign * end for end in self.interval),
            "unvisited_states": int(np.sum(~self.visited[:size])),
            "undecided_states": int(np.sum(self.unclear & self.visited)),
            "unsupported_actions": len(unsupported),
            "unsupported": _labelled(model, choices, unsupported[:_NAMED_IN_JSON]),
            "cautions": self.cautions + cautions,
        }
        return Outcome(
            status=status,
            eta=eta,
            gain=np.full(size, eta) if self.gain is None else sign * self.gain[:size],
            potential=sign * self.potential[:size] + 0.0,
            stationary=self.stationary,
            transitions=transitions,
            details=details | figures,
        )


def _labelled(model: Model, choices: Choices, which: Longs) -> list[dict[str, Any]]:
    part = join_parts(part for _, part in model.storage.action_chunks())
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
