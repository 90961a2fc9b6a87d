"""Pools that host blocks: local processes and Ray actors."""
