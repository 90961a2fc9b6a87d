"""Ending a process that has used Ray."""

import ctypes
import sys
from contextlib import suppress


def skip_native_destructors() -> None:
    """At exit, stop once Python has finished, with the status unchanged.

    Ray's metrics thread can outlive `ray.shutdown`, and crashes the process if it logs after the
    C++ logger is destroyed. Only the owner of the process may call this.
    """
    if sys.platform == "linux":
        with suppress(AttributeError):  # only glibc has `on_exit`
            library = ctypes.CDLL(None)
            library.fflush(None)
            library.on_exit(library._exit, None)
