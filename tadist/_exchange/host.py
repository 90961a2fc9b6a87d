"""The worker's side: the same object serves inline, in a process and in a Ray actor."""

import time
from collections.abc import Sequence
from typing import Any, TypeVar, get_type_hints

from tadist._exchange.snapshot import Snapshot, named
from tadist._kernels import load_kernels
from tadist._tuning import TUNING, Tuning

_Part = TypeVar("_Part")


class Host:
    """Holds one object of each class whose methods the coordinator calls.

    Such a part is made on first use, from the parts that its constructor's annotations name.
    """

    def __init__(self) -> None:
        self._parts: dict[type, Any] = {}

    def __getitem__(self, kind: type[_Part]) -> _Part:
        if kind not in self._parts:
            needs = get_type_hints(kind.__init__)
            needs.pop("return", None)
            self._parts[kind] = kind(*(self[each] for each in needs.values()))
        return self._parts[kind]

    def add(self, part: object) -> None:
        self._parts[type(part)] = part

    def clear(self) -> None:
        self._parts.clear()

    def handle(self, request: Snapshot) -> Snapshot:
        """Make the request's calls in turn, and reply with the result of the last."""
        began = time.process_time()
        for name, arguments, keywords in request.fields["calls"]:
            owner = name.rpartition(".")[0] if "." in name.partition(":")[2] else None
            reply = named(name)(self[named(owner)] if owner else self, *arguments, **keywords)
        fields = {"reply": reply, "clock": [began, time.process_time()]}
        return Snapshot(request.kind, fields, request.version)


def start(host: Host, kernels: Sequence[str], tuning: Tuning) -> None:
    """Forget the last run, so that one host can serve one after another."""
    host.clear()
    TUNING.take(tuning)
    load_kernels(*kernels)
