"""Pools that host blocks: local processes and Ray actors. Ray is imported only when it is used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tadist.workers._local.pool import LocalPool as LocalPool
    from tadist.workers._ray.pool import RayPool as RayPool

_HOMES = {"LocalPool": "_local.pool", "RayPool": "_ray.pool"}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tadist.workers' has no attribute {name!r}")
    return getattr(import_module(f"tadist.workers.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
