"""How far a run has come. A checkpoint is this, as a snapshot."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tadist._arrays import Ints
from tadist._exchange.snapshot import Snapshot


class HistoryEntry(NamedTuple):
    """The start of a run, or one policy improvement."""

    round: int
    block: int | None
    eta: float
    changed: int
    gap: float | None


@dataclass
class Progress:
    policy: Ints
    round: int = 0
    block: int = 0  # n of Algorithm 2
    unchanged: int = 0  # w of Algorithm 2
    block_changed: bool = False  # whether Algorithm 1 has changed block n so far
    restarts: int = 0
    history: list[HistoryEntry] = field(default_factory=list)
    method_state: dict[str, Any] = field(default_factory=dict)

    def to_snapshot(self) -> Snapshot:
        fields = {name: value for name, value in vars(self).items() if name != "method_state"}
        fields |= {f"method.{name}": value for name, value in self.method_state.items()}
        return Snapshot("progress", fields, self.round)

    @classmethod
    def from_snapshot(cls, snapshot: Snapshot) -> "Progress":
        fields = snapshot.fields
        return cls(
            policy=fields["policy"].astype(np.int32),
            round=fields["round"],
            block=fields["block"],
            unchanged=fields["unchanged"],
            block_changed=fields["block_changed"],
            restarts=fields["restarts"],
            history=[HistoryEntry(*entry) for entry in fields["history"]],
            method_state={
                name.removeprefix("method."): value
                for name, value in fields.items()
                if name.startswith("method.")
            },
        )
