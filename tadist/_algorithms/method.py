"""What the coordinator needs from a way to evaluate and improve policies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from tadist._arrays import Floats, Ints
from tadist._proof.certificate import Bounds

if TYPE_CHECKING:
    from tadist._core.job import Job
    from tadist._exchange.group import Team
    from tadist._graph.partition import Partition


class CannotContinueError(Exception):
    """A method has met a limit. The run ends as `stopped`, with this message as its reason."""


@dataclass(frozen=True)
class Step:
    """One pass through step (ii) of Algorithm 1."""

    changed: int  # states with a new action
    settled: bool  # nothing more to gain here, so Algorithm 1 ends
    is_round: bool  # it did work worth a checkpoint


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The final policy's figures, in the user's sign."""

    status: str
    eta: float
    gain: Floats
    potential: Floats  # the values, in a discounted run
    lower_bound: float | None = None
    upper_bound: float | None = None
    bounds: Bounds | None = None  # by state, as costs
    stationary: Floats | None = None
    transitions: int | None = None
    reason: str | None = None
    block_seconds: list[float] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # further keys of the JSON result


class Method(Protocol):
    """A method owns the current policy and tells the workers what to do.

    `step`, `finish` and `evaluate` may be cut short by a lost worker or an interrupt. They are
    then called again after `load`, so they change the method's state only once they cannot fail.
    """

    service: ClassVar[str]  # its workers' class, as `Host` names it
    policy: Ints

    def __init__(self, job: "Job", partition: "Partition", team: "Team") -> None: ...

    @property
    def eta(self) -> float:
        """Of `policy`, in the user's sign."""

    @property
    def gap(self) -> float | None: ...

    @staticmethod
    def load_kernels(on_compile: Callable[[], None]) -> None:
        """Compile or load in this process, before any worker does."""

    def load(self, workers: Sequence[int]) -> None:
        """Give these started, empty workers their blocks: all at first, later the replaced ones."""

    def evaluate(self) -> None:
        """Find `eta` for the policy that the run starts or resumes from."""

    def step(self, block: int | None) -> Step:
        """Improve the policy on one block or, for None, on all; then bring `eta` up to date."""

    def is_finished(self) -> bool:
        """Whether the target is reached, or the method needs or can afford no further step."""

    def reconsider(self) -> bool:
        """All blocks are unchanged: return True to have them looked at again, more closely."""

    def finish(self) -> Outcome: ...

    def saved_state(self) -> dict[str, Any]:
        """Snapshot fields that a resumed run needs besides the policy."""
