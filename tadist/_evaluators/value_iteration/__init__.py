"""Evaluation by plain value iteration, for models that mix fast."""
