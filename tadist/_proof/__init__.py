"""Bounds on the optimum from the model's own rows, and the verdict that they allow."""
