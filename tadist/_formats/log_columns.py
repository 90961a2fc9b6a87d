"""The columns of a log."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from tadist._formats.doubts import OF_A_LOG, is_marked, warn_of_unused
from tadist._formats.headers import Wanted
from tadist._formats.times import UNIT_WORDS

_UNIT = f"(in)?({UNIT_WORDS})?"
# Patterns for a title's letters and digits, with the likeliest first. The titles of a model's
# columns would not do: in a log, `target` is hardly the next state.
_TITLES = {
    "next_state": (
        "nextstates?",
        "statenext|(to|new|successor)state|stateto|successor|next(obs|observation)s?|obsnext",
        "to|next|sprime|snext|nexts|s2",
    ),
    "truncated": ("(is)?(truncated|truncations?|timeouts?)|timelimittruncated",),
    "step": ("steps?", "timesteps?|step(id|idx|index|number|no|nr|count)|seq|sequence|tick"),
    "timestamp": (
        f"timestamps?(utc|local)?{_UNIT}",
        "datetime(utc|local)?",
        f"(event|start|log|sim|unix)?time(stamp)?s?(utc|local)?{_UNIT}",
        f"t|ts|clock|when|(created|logged|recorded|started)(at)?|t({UNIT_WORDS})",
    ),
    "date": ("dates?",),
}
_FURTHER = ("duration", "terminated", *_TITLES)


@dataclass(frozen=True)
class LogColumns(Wanted):
    """The further columns may have empty cells and many types, so they come as they are."""

    labels: tuple[str, ...] = ("state", "action", "episode")
    numbers: tuple[str, ...] = ("cost|reward", *_FURTHER)
    optional: tuple[str, ...] = ("episode", *_FURTHER)
    titles: dict[str, str] = field(default_factory=dict)  # of the columns that were found

    def is_raw(self, name: str) -> bool:
        return name in _FURTHER

    def is_number(self, name: str) -> bool:
        return name in ("cost", "reward")

    def matches(self, column: str, header: Sequence[str]) -> list[tuple[str, int]]:
        if column not in _TITLES:
            return super().matches(column, header)
        usual = super().matches(column, header)
        if usual and re.search("(?i)state|['\u2019\u2032]", header[usual[0][1]]):
            return usual
        bare = ["" if is_marked(title) else _bare(title) for title in header]
        for form in _TITLES[column]:
            if found := [(column, at) for at, each in enumerate(bare) if re.fullmatch(form, each)]:
                return found
        return []

    def doubt(self, unused: list[str], located: dict[str, int], source: str) -> None:
        warn_of_unused(unused, OF_A_LOG, located, source)

    def locate(self, header: Sequence[str], source: str) -> dict[str, int]:
        located = super().locate(header, source)
        self.titles.update({key: header[at].strip() for key, at in located.items()})
        return located


def _bare(title: str) -> str:
    return re.sub(r"[\W_]", "", title[:200].casefold())
