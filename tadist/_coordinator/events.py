"""What a run tells its listeners: the progress display, the log and the metrics."""

from collections.abc import Callable
from dataclasses import dataclass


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


Event = Notice | Started | RoundFinished
Listener = Callable[[Event], None]
