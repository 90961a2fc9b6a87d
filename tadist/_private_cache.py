"""A place for caches where neither the installation nor the home folder can be written."""

import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache

CACHE_NAME = "tadist-cache-"
_PARENTS: tuple[Callable[[], str], ...] = (tempfile.gettempdir, lambda: "/dev/shm")


@cache
def private_cache() -> str | None:
    """A temporary folder that this user's processes share, and nobody else can have filled.

    Compiled code is loaded from it, so a folder of that name that is open to others is not used.
    """
    if sys.platform != "win32":
        for parent in _PARENTS:
            with suppress(OSError):
                return _claimed(os.path.join(parent(), f"{CACHE_NAME}{os.geteuid()}"))
    return None


def _claimed(path: str) -> str:
    with suppress(FileExistsError):
        os.mkdir(path, 0o700)
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    found = os.fstat(descriptor)
    if found.st_uid != os.geteuid() or found.st_mode & 0o077 or not os.access(path, os.W_OK):
        os.close(descriptor)
        raise PermissionError(path)
    # A pod's temporary folder lacks the sticky bit, so others could swap what `path` names.
    pinned = f"/proc/self/fd/{descriptor}"
    return pinned if os.path.isdir(pinned) else path
