"""Which points a sweep has, and the job for each."""

import inspect
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from tadist._api.launch import new_job, terminal_name
from tadist._core.job import Job
from tadist._core.options import Options
from tadist._errors import InputError
from tadist._formats.files import absolute
from tadist._formats.load import load
from tadist._model.model import Model
from tadist._reuse import Leftovers
from tadist._sweep.source import Source
from tadist._wording import assigned

_OPTIONS = {each.name for each in fields(Options)}
_READING = set(inspect.signature(load).parameters) - {"spec"}
_SETTINGS = _OPTIONS | _READING | {"partitioner", "initial_policy"}
_VARIABLE = _OPTIONS - {"goal", "measures", "constraints", "terminal_cost", "maximize"}
_SAMPLING = {"seed", "transitions", "estimator", "sampling", "ratios"}
_BOUND = re.compile(r"(?<=[<>]=)\s*([^\W\d]\w*)\s*$")  # a name in the place of a number


class Plan:
    """`values` are varied, `fixed` go to the model as they are, and `settings` are options."""

    def __init__(
        self,
        source: Source,
        values: Mapping[str, Iterable[Any]],
        fixed: dict[str, Any],
        settings: dict[str, Any],
    ) -> None:
        self.source, self.settings = source, _with_absolute_paths(settings)
        self.fixed = {name: _builtin(each) for name, each in fixed.items()}
        self.values = {name: [*map(_builtin, each)] for name, each in values.items()}
        if not self.values:
            raise InputError("nothing is varied; give a parameter's values, as in load=[0.5, 0.9]")
        if empty := [name for name, each in self.values.items() if not each]:
            raise InputError(f"{empty[0]} has no values")
        combinations = product(*self.values.values())
        self.points = [dict(zip(self.values, each, strict=True)) for each in combinations]
        self._places = np.array([*product(*map(_ranks, self.values.values()))])
        given = settings.get("constraints") or ()
        self._constraints = [given] if isinstance(given, str) else [*map(str, given)]
        bounds = {found[1] for found in map(_BOUND.search, self._constraints) if found}
        # A name that the model declares is the model's, even if an option has that name too.
        variable = bounds | (_VARIABLE - _idle(self.values | settings))
        others = {n for n in self.values if n in variable and not source.declares(n)}
        self._of_model = [name for name in self.values if name not in others]
        self._of_options = others - bounds
        if twice := sorted(self._of_options & settings.keys()):
            raise InputError(f"{twice[0]} is both varied and given one value; leave one out")
        self.forget()
        for index in range(len(self.points)):  # a bad value must not show only after hours
            with self.blaming(index):
                self.options(index, maximize=False)

    @classmethod
    def of_keywords(cls, source: Source, keywords: dict[str, Any]) -> "Plan":
        values, fixed, settings = {}, {}, {}
        for name, value in keywords.items():
            is_setting = name in _SETTINGS - _idle(keywords) and not source.declares(name)
            if _is_several(value) and (name in _VARIABLE or not is_setting):
                values[name] = value
            elif not is_setting:
                fixed[name] = value
            elif value is not None:
                settings[name] = value
        return cls(source, values, fixed, settings)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None, "leftovers": Leftovers()}

    def forget(self) -> None:
        """Let go of what is held for the next point."""
        self._latest: tuple[list[int], Model] | None = None
        self.leftovers = Leftovers()

    def nearest(self, index: int, among: Iterable[int]) -> int | None:
        """By the places of the values in their order. Of equally near points, the last."""
        if not (others := [*among][::-1]):
            return None
        return others[abs(self._places[others] - self._places[index]).sum(axis=1).argmin()]

    def in_line(self, index: int, among: Iterable[int]) -> tuple[str, list[int]]:
        """A number in which the nearest point differs, and all that differ only in it, in order."""
        others = np.array([*among], np.int64)
        offsets = self._places[others] - self._places[index]
        order = np.argsort(abs(offsets).sum(axis=1), kind="stable")
        others, offsets = others[order], offsets[order]
        name = [*self.values][axis := int(abs(offsets[0]).argmax())]
        if not all(isinstance(each, Real) for each in self.values[name]):
            return name, []
        return name, others[~np.delete(offsets, axis, axis=1).any(axis=1)].tolist()

    def options(self, index: int, maximize: bool) -> Options:
        point = self.points[index]
        chosen = {name: each for name, each in self.settings.items() if name in _OPTIONS}
        chosen |= {name: point[name] for name in self._of_options}
        chosen["terminal_cost"] = terminal_name(chosen.get("terminal_cost"))
        chosen["constraints"] = [
            _BOUND.sub(lambda found: str(point.get(found[1], found[0])), each)
            for each in self._constraints
        ]
        chosen.setdefault("maximize", maximize)
        return Options(**chosen)

    def job(self, index: int) -> Job:
        """With its rows held. It starts from the given policy, if that applies to this point."""
        model, given = self.model(index), self.settings.get
        options = self.options(index, model.maximize)
        policy = given("initial_policy") if index == 0 or not starts_warm(options) else None
        job = new_job(model, options, given("partitioner", "auto"), policy, given("terminal_cost"))
        job.model = job.model.held()
        return job

    @contextmanager
    def blaming(self, index: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"at {assigned(self.points[index])}: {error}") from error

    def model(self, index: int) -> Model:
        """Points that differ only in options share one."""
        own = {name: self.points[index][name] for name in self._of_model}
        key = [*map(id, own.values())]
        if not self._latest or self._latest[0] != key:
            self._latest = None  # two large models need not fit at once
            reading = {name: each for name, each in self.settings.items() if name in _READING}
            self._latest = key, self.source.model(self.fixed | own, reading)
        return self._latest[1]


def starts_warm(options: Options) -> bool:
    """An estimate or a mere evaluation would depend on its start, and a horizon has no start."""
    return options.method == "exact" and options.horizon is None and options.max_rounds != 0


def _idle(given: dict[str, Any]) -> set[str]:
    """Options that would have no effect, so their names can only be meant for the model."""
    method = given.get("method")
    return _SAMPLING if method is None or (isinstance(method, str) and method == "exact") else set()


def _is_several(value: object) -> bool:
    is_iterable = isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0
    return is_iterable and not isinstance(value, str | bytes | Mapping)


def _builtin(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _ranks(values: list[Any]) -> Iterable[int]:
    if all(isinstance(each, Real) for each in values):
        return np.unique(np.array(values, float), return_inverse=True)[1].tolist()
    return range(len(values))


def _with_absolute_paths(settings: dict[str, Any]) -> dict[str, Any]:
    return settings | {
        name: absolute(os.fspath(each))
        for name in ("partitioner", "initial_policy")
        if isinstance(each := settings.get(name), str | os.PathLike)
        and each not in ("auto", "contiguous")
    }
