"""Exact policy iteration: the blocks that Algorithm 1 runs on, and the way to a proof."""
