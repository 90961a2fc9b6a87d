"""Matching the labels of some ratios with those of a log."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from tadist._arrays import Floats
from tadist._errors import InputError
from tadist._learning.guesses import AMPLE_TRIALS
from tadist._learning.logs.spelling import plain, slips
from tadist._learning.logs.steps import Logged
from tadist._learning.observed import named
from tadist._learning.ratio_table import RatioTable, ratios_in_rows, read_ratio_rows, spell_alike
from tadist._learning.record import Transition
from tadist._model.labels import is_text, shown
from tadist._model.terminals import END
from tadist._model.transitions import Table
from tadist._sampling.tally import COST, COST_SQUARED, COUNT

_MOST_ERRORS, _ROUNDED = 5, 0.01  # standard errors, and a share of the cost
_OTHER_COSTS = (
    "The costs in the ratios differ from those that the log shows in {}. The result rests on "
    "those in the ratios."
)


def ratios_for(log: Logged, source: Any) -> tuple[Logged, RatioTable]:
    """Both, with labels of the same types. Refuses a state that looks misspelt."""
    rows, other = read_ratio_rows(source), "cost" if log.word == "reward" else "reward"
    if other in rows:
        raise InputError(f"{log.table.name} has a {log.word}, but {rows.name} has a {other}")
    own = Table("", {"state": log.states, "action": log.actions}, str)
    spell_alike((own, "state"), (rows, "state"), (rows, "next_state"))
    spell_alike((own, "action"), (rows, "action"))
    log = log._replace(states=own["state"], actions=own["action"])
    if is_text(log.states) and len(rows):
        _refuse_near_misses(log, rows)
    table = ratios_in_rows(rows)
    # A short log may miss every state that has a choice, and a number cannot be misspelt.
    if is_text(log.states) and set(log.states.to_pylist()).isdisjoint(table.actions):
        raise InputError(f"none of the states in {rows.name} occurs in {log.table.name}")
    return log, table


def _refuse_near_misses(log: Logged, rows: Table) -> None:
    known = set(log.states.to_pylist())
    links = set(zip(rows["state"].to_pylist(), rows["next_state"].to_pylist(), strict=True))
    listed = {label for link in links for label in link}
    if not (strangers := sorted(listed - known)):
        return
    alike, close = defaultdict(list), defaultdict(set)
    for label in sorted(known):
        alike[plain(label)].append(label)
    for label in known | listed:
        for form in slips(label):
            close[form].add(label)

    def near(label: str) -> set[str]:
        return set().union(*(close[form] for form in slips(label)))

    def are_told_apart(one: str, two: str) -> bool:
        """By standing in the same place of two links."""
        twins = ((two, j) if i == one else (i, two) for i, j in links if one in (i, j))
        return not links.isdisjoint(twins)

    for stranger in strangers:
        twins = [each for each in alike[plain(stranger)] if not are_told_apart(stranger, each)]
        # Where many labels differ by one letter, that is no sign of a slip.
        if len(pair := near(stranger)) == 2:
            twins += [each for each in pair - listed if near(each) == pair]
        if twins:
            states = rows["state"].to_pylist(), rows["next_state"].to_pylist()
            row = min(each.index(stranger) for each in states if stranger in each)
            raise InputError(
                f"{rows.place(row)}: {log.table.name} has no state {shown(stranger)!r}, but it has "
                f"{shown(twins[0])!r}. Spell them alike or, if they are two states, rename one"
            )


def reconcile(table: RatioTable, log: Logged, seen: Iterable[Transition]) -> list[str]:
    """Sets aside the ratios that may mean a logged state by another name. Returns cautions."""
    labels = log.states.to_pylist()
    named_ends = np.unique(log.successor[log.ends & (log.successor >= 0)])
    endings = {labels[each] for each in named_ends}
    strangers = {each for link in table.links for each in link} - {*labels, *table.actions}
    taken, seen = defaultdict(set), list(seen)
    for state, action, _ in seen:
        taken[state].add(action)

    ways_out = defaultdict(list)
    for state, successor in table.links:
        if successor in endings:
            ways_out[state].append(successor)
    for state, (ending, *others) in ways_out.items():
        if others or ending in taken:  # they are all one link to the learner
            table.set_aside.add(state)
        else:
            table.links[state, END] = table.links.pop((state, ending))
    met = {*taken, *(successor for *_, successor in seen)}
    unlisted = {state for state, _, successor in seen if (state, successor) not in table.links}
    for (state, successor), ratios in table.links.items():
        possible = {each for each, ratio in zip(table.actions[state], ratios, strict=True) if ratio}
        if successor not in met and state in unlisted and possible & taken.get(state, set()):
            table.set_aside.add(state)

    cautions = []
    if strangers:
        cautions.append(
            f"The ratios name {named(strangers)}, which the log never does. Check that both spell "
            "their states alike."
        )
    if table.set_aside:
        cautions.append(
            f"The ratios of {named(table.set_aside)} are not used, because it is not clear which "
            "of the logged next states they mean."
        )
    return cautions


def price_cautions(table: RatioTable, counts: dict[Transition, list[float]]) -> list[str]:
    """The costs in the ratios overrule those in the log, which must not go unnoticed."""
    sums: dict[tuple[Hashable, Hashable], Floats] = defaultdict(lambda: np.zeros(3))
    for (state, action, _), moments in counts.items():
        if (state, action) in table.costs:
            sums[state, action] += np.take(moments, [COUNT, COST, COST_SQUARED])
    differing = set()
    for (state, action), (count, paid, squares) in sums.items():
        mean = paid / count
        error = np.sqrt(max(squares / count - mean**2, 0) / count)
        allowed = _MOST_ERRORS * error + _ROUNDED * abs(mean)
        if count >= AMPLE_TRIALS and abs(table.costs[state, action] - mean) > allowed:
            differing.add(state)
    return [_OTHER_COSTS.format(named(differing))] if differing else []


def idle_states(table: RatioTable) -> set[Hashable]:
    """Those whose ratios say that all actions move alike."""
    differing = {state for (state, _), ratios in table.links.items() if len(set(ratios)) > 1}
    return set(table.actions) - differing
