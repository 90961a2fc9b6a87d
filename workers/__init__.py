"""Pools that host blocks: local processes and Ray actors. Ray is imported only when it is used."""

from tadist.workers._local.pool import LocalPool

__all__ = ["LocalPool"]
