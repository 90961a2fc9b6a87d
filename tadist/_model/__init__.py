"""Models: their rows, their labels, and the ways to build them."""
