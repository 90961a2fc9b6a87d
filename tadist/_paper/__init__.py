"""Algorithm 3 of the paper, on one sample path."""
