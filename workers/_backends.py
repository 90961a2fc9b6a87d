"""From the command's `--backend`, `--workers`, `--address` and `--dashboard` to a pool."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tadist._cores import usable_cores
from tadist._errors import InputError
from tadist._exchange.pool import InlinePool, Pool
from tadist.workers._local.pool import CAN_FORK, LocalPool
from tadist.workers._ray import addresses
from tadist.workers._remote import check_workers


@contextmanager
def open_pool(
    backend: str = "auto",
    workers: int | None = None,
    *,
    address: str | None = None,
    dashboard: bool = False,
    partitions: int | None = None,
    worthwhile: Callable[[], bool] = lambda: True,
    notify: Callable[[str], None] = lambda text: None,
) -> Iterator[Pool]:
    """The pool for these flags.

    `worthwhile` tells whether processes would speed the run up; only `auto` asks.
    """
    check_workers(workers)
    _check_flags(backend, address, dashboard)
    if workers and partitions and workers > partitions and backend != "inline":
        notify(f"Using {partitions} of the {workers} workers: each needs a block of its own.")
        workers = partitions
    if backend == "auto":
        wants_ray = address is not None or dashboard
        backend = "ray" if wants_ray else _automatic(workers, partitions, worthwhile)
    if backend == "ray":
        with _ray_pool(workers, address, dashboard, partitions, notify) as cluster:
            yield cluster
    elif backend == "local":
        with LocalPool(workers or min(usable_cores(), partitions or usable_cores())) as pool:
            yield pool
    else:
        if workers and workers > 1:
            notify(f"Using one process, not {workers} workers: the backend is inline.")
        yield InlinePool()


def has_workers(backend: str, workers: int | None, address: str | None, dashboard: bool) -> bool:
    """Whether these flags give other processes, whatever the model."""
    if backend == "auto" and address is None and not dashboard:
        backend = _automatic(workers, None, lambda: False)
    return backend != "inline"


def _check_flags(backend: str, address: str | None, dashboard: bool) -> None:
    if backend in ("inline", "local") and (address is not None or dashboard):
        flag = "--dashboard" if dashboard else "--address"
        raise InputError(f"{flag} needs Ray, so it cannot go with --backend {backend}")


def _automatic(workers: int | None, partitions: int | None, worthwhile: Callable[[], bool]) -> str:
    if addresses.is_connected() or addresses.default_cluster():
        return "ray"
    if not CAN_FORK or partitions == 1 or (workers or usable_cores()) == 1:
        return "inline"
    if workers or worthwhile():
        return "local"
    return "inline"


@contextmanager
def _ray_pool(
    workers: int | None,
    address: str | None,
    dashboard: bool,
    partitions: int | None,
    notify: Callable[[str], None],
) -> Iterator[Pool]:
    from tadist.workers._ray.pool import RayPool

    if not addresses.is_connected():
        address = addresses.resolved(address) or "local"
        own = address == "local"
        notify("Starting Ray on this machine." if own else f"Joining the Ray cluster at {address}.")
    with RayPool(workers, address, dashboard, _at_most=partitions) as pool:
        if dashboard or pool.dashboard_url:
            notify(pool._connection.describe_dashboard())
        yield pool
