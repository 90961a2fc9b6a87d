"""One run solves one model: rows that are made again, here or in a worker, must be the same."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from tadist._arrays import Ints, Words
from tadist._errors import InputError
from tadist._model.labels import shown
from tadist._model.model import Model
from tadist._model.rows import Part, Rows

SAME_EVERYWHERE = "Give every node the same files, modules and environment variables"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _PinnedModel(Model):
    """Remembers a digest of each state's rows as they first were, and refuses any others."""

    _source: Model  # makes the rows
    _digests: Words  # 0 until a state's rows have been made

    @property
    def _whole(self) -> Part:
        if isinstance(self._content, Part):
            return self._content
        whole = self._source._whole
        # Most runs make their rows once and keep them. Those need no digests.
        return self._seen(slice(None), whole) if self._digests.any() else whole

    def _release(self) -> None:
        if isinstance(self._content, Part):
            self._seen(slice(None), self._content)
        super()._release()

    def _chunks(self) -> Iterator[tuple[int, Part]]:
        if self._is_held:
            yield from super()._chunks()
            return
        for start, part in self._source._chunks():
            yield start, self._seen(slice(start, start + part.rows.states), part)

    def _take(self, states: np.ndarray) -> Part:
        if self._is_held:
            return super()._take(states)
        return self._seen(states, self._source._take(states))

    def _seen(self, states: slice | np.ndarray, part: Part) -> Part:
        found, known = _digests_of(self, states, part), self._digests[states]
        if (differs := (known != 0) & (known != found)).any():
            state = shown(self.states[int(np.arange(len(self))[states][differs.argmax()])])
            raise InputError(
                f"{self.name} has changed since the run began: state {state} has other rows now. "
                "Leave a model's files alone during a run, and let its code give a state the "
                "same rows on every call"
            )
        self._digests[states] = found
        return part


def pinned(model: Model) -> Model:
    """`model` for the length of a run. Pin it before its rows are made for the first time."""
    maker = model._maker if model._is_held else model._content
    if maker is None or isinstance(model, _PinnedModel):
        return model
    return _PinnedModel(
        **{field.name: getattr(model, field.name) for field in fields(Model)},
        _source=replace(model, _content=maker, _maker=None),
        _digests=np.zeros(len(model), np.uint64),
    )


def load_own_rows(
    reference: str, states: Ints, total: int, worker: int
) -> tuple[Rows, dict[str, Any]]:
    """In a worker: the rows of `states`, and the fields that `check_own_rows` needs of it."""
    from tadist._formats.load import load

    with naming_worker(worker):
        model = load(reference)
        if len(model) != total:
            raise InputError(
                f"it finds {len(model):,} states in {model.name}, not {total:,}. {SAME_EVERYWHERE}"
            )
        part = model._take(states)
    return part.rows, {"digests": _digests_of(model, states, part), "node": socket.gethostname()}


def check_own_rows(model: Model, states: Ints, worker: int, reply: dict[str, Any]) -> None:
    """In the coordinator: refuse a worker that has loaded other rows than the pinned `model`'s."""
    assert isinstance(model, _PinnedModel)
    if not model._digests[states].all():  # the pass for a fingerprint has made them already
        for _ in model._chunks():
            pass
    if (differs := reply["digests"] != model._digests[states]).any():
        first = shown(model.states[int(states[differs.argmax()])])
        with naming_worker(worker, reply["node"]):
            raise InputError(
                f"{model.name} is not the coordinator's model: the rows of {differs.sum():,} of "
                f"its {len(states):,} states differ, first those of state {first}. Either the "
                "model has changed since the run began, or it depends on the process or the range "
                f"of states that builds it. {SAME_EVERYWHERE}, or use --partitioner auto, with "
                "which the coordinator sends its own rows"
            )


@contextmanager
def naming_worker(worker: int, node: str | None = None) -> Iterator[None]:
    """Say where an input was at fault: on this node, unless another is given."""
    try:
        yield
    except InputError as error:
        place = f"worker {worker} on node {node or socket.gethostname()}"
        raise InputError(f"{place}: {error}") from error.__cause__


def _digests_of(model: Model, states: slice | np.ndarray, part: Part) -> Words:
    from tadist._model.digests import state_digests

    labels = model.states[states] if isinstance(states, slice) else model.states.take(states)
    return state_digests(part, labels, model.continuous)
