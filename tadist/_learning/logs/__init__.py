"""Improving on the policy of a log."""
