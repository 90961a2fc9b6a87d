"""Learning a policy from sample paths: section 6 of the paper."""
