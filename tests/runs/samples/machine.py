"""The simulator of the stored runs."""


class Machine:
    states = ("new", "worn", "broken")

    def actions(self, state):
        return ["run", "mend"]

    def ratio(self, state, action, next_state):
        chances = [0.8, 0.1, 0.1] if action == "mend" else [0.1, 0.5, 0.4]
        return chances[self.states.index(next_state)]

    def step(self, state, action, random):
        draw = random.random()
        for next_state in self.states:
            draw -= self.ratio(state, action, next_state)
            if draw < 0:
                break
        return next_state, 3 * self.states.index(state) + (action == "mend")
