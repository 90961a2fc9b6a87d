"""Control the factory while it runs. The learner sees only states, actions and costs."""

import numpy as np
from factory import Factory

import tadist

factory, random = Factory(), np.random.default_rng(0)
learner = tadist.Learner(actions=factory.actions)  # factory.ratios() could go first, to speed it up


def operate(state, steps):
    for _ in range(steps):
        action = learner.act(state)
        next_state, cost = factory.step(state, action, random)
        learner.observe(state, action, cost, next_state)
        state = next_state
    return state


state = operate(factory.states[0], 40_000)
learner.freeze()  # from here on, the steps only measure the policy
operate(state, 10_000)

for state, action in learner.policy.items():
    if len(factory.actions(state)) > 1:
        print(state, action)
print("eta from {:.4f} to {:.4f}".format(*learner.result().details["eta_interval"]))
