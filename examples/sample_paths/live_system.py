"""Control the factory while it runs. The learner sees only states, costs and ratios."""

import numpy as np
from factory import Factory

import tadist

factory, random = Factory(), np.random.default_rng(0)
learner = tadist.Learner(factory.ratios())

state = factory.states[0]
for _ in range(50_000):
    action = learner.act(state)  # None where there is nothing to decide
    next_state, cost = factory.step(state, action, random)
    learner.observe(state, action, cost, next_state)
    state = next_state

result = learner.result()
for state, action in learner.policy.items():
    print(state, action)
print("eta from {:.4f} to {:.4f}".format(*result.details["eta_interval"]))
