"""The worker's side: the same object serves inline, in a process and in a Ray actor."""

from importlib import import_module
from operator import attrgetter
from typing import Any

from tadist._exchange.snapshot import Snapshot

_SERVICES = {
    "exact": ("tadist._exact.improver", "ExactWorker"),
    "sampling": ("tadist._sampling.worker", "SamplingWorker"),
}


class Host:
    """Answers a snapshot of kind `service.method` by calling that method with its fields.

    Methods return a dict of fields, or None. `service.start` makes the service anew, so one host
    can serve one run after another.
    """

    def __init__(self) -> None:
        self._service: Any = None

    def handle(self, request: Snapshot) -> Snapshot:
        service, _, method = request.kind.partition(".")
        if method == "start":
            self._service = None  # free the last run's memory before taking more
            module, name = _SERVICES[service]
            self._service = getattr(import_module(module), name)()
        reply = attrgetter(method)(self._service)(**request.fields)
        return Snapshot(request.kind, reply or {}, request.version)
