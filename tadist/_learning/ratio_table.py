"""The ratios that a user gives for a real system."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import pyarrow as pa

from tadist._errors import InputError
from tadist._formats.doubts import OF_RATIOS, warn_of_unused
from tadist._formats.headers import Wanted
from tadist._formats.tables import read_wanted
from tadist._model.labels import is_text, shown
from tadist._model.transitions import Table

_LABELS = ("state", "action", "next_state")


@dataclass
class RatioTable:
    """A transition that is not listed is as likely under every action of its state."""

    actions: dict[Hashable, list[Hashable]] = field(default_factory=dict)  # by state
    links: dict[tuple[Hashable, Hashable], list[float]] = field(default_factory=dict)  # by action
    costs: dict[tuple[Hashable, Hashable], float] = field(default_factory=dict)
    set_aside: set[Hashable] = field(default_factory=set)  # states whose links are not to be used


class _RatioColumns(Wanted):
    def doubt(self, unused: list[str], located: dict[str, int], source: str) -> None:
        warn_of_unused(unused, OF_RATIOS, located, source)


def read_ratio_rows(source: Any) -> Table:
    columns = _RatioColumns(_LABELS, ("ratio", "cost|reward"), ("cost|reward",))
    return read_wanted(source, columns, "the ratios")


def spell_alike(*columns: tuple[Table, str]) -> None:
    """Where some of these labels are text and others are integers, make all of them text."""
    if any(is_text(table[column]) for table, column in columns):
        for table, column in columns:
            table.columns[column] = table[column].cast(pa.string())


def ratios_in_rows(rows: Table) -> RatioTable:
    if not len(rows):
        raise InputError(f"{rows.name} lists no ratios")
    keys = list(zip(*(rows[column].to_pylist() for column in _LABELS), strict=True))
    table = _checked(zip(keys, rows["ratio"].tolist(), strict=True), rows.name, rows.place)
    word = "reward" if "reward" in rows else "cost"
    for row, cost in enumerate(rows[word].tolist() if word in rows else ()):
        state, action, _ = keys[row]
        if not math.isfinite(cost) or table.costs.setdefault((state, action), cost) != cost:
            raise InputError(
                f"{rows.place(row)}: action {shown(action)} in state {shown(state)} needs one "
                f"finite {word}, the same on all its rows"
            )
    return table


def ratios_in_mapping(ratios: Mapping[Any, Any]) -> RatioTable:
    for key in ratios:
        if not (isinstance(key, tuple) and len(key) == len(_LABELS)):
            raise InputError(f"a ratio's key is (state, action, next_state), not {shown(key)}")
    if not ratios:
        raise InputError("no ratios are given")
    return _checked(ratios.items(), "the ratios", lambda row: "the ratios")


def _checked(
    entries: Iterable[tuple[Any, Any]], name: str, place: Callable[[int], str]
) -> RatioTable:
    table = RatioTable()
    given: dict[tuple[Hashable, Hashable], dict[Hashable, float]] = {}
    for row, ((state, action, successor), ratio) in enumerate(entries):
        if not (isinstance(ratio, Real) and 0 <= float(ratio) < math.inf):
            move = _move(state, action, successor)
            raise InputError(f"{place(row)}: the ratio {move} must be finite and at least 0")
        if given.setdefault((state, successor), {}).setdefault(action, float(ratio)) != float(
            ratio
        ):
            raise InputError(
                f"{place(row)}: there are two ratios {_move(state, action, successor)}"
            )
        if action not in table.actions.setdefault(state, []):
            table.actions[state].append(action)
    for (state, successor), by_action in given.items():
        for action in table.actions[state]:
            if action not in by_action:
                raise InputError(
                    f"{name}: there is no ratio {_move(state, action, successor)}, though "
                    "another action has one; write 0 if it cannot happen"
                )
        table.links[state, successor] = [by_action[action] for action in table.actions[state]]
    return table


def _move(state: object, action: object, successor: object) -> str:
    return f"from state {shown(state)} to {shown(successor)} under action {shown(action)}"
