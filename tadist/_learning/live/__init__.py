"""Learning while a real system runs."""
