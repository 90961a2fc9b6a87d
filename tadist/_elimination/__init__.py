"""Time aggregation (Propositions 1 and 2) as a multifrontal elimination."""
