"""Proposition 1 in fractions, one state at a time."""

import heapq
import time
from collections.abc import Collection, Mapping, Sequence

from tadist._rational.numbers import Rational


class TooLargeError(Exception):
    """The fractions have grown too large for the time allowed."""


class Budget:
    """Of processor time: how far fractions grow cannot be told beforehand."""

    def __init__(self, seconds: float) -> None:
        self._end = time.process_time() + seconds

    def check(self) -> None:
        if time.process_time() >= self._end:
            raise TooLargeError


class EliminatedChain:
    """A chain that stops in the states `ends`, or by each state's weight of `ending`."""

    def __init__(
        self,
        weights: Sequence[Mapping[int, Rational]],
        ending: Sequence[Rational],
        ends: Collection[int],
        budget: Budget,
    ) -> None:
        self._budget = budget
        self._steps: list[tuple[int, Rational, dict[int, Rational], dict[int, Rational]]] = []
        onward = {state: dict(row) for state, row in enumerate(weights) if state not in ends}
        ending = list(ending)
        entering: list[set[int]] = [set() for _ in weights]
        for state, row in onward.items():
            for successor in row:
                entering[successor].add(state)

        def fill(state: int) -> int:
            return len(entering[state]) * len(onward[state])

        queue = sorted((fill(state), state) for state in onward)
        while queue:
            expected, pivot = heapq.heappop(queue)
            if pivot not in onward or expected != fill(pivot):
                continue
            row = onward.pop(pivot)
            outflow = sum(row.values(), ending[pivot])
            shares = {state: onward[state].pop(pivot) / outflow for state in entering[pivot]}
            for state, share in shares.items():
                budget.check()
                ending[state] += share * ending[pivot]
                for successor in row.keys() - {state}:
                    onward[state][successor] = (
                        onward[state].get(successor, 0) + share * row[successor]
                    )
                    entering[successor].add(state)
            for successor in row:
                entering[successor].discard(pivot)
            for state in (shares.keys() | row.keys()) & onward.keys():
                heapq.heappush(queue, (fill(state), state))
            self._steps.append((pivot, outflow, row, shares))

    def totals(self, costs: Sequence[Rational], final: Mapping[int, Rational]) -> list[Rational]:
        """From each state, the expected sum of `costs` until the end, plus its `final` value."""
        values = list(costs)
        for pivot, _, _, shares in self._steps:
            self._budget.check()
            for state, share in shares.items():
                values[state] += share * values[pivot]
        for state, value in final.items():
            values[state] = value
        for pivot, outflow, row, _ in reversed(self._steps):
            values[pivot] = sum((w * values[j] for j, w in row.items()), values[pivot]) / outflow
            self._budget.check()
        return values
