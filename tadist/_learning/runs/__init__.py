"""Learning from a model or simulator whose steps the learner chooses."""
