"""Policy iteration in fractions, for small models. It has no rounding, so it needs no bounds."""
