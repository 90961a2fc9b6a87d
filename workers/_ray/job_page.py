"""The round and eta on the job's page of the dashboard."""

import json
from contextlib import suppress
from typing import Any

from tadist._core.events import Event, RoundFinished
from tadist.workers._ray.repeater import Repeater

_PATIENCE_SECONDS = 5


class JobPage:
    """Every job's page lists its tasks by name. A submitted job has a status message as well."""

    def __init__(self) -> None:
        import ray

        self._task = ray.remote(num_cpus=0, max_retries=0)(lambda: None)
        driver: Any = ray._private.worker.global_worker
        self._store = driver.gcs_client
        self._submission = driver.core_worker.get_job_config().metadata.get("job_submission_id")
        self._latest = self._shown = ""
        self.close = Repeater(self._publish).close

    def record(self, event: Event) -> None:
        if isinstance(event, RoundFinished):
            self._latest = f"tadist: {event.describe()}"

    def _publish(self) -> None:
        import ray

        # If the caller has shut its Ray down, a task would start another.
        if (text := self._latest) != self._shown and ray.is_initialized():
            self._shown = text
            with suppress(Exception):  # a page that cannot be written must not end the run
                ray.wait([self._task.options(name=text).remote()], timeout=_PATIENCE_SECONDS)
                if self._submission:
                    self._set_message(text)

    def _set_message(self, text: str) -> None:
        """Ray has no call for this. It writes the record itself before the job and after it."""
        store, key = self._store, f"_ray_internal_job_info_{self._submission}".encode()
        record = json.loads(store.internal_kv_get(key, b"job", _PATIENCE_SECONDS))
        if record["status"] == "RUNNING":
            changed = json.dumps(record | {"message": text}).encode()
            store.internal_kv_put(key, changed, True, b"job", _PATIENCE_SECONDS)
