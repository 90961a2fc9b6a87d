"""Evaluation by BiCGSTAB over Gauss-Seidel sweeps, for models that fill in."""
