"""From the command's `--backend`, `--workers`, `--address` and `--dashboard` to a pool."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tadist._cores import usable_cores
from tadist._errors import InputError
from tadist._exchange.pool import InlinePool, Pool
from tadist._wording import counted
from tadist.workers._local.pool import CAN_FORK, LocalPool
from tadist.workers._ray import addresses
from tadist.workers._remote import check_workers

_MOST_CORES = 1024  # of a cluster, whose size shows only once it is joined
_NO_GAIN = "more workers are not expected to help. --workers overrides this."


@contextmanager
def open_pool(
    backend: str = "auto",
    workers: int | None = None,
    *,
    address: str | None = None,
    dashboard: bool = False,
    partitions: int | None = None,
    advised: Callable[[int, bool], int] = lambda cores, is_cluster: cores,
    may_stay_here: bool = False,
    notify: Callable[[str], None] = lambda text: None,
) -> Iterator[Pool]:
    """The pool for these flags.

    Without `workers`, `advised` says how many of some cores are worth using. If that is one, a run
    that `may_stay_here` does so even where `auto` has a cluster.
    """
    check_workers(workers)
    _check_flags(backend, address, dashboard)
    if workers and partitions and workers > partitions and backend != "inline":
        notify(f"Using {partitions} of the {workers} workers: each needs a block of its own.")
        workers = partitions
    chosen = _backend(backend, address, dashboard)
    is_cluster = chosen == "ray" and _joins_cluster(address)
    cores = min(partitions or _MOST_CORES, _MOST_CORES if is_cluster else usable_cores())
    count = workers or (1 if chosen == "inline" else advised(cores, is_cluster))
    is_free = backend == "auto" and not dashboard and (chosen != "ray" or may_stay_here)
    if is_free and count == 1 and not (workers and chosen == "ray"):
        if chosen == "ray":
            notify(f"Solving in this process, without the cluster: {_NO_GAIN}")
        chosen = "inline"
    if chosen == "inline":
        if workers and workers > 1:
            notify(f"Using one process, not {workers} workers: the backend is inline.")
        yield InlinePool()
        return
    if not workers and count < cores:
        notify(f"Using {'at most ' * is_cluster}{counted(count, 'worker')}: {_NO_GAIN}")
    on_ray = chosen == "ray"
    with (
        _ray_pool(workers, address, dashboard, count, notify)
        if on_ray
        else LocalPool(count) as pool
    ):
        yield pool


def has_workers(backend: str, workers: int | None, address: str | None, dashboard: bool) -> bool:
    """Whether these flags give other processes, whatever the model."""
    chosen = _backend(backend, address, dashboard)
    return chosen == "ray" or (chosen == "local" and (backend == "local" or (workers or 1) > 1))


def _check_flags(backend: str, address: str | None, dashboard: bool) -> None:
    if backend in ("inline", "local") and (address is not None or dashboard):
        flag = "--dashboard" if dashboard else "--address"
        raise InputError(f"{flag} needs Ray, so it cannot go with --backend {backend}")


def _backend(backend: str, address: str | None, dashboard: bool) -> str:
    """Where workers would run, if they are worth having."""
    if backend != "auto":
        return backend
    if address is not None or dashboard or _joins_cluster(address):
        return "ray"
    return "local" if CAN_FORK else "inline"


def _joins_cluster(address: str | None) -> bool:
    if address is not None:
        return address != "local"
    return addresses.is_connected() or bool(addresses.default_cluster())


@contextmanager
def _ray_pool(
    workers: int | None,
    address: str | None,
    dashboard: bool,
    at_most: int,
    notify: Callable[[str], None],
) -> Iterator[Pool]:
    from tadist.workers._ray.pool import RayPool

    if not addresses.is_connected():
        address = addresses.resolved(address) or "local"
        own = address == "local"
        notify("Starting Ray on this machine." if own else f"Joining the Ray cluster at {address}.")
    with RayPool(workers, address, dashboard, _at_most=at_most, _notify=notify) as pool:
        if dashboard or pool.dashboard_url:
            notify(pool._connection.describe_dashboard())
        yield pool
