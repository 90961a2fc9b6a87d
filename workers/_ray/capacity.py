"""Enough free CPUs for a pool. Ray would let actors that find none wait for ever."""

import json
import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tadist._errors import InputError, RunError
from tadist._wording import counted

WAIT_VARIABLE = "TADIST_CLUSTER_WAIT"
_WAIT_SECONDS = 60  # for an autoscaler to answer, or for nodes that are joining by themselves
_LAUNCH_SECONDS = 900  # for machines that an autoscaler is starting
_ANSWER_SECONDS = 12  # an autoscaler looks every five
_RELEASE_SECONDS = 2  # Ray takes a moment to hand back the CPUs of a run that has just ended
_POLL_SECONDS = 0.2
_REMINDER_SECONDS = 30


class Capacity:
    """Waits for CPUs, and holds the request for them that the autoscaler was given."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._given_seconds = _given_seconds()
        self._has_asked = False

    def wait_for(self, workers: int | None, at_most: int | None) -> int:
        """`workers`, or one for each free CPU; in either case no more than `at_most`."""
        most = min(workers or math.inf, at_most or math.inf)
        wanted = 1 if most == math.inf else int(most)
        needed = wanted if workers else 1
        released_by = time.monotonic() + _RELEASE_SECONDS
        free, total = _cpus()
        while free < needed <= total and time.monotonic() < released_by:
            time.sleep(_POLL_SECONDS)
            free, total = _cpus()
        if free < needed:
            self._ask(wanted)
            free = self._wait(needed, wanted)
        return int(min(free, most))

    def withdraw(self) -> None:
        """A request outlives its job, and would keep paid machines running."""
        if self._has_asked:
            self._has_asked = False
            try:
                _on_cluster(_request, 0)
            except Exception:
                self._notify(
                    "The request for CPUs could not be withdrawn. If the cluster still runs, call "
                    "ray.autoscaler.sdk.request_resources(num_cpus=0) there."
                )

    def _ask(self, wanted: int) -> None:
        if self._given_seconds != 0:
            free, total = _cpus()
            self._has_asked = True
            _on_cluster(_request, total - free + wanted)  # it is for the whole cluster's size

    def _wait(self, needed: int, wanted: int) -> int:
        """The free CPUs: as many as `wanted`, or as `needed` once no more are on their way."""
        began = time.monotonic()
        told, told_at, last_change = None, 0.0, 0.0
        while True:
            launching = _on_cluster(_nodes_are_starting)
            free, total = _cpus()
            waited = time.monotonic() - began
            if launching:
                last_change = waited
            elif waited > last_change + _ANSWER_SECONDS and wanted > needed and not free:
                # The newer autoscaler starts nothing for a request above its maximum.
                wanted, last_change = (wanted + 1) // 2, waited
                self._ask(wanted)
            limit = self._given_seconds
            if limit is None:
                limit = min(_LAUNCH_SECONDS, math.inf if launching else last_change + _WAIT_SECONDS)
            if free >= (wanted if launching and waited < limit else needed):
                return free
            if waited >= limit:
                raise RunError(
                    f"the Ray cluster is too small: each of {needed} workers needs a CPU, and "
                    f"{free} of its {total} are free after {limit:.0f} s. Use fewer workers (each "
                    f"can hold several blocks), add nodes, or set {WAIT_VARIABLE} to more seconds"
                )
            if told != (total, wanted, launching) or waited > told_at + _REMINDER_SECONDS:
                told, told_at = (total, wanted, launching), waited
                state = "is starting nodes" if launching else "has been asked, if there is one"
                self._notify(
                    f"Waiting up to {limit - waited:.0f} s for {counted(wanted, 'CPU')}: {free} of "
                    f"the cluster's {total} are free. The autoscaler {state}."
                )
            time.sleep(_POLL_SECONDS)


def _given_seconds() -> float | None:
    if not (text := os.environ.get(WAIT_VARIABLE)):
        return None
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise InputError(f"{WAIT_VARIABLE} must be a number of seconds, at least 0, not {text!r}")


def _cpus() -> tuple[int, int]:
    """Those that are free, and all."""
    import ray

    return int(ray.available_resources().get("CPU", 0)), int(ray.cluster_resources().get("CPU", 0))


def _on_cluster(function: Callable[..., Any], *arguments: Any) -> Any:
    """A Ray client cannot reach the autoscaler itself."""
    import ray

    if ray.util.client.ray.is_connected():
        return ray.get(ray.remote(num_cpus=0)(function).remote(*arguments), timeout=_WAIT_SECONDS)
    return function(*arguments)


def _request(cpus: int) -> None:
    from ray.autoscaler.sdk import request_resources

    request_resources(num_cpus=cpus)


def _nodes_are_starting() -> bool:
    """What `ray status` lists as pending. Ray's two autoscalers report it in different places."""
    import ray
    from ray.autoscaler.v2.sdk import get_cluster_status
    from ray.autoscaler.v2.utils import is_autoscaler_v2
    from ray.experimental.internal_kv import _internal_kv_get

    if is_autoscaler_v2():
        report = vars(get_cluster_status(ray.get_runtime_context().gcs_address))
    else:
        status = _internal_kv_get(ray._private.ray_constants.DEBUG_AUTOSCALING_STATUS)
        report = json.loads(status or "{}").get("autoscaler_report") or {}
    return bool(report.get("pending_nodes") or report.get("pending_launches"))
