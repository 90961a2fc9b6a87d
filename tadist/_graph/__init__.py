"""The graph of the transitions: its components, separators and blocks."""
