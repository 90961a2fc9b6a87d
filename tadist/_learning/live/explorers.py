"""How a live system departs from its best policy, and when that policy is reviewed."""

import random
from collections.abc import Hashable

from tadist._learning.live.optimism import hopeful_policy
from tadist._learning.live.review import Review

_FIRST_RANDOM_REVIEW, _RANDOM_GROWTH = 200, 1.5  # steps; and of the data, until the next review

_SHORTEST_PLAN = 10  # steps
_DIRECTED_GROWTH = 1.2
_SPARE_TRIALS = 3
_STATES_FOR_A_STEP = 4  # of patience, since plans for many states are dear


class RandomExplorer:
    """Takes any action with a given chance."""

    def __init__(self, chance: float, draws: random.Random) -> None:
        self._chance, self._draws = chance, draws
        self.next_review: float = _FIRST_RANDOM_REVIEW

    def choose(self, state: Hashable, actions: list[Hashable], best: Hashable) -> Hashable:
        return self._draws.choice(actions) if self._draws.random() < self._chance else best

    def plan(self, review: Review) -> None:
        self.next_review = review.observed.transitions * _RANDOM_GROWTH


class DirectedExplorer:
    """Tries each action once, and otherwise follows a hopeful policy.

    A plan is good for a choice until its trials have doubled. Many steps beyond that, or in new
    states, bring the next review forward. So a plan that goes astray is not kept for long.
    """

    def __init__(self) -> None:
        self._untried: dict[Hashable, list[Hashable]] = {}  # these three are by state
        self._hopeful: dict[Hashable, Hashable] = {}
        self._quota: dict[Hashable, float] = {}
        self._patience: float = _SHORTEST_PLAN  # the steps that may go beyond the plan
        self.next_review: float = _SHORTEST_PLAN

    def choose(self, state: Hashable, actions: list[Hashable], best: Hashable) -> Hashable:
        if state not in self._hopeful:
            self._untried[state] = [*(each for each in actions if each != best), best]
            self._hopeful[state], self._quota[state] = best, 0
        if untried := self._untried[state]:
            return untried.pop()
        if self._quota[state] > 0:
            self._quota[state] -= 1
        else:
            self._patience -= 1
            if self._patience <= 0:
                self.next_review = 0
        return self._hopeful[state]

    def plan(self, review: Review) -> None:
        observed, estimate = review.observed, review.observed.estimate
        steps, cells, listed = observed.transitions, estimate.cells, list(observed.actions.items())
        hopeful = hopeful_policy(estimate, review.chain, review.best, steps).tolist()
        tried, start = cells.tried.tolist(), estimate.choices.start.tolist()
        self._untried, self._hopeful, self._quota = {}, {}, {}
        for place, number in enumerate(cells.states.tolist()):
            if 0 < number <= len(listed):
                state, own = listed[number - 1]
                trials = tried[start[place] : start[place + 1]]
                self._untried[state] = [a for a, n in zip(own, trials, strict=True) if not n]
                self._hopeful[state] = own[hopeful[place]]
                self._quota[state] = trials[hopeful[place]] + _SPARE_TRIALS
        self._patience = max(_SHORTEST_PLAN, steps**0.5, len(listed) / _STATES_FOR_A_STEP)
        self.next_review = max(steps + _SHORTEST_PLAN, steps * _DIRECTED_GROWTH)
