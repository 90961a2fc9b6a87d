"""What Algorithm 2 needs from a way to improve policies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

import pyarrow as pa

from tadist._arrays import Floats, Ints
from tadist._core.job import Job
from tadist._exchange.group import WorkerGroup
from tadist._graph.partition import Partition
from tadist._model.model import Model


class CannotContinueError(Exception):
    """A method has met a limit. The run ends as `stopped`, with this message as its reason."""


class Limits(NamedTuple):
    """What is left for a visit."""

    rounds: float
    seconds: float
    target: float  # as a cost


class Round(NamedTuple):
    """Work worth a checkpoint: an improvement, or a longer sample path."""

    policy: Ints
    changed: int  # states with a new action
    eta: float  # in the user's sign
    gap: float | None = None


class Visit(NamedTuple):
    """Algorithm 1, on one block or on all."""

    rounds: list[Round]
    is_finished: bool  # it ended on an unchanged policy


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The final policy's figures, in the user's sign."""

    status: str
    eta: float
    gain: Floats
    potential: Floats
    lower_bound: float | None = None
    upper_bound: float | None = None
    gap: float | None = None
    stationary: Floats | None = None
    transitions: int | None = None
    reason: str | None = None
    block_seconds: list[float] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # further keys of the JSON result
    # Makes the policy table, without coordinates, if that has more than one row for some states.
    table: Callable[[], pa.Table] | None = None
    # Where a run has discovered states: the model that has them, and the policy in its order.
    model: Model | None = None
    policy: Ints | None = None
    full_policy: object = None  # such a policy itself: a `Randomised`, or a horizon's `StepPlan`


class Method(Protocol):
    """A method owns the current policy and tells the workers what to do.

    A lost worker or an interrupt can cut any call short. It is then made again after `load`, so
    a method takes a new policy only once nothing can fail.
    """

    kernels: ClassVar[Sequence[str]]  # the modules of those that it and its workers need

    def __init__(self, job: Job, partition: Partition, workers: WorkerGroup) -> None: ...

    def load(self, which: Sequence[int]) -> None:
        """Give these started, empty workers their blocks: all at first, later the replaced ones."""

    def begin(self) -> Round:
        """Find eta for the policy that the run starts or resumes from."""

    def visit(self, block: int | None, limits: Limits) -> Visit:
        """Have the worker of `block` run Algorithm 1 on it; for None, all workers on theirs."""

    def can_stop(self) -> bool:
        """Whether the target is reached, or the method needs or can afford no further visit."""

    def reconsider(self) -> bool:
        """All blocks are unchanged: return True to have them looked at again, more closely."""

    def finish(self) -> Outcome: ...

    def saved_state(self) -> dict[str, Any]:
        """What a resumed run needs besides the policy."""
