"""Evaluation by Proposition 1, applied again and again up a tree of separators."""
