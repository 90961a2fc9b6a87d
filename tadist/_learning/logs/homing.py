"""Actions for the states that only the ratios know."""

from collections import defaultdict
from collections.abc import Hashable

from tadist._learning.ratio_table import RatioTable


def homing_actions(table: RatioTable, visited: set[Hashable]) -> dict[Hashable, int]:
    """By state, the position of the action that seems to lead back soonest to a `visited` one.

    Nothing says which action is best there, but the first could well be a trap. The ratios give
    no probabilities, so each link counts as equally likely under the action that favours it.
    """
    sources = defaultdict(list)
    for state, successor in table.links:
        sources[successor].append(state)
    distance, front, steps = dict.fromkeys(visited, 0), set(visited), 0
    while front := {state for each in front for state in sources[each] if state not in distance}:
        distance |= dict.fromkeys(front, steps := steps + 1)

    onward = defaultdict(list)
    for (state, successor), ratios in table.links.items():
        if state not in visited and any(ratios):
            onward[state].append((distance.get(successor, steps + 1), ratios))

    def mean_distance(state: Hashable, action: int) -> float:
        weighted = [(far, ratios[action] / max(ratios)) for far, ratios in onward[state]]
        total = sum(weight for _, weight in weighted)
        return sum(far * weight for far, weight in weighted) / total if total else steps + 1

    return {
        state: min(range(len(table.actions[state])), key=lambda a: mean_distance(state, a))
        for state in onward
    }
