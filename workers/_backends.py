"""From the command's `--backend`, `--workers`, `--address` and `--dashboard` to a pool."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tadist._errors import InputError
from tadist._exchange.pool import InlinePool, Pool
from tadist.workers._cores import usable_cores
from tadist.workers._local.pool import CAN_FORK, LocalPool
from tadist.workers._remote import check_workers

BACKENDS = ("auto", "inline", "local", "ray")


@contextmanager
def open_pool(
    backend: str = "auto",
    workers: int | None = None,
    *,
    address: str | None = None,
    dashboard: bool = False,
    partitions: int | None = None,
    worthwhile: bool | Callable[[], bool] = True,
    notify: Callable[[str], None] = lambda text: None,
) -> Iterator[Pool]:
    """The pool for these flags. Local workers start in the background, so open it early.

    `worthwhile` tells whether processes would speed the run up; only `auto` asks.
    """
    check_workers(workers)
    if backend not in BACKENDS:
        raise InputError(f"backend must be {' or '.join(BACKENDS)}, not {backend!r}")
    if backend == "auto":
        pays = worthwhile() if callable(worthwhile) else worthwhile
        backend = "local" if CAN_FORK and (workers or (pays and usable_cores())) > 1 else "inline"
    if backend == "inline":
        yield InlinePool()
        return
    size = workers or usable_cores()
    with LocalPool(min(size, partitions or size)) as pool:
        yield pool
