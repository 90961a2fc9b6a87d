"""The iterative evaluator, for models on which elimination would fill in."""
