"""A run's progress as gauges, which Ray exports to Prometheus with the prefix `ray_`."""

from tadist._coordinator.events import Event, RoundFinished, Started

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
    """Every series has the label `run`, the id of the Ray job."""

    def __init__(self) -> None:
        import ray
        from ray.util.metrics import Gauge

        self._tags = {"run": ray.get_runtime_context().get_job_id()}
        self._gauges = {
            name: Gauge(f"tadist_{name}", meaning, ("run",)) for name, meaning in _GAUGES.items()
        }
        self._phases = Gauge("tadist_phase_seconds", "Seconds in a phase so far", ("run", "phase"))

    def record(self, event: Event) -> None:
        if isinstance(event, Started | RoundFinished):
            for name, gauge in self._gauges.items():
                if (value := getattr(event, name, None)) is not None:
                    gauge.set(float(value), self._tags)
        if isinstance(event, RoundFinished):
            for phase, seconds in event.phase_seconds.items():
                self._phases.set(seconds, self._tags | {"phase": phase})
