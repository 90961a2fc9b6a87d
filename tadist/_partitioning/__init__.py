"""Which block each state is in, which worker holds it, and the order of elimination."""
