"""What a run tells its listeners: the progress display, the log and the metrics."""

from collections.abc import Callable
from dataclasses import dataclass

from tadist._wording import counted


@dataclass(frozen=True)
class Notice:
    """Something the user should know, in a sentence."""

    text: str


@dataclass(frozen=True)
class Started:
    """The blocks are decided, and the workers are about to get them."""

    states: int
    partitions: int
    backend: str
    workers: int


@dataclass(frozen=True)
class RoundFinished:
    """The first policy of a run (round 0) or a later one has been evaluated."""

    round: int
    block: int | None  # None for all
    eta: float
    gap: float | None  # how far eta can be from the optimum, where that is known
    changed: int
    restarts: int
    seconds: float  # since the run started or resumed
    phase_seconds: dict[str, float]  # totals so far
    bytes_sent: int  # total so far

    def describe(self) -> str:
        parts = [
            f"round {self.round}",
            "" if self.block is None else f"block {self.block}",
            f"eta {self.eta:.12g}",
            "" if self.gap is None else f"gap {self.gap:.2g}",
            f"{self.changed:,} changed",
            counted(self.restarts, "restart") if self.restarts else "",
        ]
        return "  ".join(filter(None, parts))


Event = Notice | Started | RoundFinished
Listener = Callable[[Event], None]
