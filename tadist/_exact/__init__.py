"""Exact policy iteration by time aggregation."""
