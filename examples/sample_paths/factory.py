"""The paper's Example 2 as a simulator. Its rates and part types stay inside `step`.

    tadist run examples/sample_paths/factory.py:Factory --method sample-path

A state is (parts at machine 1, operation in progress). After operation 3 the part goes on to
machine 2 with probability 0.8 under "forward" and 0.2 under "back", or else queues again.
"""

LEAVES = {"forward": 0.8, "back": 0.2}  # all that the learner is told


class Factory:
    def __init__(self, parts=3):
        self.parts = parts
        busy = [(n, operation) for n in range(1, parts + 1) for operation in (1, 2, 3)]
        # With every part at machine 1, a tick may pass with no event. A state of its own keeps
        # that apart from a part that queues again, so that no ratio depends on the rates.
        self.waiting = (parts, 3, "waiting")
        self.states = [(0, 0), *busy, self.waiting]

    def actions(self, state):
        return list(LEAVES) if state[1] == 3 else ["work"]

    def ratio(self, state, action, next_state):
        if next_state[0] > state[0] or next_state == self.waiting:
            return 1.0  # machine 1 did not finish, so the action played no part
        return LEAVES[action] if next_state[0] < state[0] else 1 - LEAVES[action]

    def step(self, state, action, random):
        n, operation = state[:2]
        cost = -0.9 * (n > 0) - 0.1 * (n < self.parts)
        if random.random() < 0.5:  # machine 2's tick: both machines work at the same rate
            if n == self.parts:
                return (self.waiting if operation == 3 else state), cost
            return ((n + 1, operation) if n else self._begin(1, random)), cost
        if operation < 3:
            return ((n, operation + 1) if n else state), cost
        return self._begin(n - (random.random() < LEAVES[action]), random), cost

    def _begin(self, n, random):
        """The next part's type decides its first operation."""
        draw = random.random()
        return (n, 1 if draw < 0.2 else 2 if draw < 0.4 else 3) if n else (0, 0)

    def ratios(self):
        """For the log and the live system: the transitions that an action affects."""
        return {
            (state, action, after): self.ratio(state, action, after)
            for state in self.states
            for after in self.states[:-1]
            for action in LEAVES
            if state[1] == 3 and state[0] - after[0] in (0, 1)
        }
