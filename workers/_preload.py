"""The slow part of starting a worker, which can be done before there is any work."""

import gc
from contextlib import suppress
from importlib import import_module

_MODULES = ("numba", "scipy.linalg.cython_blas", "tadist._exact.method")
_READERS = ("pyarrow.dataset", "tadist._formats.load", "tadist._formats.recognition")


def preload() -> None:
    """Modules last as long as the worker, so the collector need never look through them.

    In a forked worker, it would also touch, and so copy, every shared page.
    """
    gc.disable()
    # Whatever fails here fails again in the first request, which reports it to the coordinator.
    with suppress(Exception):
        for module in (*_MODULES, *_READERS):
            import_module(module)
    gc.freeze()
    gc.enable()
