"""Evaluation by accelerated Gauss-Seidel sweeps and coarse levels, for models that fill in."""
