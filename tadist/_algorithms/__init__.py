"""Algorithms 1 and 2 as the paper writes them, with the limits and the recovery around them."""
