"""A run's progress as gauges, which Ray exports to Prometheus with the prefix `ray_`."""

from typing import Any

from tadist._core.events import Event, RoundFinished, Started
from tadist.workers._ray.repeater import Repeater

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
    """Every series has the label `run`: the ids of the Ray job and of the coordinator's node.

    Each cluster numbers its jobs from the start, but no two nodes have the same id. Ray drops a
    gauge that has not been set lately, and a round can be long, so the latest values are repeated.
    """

    def __init__(self) -> None:
        import ray
        from ray.util.metrics import Gauge

        context = ray.get_runtime_context()
        self._tags = {"run": f"{context.get_job_id()}-{context.get_node_id()[:8]}"}
        self._gauges = {
            name: Gauge(f"tadist_{name}", meaning, ("run",)) for name, meaning in _GAUGES.items()
        }
        self._phases = Gauge("tadist_phase_seconds", "Seconds in a phase so far", ("run", "phase"))
        self._latest: dict[str, Any] = {}
        self.close = Repeater(self._publish).close

    def record(self, event: Event) -> None:
        if isinstance(event, Started):
            self._latest = vars(event)
        elif isinstance(event, RoundFinished):
            self._latest = self._latest | vars(event)

    def _publish(self) -> None:
        latest = self._latest
        for name, gauge in self._gauges.items():
            if latest.get(name) is not None:
                gauge.set(float(latest[name]), self._tags)
        for phase, seconds in latest.get("phase_seconds", {}).items():
            self._phases.set(seconds, self._tags | {"phase": phase})
