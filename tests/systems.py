"""Models that are hard to learn, each in its own way."""

import numpy as np
from oracles import make_model

import tadist


def learned(model, transitions, **options):
    return tadist.solve(model, method="sample-path", transitions=transitions, **options)


def summed(*outcomes):
    row = {}
    for state, chance in outcomes:
        row[state] = row.get(state, 0) + chance
    return {state: chance for state, chance in row.items() if chance > 1e-12}


def river(size):
    """Only a long swim against the stream, on which nothing is earned, finds the reward."""
    far = size - 1
    return make_model(
        [
            [
                (-0.005 * (at == 0), {max(at - 1, 0): 1.0}),
                (-(at == far), summed((max(at - 1, 0), 0.05), (at, 0.6), (min(at + 1, far), 0.35))),
            ]
            for at in range(size)
        ]
    )


def queue(size=30, odd=None):
    """The first, slow rate lets it run away. State `odd` serves at half of its rates."""

    def serving(jobs, rate):
        done = rate / (1 + (jobs == odd))
        row = summed((min(jobs + 1, size - 1), 0.2), (max(jobs - 1, 0), done), (jobs, 0.8 - done))
        return jobs + 60 * rate**3, row

    return make_model([[serving(jobs, r) for r in (0.2, 0.4, 0.6, 0.8)] for jobs in range(size)])


def engine(size=30):
    """To keep it in the last state, which a good policy never meets, is a trap."""

    def ageing(wear):
        return summed(*((min(wear + k, size - 1), p) for k, p in enumerate((0.35, 0.6, 0.05))))

    return make_model([[(0.05 * wear, ageing(wear)), (10, ageing(0))] for wear in range(size)])


def tied(seed, states=10):
    """Costs are made from one potential, so that all actions are exactly as good."""
    random = np.random.default_rng(seed)
    potential = 5 * random.normal(size=states)

    def choices(state):
        successors = sorted({(state + 1) % states, *random.integers(states, size=3).tolist()})
        return [
            (
                1 + potential[state] - p @ potential[successors],
                dict(zip(successors, p, strict=True)),
            )
            for p in random.dirichlet(np.full(len(successors), 5.0), size=3)
        ]

    return make_model([choices(state) for state in range(states)])
