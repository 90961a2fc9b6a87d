"""A run's progress as gauges, which Ray exports to Prometheus with the prefix `ray_`."""

import threading
from typing import Any

from tadist._core.events import Event, RoundFinished, Started

_REFRESH_SECONDS = 1.0
# By the event's field.
_GAUGES = {
    "states": "States of the model",
    "partitions": "Blocks of the run",
    "workers": "Workers of the run",
    "round": "Rounds finished",
    "eta": "Average cost or reward of the current policy",
    "gap": "How far eta can be from the optimum",
    "changed": "States whose action changed in the last round",
    "restarts": "Workers replaced",
    "seconds": "Seconds since the run started or resumed",
    "bytes_sent": "Bytes between the coordinator and the workers so far",
}


class Metrics:
    """Every series has the label `run`, the id of the Ray job.

    Ray drops a gauge that has not been set lately, and a round can be long, so a thread keeps
    setting the latest values.
    """

    def __init__(self) -> None:
        import ray
        from ray.util.metrics import Gauge

        self._tags = {"run": ray.get_runtime_context().get_job_id()}
        self._gauges = {
            name: Gauge(f"tadist_{name}", meaning, ("run",)) for name, meaning in _GAUGES.items()
        }
        self._phases = Gauge("tadist_phase_seconds", "Seconds in a phase so far", ("run", "phase"))
        self._latest: dict[str, Any] = {}
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._refresh, name="tadist metrics", daemon=True)
        self._thread.start()

    def record(self, event: Event) -> None:
        if isinstance(event, Started):
            self._latest = vars(event)
        elif isinstance(event, RoundFinished):
            self._latest = self._latest | vars(event)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._publish()

    def _refresh(self) -> None:
        while not self._closed.wait(_REFRESH_SECONDS):
            self._publish()

    def _publish(self) -> None:
        latest = self._latest
        for name, gauge in self._gauges.items():
            if latest.get(name) is not None:
                gauge.set(float(latest[name]), self._tags)
        for phase, seconds in latest.get("phase_seconds", {}).items():
            self._phases.set(seconds, self._tags | {"phase": phase})
