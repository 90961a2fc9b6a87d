"""The options of a run. They are plain values, so a checkpoint stores them as they are."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from tadist._core.constraint import Constraint
from tadist._criteria.criterion import Criterion, Total, criterion_of
from tadist._criteria.horizon import Horizon
from tadist._errors import InputError
from tadist._model.labels import label_text
from tadist._wording import bytes_in

_DEFAULT_TOLERANCE = 1e-8

_CHOICES = {
    "schedule": ("parallel", "sequential"),
    "method": ("exact", "sample-path"),
    "evaluator": ("auto", "elimination", "iterative"),
    "estimator": ("pooled", "paper"),
    "sampling": ("path", "restart", None),
}
_LEAST_COUNTS = {"partitions": 1, "transitions": 1, "seed": 0, "max_rounds": 0, "horizon": 1}
_NOT_WITH_TOTAL = ("--discount", "--horizon", "--constraint")
_EXCLUDES = {
    "--total": _NOT_WITH_TOTAL,
    "--goal": _NOT_WITH_TOTAL,
    "--horizon": ("--constraint", "--exact", "--method sample-path"),
    "--constraint": ("--exact", "--method sample-path"),
    "--measure": ("--method sample-path",),
}
_RANGES = {
    "discount": ("from 0 to 1", lambda value: 0 <= value < 1),
    "tolerance": ("at least 0", lambda value: 0 <= value < math.inf),
    "time_limit": ("at least 0", lambda value: value >= 0),
    "memory_limit": ("above 0, in bytes or as a size such as 4GB", lambda value: value > 0),
    "target": ("finite", math.isfinite),
    "horizon": ("at most 10^15", lambda value: value <= 10**15),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `tadist.solve` for their meanings."""

    partitions: int | None = None
    schedule: str = "parallel"
    maximize: bool = False
    discount: float | None = None
    method: str = "exact"
    evaluator: str = "auto"
    estimator: str = "pooled"
    sampling: str | None = None
    ratios: bool = True
    transitions: int | None = None
    seed: int = 0
    tolerance: float | None = None
    max_rounds: int | None = None
    time_limit: float | None = None
    memory_limit: float | None = None
    target: float | None = None
    stationary: bool = False
    exact: bool = False
    total: bool = False
    goal: Sequence[str] = ()
    horizon: int | None = None
    terminal_cost: str | None = None
    measures: Sequence[str] = ()
    constraints: Sequence[str] = ()

    def __post_init__(self) -> None:
        self._normalise()
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                self._refuse(name, " or ".join(filter(None, choices)))
        for name, least in _LEAST_COUNTS.items():
            value = getattr(self, name)
            is_left_out = value is None and getattr(Options, name) is None
            if not (is_left_out or (isinstance(value, Integral) and int(value) >= least)):
                self._refuse(name, f"a whole number, at least {least}")
        for name, (wanted, holds) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and holds(value)):
                self._refuse(name, wanted)
        if not isinstance(self.ratios, bool):
            self._refuse("ratios", "True or False")
        if self.exact and self.method != "exact":
            raise InputError("--exact computes in fractions, so it cannot go with sample paths")
        self._refuse_clashes()
        for each in self.constraints:
            Constraint.parse(each)

    def _normalise(self) -> None:
        """Lists become tuples of text, and each criterion gets one spelling."""
        changes: dict[str, object] = {}
        for name in ("goal", "measures", "constraints"):
            given = getattr(self, name)
            given = () if given is None else given
            is_one = isinstance(given, str) or not isinstance(given, Iterable)
            changes[name] = tuple(map(label_text, [given] if is_one else given))
        if isinstance(self.memory_limit, str) and (size := bytes_in(self.memory_limit)):
            changes["memory_limit"] = size
        is_undiscounted = isinstance(self.discount, Real) and self.discount == 1
        if is_undiscounted:
            changes["discount"] = None
        is_implied = bool(changes["goal"]) or (is_undiscounted and self.horizon is None)
        changes["total"] = bool(self.total) or is_implied
        for name, value in changes.items():
            object.__setattr__(self, name, value)

    def _refuse_clashes(self) -> None:
        given = {
            "--goal" if self.goal else "--total": self.total,
            "--discount": self.discount is not None,
            "--horizon": self.horizon is not None,
            "--constraint": self.constraints,
            "--measure": self.measures,
            "--exact": self.exact,
            "--method sample-path": self.method != "exact",
        }
        for flag, excluded in _EXCLUDES.items():
            for other in filter(given.get, excluded if given.get(flag) else ()):
                raise InputError(
                    f"{flag} and {other} exclude each other; {flag} goes with none of "
                    f"{', '.join(excluded)}"
                )
        if self.terminal_cost is not None and self.horizon is None:
            raise InputError("--terminal-cost needs --horizon T")

    def _refuse(self, name: str, wanted: str) -> None:
        raise InputError(f"{name.replace('_', ' ')} must be {wanted}, not {getattr(self, name)!r}")

    @property
    def gap_allowed(self) -> float:
        """Relative to each state's own gain."""
        return _DEFAULT_TOLERANCE if self.tolerance is None else self.tolerance

    @property
    def parsed_constraints(self) -> list[Constraint]:
        return [Constraint.parse(each) for each in self.constraints]

    @property
    def measure_names(self) -> list[str]:
        """Of the constraints and the measures, each once."""
        return [*dict.fromkeys([*(each.name for each in self.parsed_constraints), *self.measures])]

    @property
    def criterion(self) -> Criterion:
        sign = -1.0 if self.maximize else 1.0
        if self.total:
            return Total(sign)
        if self.horizon is not None:
            discount = None if self.discount is None else float(self.discount)
            return Horizon(sign, int(self.horizon), discount, self.terminal_cost)
        return criterion_of(self.maximize, self.discount)

    @property
    def sign(self) -> float:
        return self.criterion.sign

    @property
    def target_cost(self) -> float:
        return -math.inf if self.target is None else self.sign * self.target
