"""Standard tasks for learners, with an evaluator of policies that does not use tadist.

A task minimises its average cost from state 0. Its actions are numbered from 0 in every state.
"""

from collections import Counter
from functools import cache, cached_property
from itertools import product
from math import comb

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.stats import poisson

import tadist


class Task:
    def __init__(self, size, offers):
        """`offers(state)` lists each action's cost, and its (next state, probability) pairs."""
        listed = [offers(state) for state in range(size)]
        self.counts = np.array([len(own) for own in listed])
        self.cost = np.full((size, self.counts.max()), np.inf)
        self.moves = np.zeros((*self.cost.shape, size))
        for state, own in enumerate(listed):
            for action, (cost, outcomes) in enumerate(own):
                self.cost[state, action] = cost
                for after, chance in outcomes:
                    self.moves[state, action, after] += chance

    @cached_property
    def model(self):
        return tadist.from_arrays(self.moves, cost=self.cost, axes="SAS")

    @cached_property
    def best(self):
        return tadist.solve(self.model).action_index

    @cached_property
    def optimum(self):
        return self.gain(self.best)

    def gain(self, policy):
        """Of an action for each state, or of a table of the actions' probabilities."""
        shares = policy if np.ndim(policy) == 2 else np.eye(self.cost.shape[1])[policy]
        chain = np.einsum("sa,sat->st", shares, self.moves)
        cost = np.sum(shares * np.nan_to_num(self.cost, posinf=0), axis=1)
        label = connected_components(csr_array(chain), connection="strong")[1]
        leaving = (chain * (label[:, None] != label)).sum(axis=1) > 0
        gain, passing = np.zeros(len(cost)), np.isin(label, label[leaving])
        for inside in (label == each for each in np.unique(label[~passing])):
            balance = np.eye(inside.sum()) - chain[np.ix_(inside, inside)].T + 1
            gain[inside] = np.linalg.solve(balance, np.ones(inside.sum())) @ cost[inside]
        if passing[0] and np.ptp(gain[~passing]) > 0:
            stays = np.eye(passing.sum()) - chain[np.ix_(passing, passing)]
            return np.linalg.solve(stays, chain[passing] @ gain)[0]
        return gain[~passing][0]

    def excess(self, policy):
        """In per cent of the optimum."""
        return 100 * max(self.gain(policy) / abs(self.optimum) - np.sign(self.optimum), 0)

    def changed(self, costs=None, order=None):
        """With other costs, or with its states in another order."""
        costs = self.cost if costs is None else costs
        order = np.arange(len(costs)) if order is None else order
        return Task(
            len(costs),
            lambda state: [
                (costs[order[state], action], enumerate(self.moves[order[state], action, order]))
                for action in range(self.counts[order[state]])
            ],
        )


def riverswim(size):
    """Strehl and Littman (2008), as in Osband et al. (2013). Action 1 swims against the stream."""
    far = size - 1

    def offers(place):
        drift = -0.005 * (place == 0), [(max(place - 1, 0), 1)]
        if place in (0, far):
            near = max(place - 1, 0)
            return [drift, (-(place == far), [(near, 0.4), (near + 1, 0.6)])]
        return [drift, (0, [(place - 1, 0.05), (place, 0.6), (place + 1, 0.35)])]

    return Task(size, offers)


def access():
    """Sutton and Barto (2018), Example 10.2: ten servers, and customers who pay 1, 2, 4 or 8."""

    def next_customer(busy):
        for still, kind in product(range(busy + 1), range(4)):
            yield 4 * still + kind, comb(busy, still) * 0.94**still * 0.06 ** (busy - still) / 4

    def offers(state):
        busy, kind = divmod(state, 4)
        return [(0, next_customer(busy)), (-(2**kind), next_customer(busy + 1))][: 1 + (busy < 10)]

    return Task(44, offers)


