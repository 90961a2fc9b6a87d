"""Learning a policy from counted transitions, and what it earns."""