def mm1():
    """De Farias and Van Roy (2003): four rates of service, with room for 49 jobs."""

    def serving(jobs, rate):
        events = (min(jobs + 1, 49), 0.2), (max(jobs - 1, 0), rate), (jobs, 0.8 - rate)
        return jobs + 60 * rate**3, events

    return Task(50, lambda jobs: [serving(jobs, rate) for rate in (0.2, 0.4, 0.6, 0.8)])


def replacement():
    """After Rust (1987): an engine with 30 levels of wear. Action 1 replaces it."""

    def ageing(wear):
        return [(min(wear + more, 29), chance) for more, chance in enumerate((0.35, 0.6, 0.05))]

    return Task(30, lambda wear: [(0.05 * wear, ageing(wear)), (10, ageing(0))])


def garnet(size=50, actions=4, branches=5, seed=1000):
    """Archibald, McKinnon and Thomas (1995): everything is random."""
    random = np.random.default_rng(seed)
    rows = [
        zip(
            random.choice(size, branches, replace=False),
            random.dirichlet([1] * branches),
            strict=True,
        )
        for _ in range(size * actions)
    ]
    choices = list(zip(random.random(len(rows)), rows, strict=True))
    return Task(size, lambda state: choices[state * actions : (state + 1) * actions])


def admission():
    """The paper's Example 1, with two buffers of 30. Action 1 lets data into the video buffer."""

    def choice(data, video, admits):
        arrival = (data + 1, video) if data < 30 else (data, video + admits)
        events = Counter({arrival: 9})
        events[data, min(video + 1, 30)] += 0.9
        events[max(data - 1, 0), video] += 10
        events[data, max(video - 1, 0)] += 1
        outcomes = [(31 * d + v, rate / events.total()) for (d, v), rate in events.items()]
        return video + 900 * (data == 30 and not admits), outcomes

    def offers(state):
        data, video = divmod(state, 31)
        return [choice(data, video, admits) for admits in range(1 + (data == 30 and video < 30))]

    return Task(31**2, offers)


def stock():
    """Lost sales with a fixed cost for an order. The action is the quantity."""
    demand = np.arange(40)
    chance = poisson.pmf(demand, 3)

    def ordering(held, more):
        left = held + more - demand
        cost = 5 * (more > 0) + chance @ np.maximum(0.4 * left, -7 * left)
        return cost, zip(np.maximum(left, 0), chance / chance.sum(), strict=True)

    return Task(16, lambda held: [ordering(held, more) for more in range(min(16 - held, 13))])


def routing():
    """Arrivals are sent to a fast server or a slow one, each with room for 9."""

    def sending(fast, slow, action):
        joined = (fast, min(slow + 1, 9)) if action else (min(fast + 1, 9), slow)
        events = (joined, 0.42), ((max(fast - 1, 0), slow), 0.42), ((fast, max(slow - 1, 0)), 0.16)
        cost = fast + slow + 8 * (joined == (fast, slow))
        return cost, [(10 * a + b, chance) for (a, b), chance in events]

    return Task(100, lambda state: [sending(*divmod(state, 10), action) for action in (0, 1)])


def shuffled(task):
    """So that the numbers of the states tell nothing."""
    others = 1 + np.random.default_rng(0).permutation(len(task.cost) - 1)
    return task.changed(order=np.append(0, others))


def all_tied(task):
    """With costs under which every policy has the gain 1."""
    potential = np.random.default_rng(0).random(len(task.cost))
    return task.changed(costs=1 + potential[:, None] - task.moves @ potential)


STANDARD = {
    "riverswim6": lambda: riverswim(6),
    "riverswim20": lambda: riverswim(20),
    **{make.__name__: make for make in (access, mm1, replacement, garnet, admission)},
}
FURTHER = {
    "stock": stock,
    "routing": routing,
    "garnet200": lambda: garnet(200, 3, 3, seed=7),
    "shuffled_mm1": lambda: shuffled(mm1()),
}


@cache
def task(name):
    return (STANDARD | FURTHER)[name]()
