"""Finding the wanted columns under the names that people give them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from tadist._errors import InputError
from tadist._formats.doubts import COST_WORDS, REWARD_WORDS, is_marked
from tadist._model.inputs import note_use, pass_over
from tadist._model.labels import shown

SEARCHED_ROWS = 100  # a header may stand this far down
ENTRY = "entry for "  # begins the key of a matrix's column, whose cells may be empty
INDEX = r"Unnamed: \d+|__index_level_\d+__"  # as pandas saves a frame's index

SYNONYMS = {
    "state": "states from fromstate statefrom source src sourcestate currentstate origin "
    "stateid s i",
    "action": "actions act choice decision control policy actionid optimalaction bestaction a",
    "next_state": "next nextstates statenext to tostate stateto target targetstate dest dst "
    "destination destinationstate successor successorstate newstate sprime snext nexts s2 sp j",
    "probability": "probabilities prob probs proba pr p transitionprobability transitionprob",
    "rate": "rates transitionrate intensity",
    "cost": "costs c",
    "reward": "rewards payoff r",
    "duration": "durations sojourn sojourntime holdingtime",
    "event_cost": "eventcosts costperevent",
    "event_reward": "eventrewards rewardperevent",
    "terminated": "done terminal dones terminals terminates isdone isterminal isterminated",
    "block": "blocks partition part group cluster subset",
    "episode": "episodes episodeid trajectory",
    "ratio": "ratios",
}
# The ranks above _USUAL count only for a required column, so they never change what is optional.
_USUAL, _PADDED, _LOOSE = 2, 3, 4
_PADDING = "id|idx|index|name|label|number|num|nr|no|code"
_LOOSE_NAMES = {
    "state": "(start|starting|initial|old|prev|previous|present|this)state|start|current"
    "|obs|observation|fromnode|st|statet|s0|state1",
    "action": "at|actiont|actiontaken|option|alternative|move|u",
    "next_state": "(end|ending|final|resulting|result|following)state|end|succ|ns|tonode"
    "|next(obs|observation)|obsnext|st1|statet1|stateprime|s1|state2",
    "probability": "chance|likelihood|percent|percentage|pct|pij",
    "reward": "rew|rt|rt1",
}
_LOOSE_WORDS = {
    "probability": r"\w*(probability|probabilities|prob)",
    "cost": rf"\w*costs?|{COST_WORDS}",
    "reward": rf"\w*rewards?|{REWARD_WORDS}",
}
_NOT_OF_A_STEP = {"event", "terminal", "final", "cumulative", "initial"}


class MissingColumnsError(InputError):
    """The table may still be of use in another layout."""


@dataclass(frozen=True)
class Wanted:
    """The columns to read. `cost|reward` is either one of the two."""

    labels: tuple[str, ...]
    numbers: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    sheet: str | None = field(default=None, kw_only=True)  # by default, the one with the columns

    @property
    def required(self) -> list[str]:
        return [column for column in self.labels + self.numbers if column not in self.optional]

    def is_label(self, name: str) -> bool:
        return any(name in column.split("|") for column in self.labels)

    def is_number(self, name: str) -> bool:
        """Whether it holds nothing else, unlike a label or a column that may hold flags."""
        return name != "terminated" and any(name in column.split("|") for column in self.numbers)

    def is_raw(self, name: str) -> bool:
        """Whether the column is handed over as it is, in Arrow, with any empty cells."""
        return False

    def _worst_rank(self, column: str) -> int:
        """A table of labels alone may be by coordinates, which can have any names."""
        if column in self.optional:
            return _USUAL
        return _PADDED if set(self.numbers) <= set(self.optional) else _LOOSE

    def matches(self, column: str, header: Sequence[str]) -> list[tuple[str, int]]:
        return best_matches(column, header, self._worst_rank(column))

    def missing(self, header: Sequence[str]) -> list[str]:
        return [column for column in self.required if not self.matches(column, header)]

    def locate(self, header: Sequence[str], source: str) -> dict[str, int]:
        """As `find`, and tells the user."""
        self.report(header, located := self.find(header, source), source)
        return located

    def report(self, header: Sequence[str], located: dict[str, int], source: str) -> None:
        titles, taken = [title.strip() for title in header], set(located.values())
        others = [
            title
            for at, title in enumerate(titles)
            if title and at not in taken and not re.fullmatch(INDEX, title)
        ]
        columns = {key: titles[at] for key, at in located.items() if not key.startswith(ENTRY)}
        matrix = [titles[at] for key, at in located.items() if key.startswith(ENTRY)]
        note_use(
            source, columns=columns, other_columns=others, **{"matrix": matrix} if matrix else {}
        )
        self.doubt(others, located, source)

    def doubt(self, unused: list[str], located: dict[str, int], source: str) -> None:
        """Warn of the unused columns that could change the answer."""

    def leave_sheet(self, name: str, title: str, header: Sequence[str]) -> None:
        pass_over(name)

    def find(self, header: Sequence[str], source: str) -> dict[str, int]:
        """The position of each column that is present, by its standard name."""
        if missing := self.missing(header):
            found = ", ".join(shown(cell) for cell in header[:12] if cell.strip()) or "nothing"
            raise MissingColumnsError(
                f"{source} has no column {_either(missing[0])}: the header must name "
                f"{', '.join(map(_either, self.required))}, but it has {found}; add or rename "
                "that column"
            )
        located: dict[str, int] = {}
        for column in self.labels + self.numbers:
            matches = self.matches(column, header)
            if len(matches) > 1:
                first, second = (shown(header[index].strip()) for _, index in matches[:2])
                raise InputError(
                    f"{source} has both a column {first} and a column {second}, but takes only "
                    f"one {_either(column)}; remove or rename the other"
                )
            located.update(matches)
        return located

    def further(self, header: Sequence[str], located: dict[str, int]) -> dict[str, int]:
        """The position of each other column that can be asked for later, by its key."""
        return {}

    def header_row(self, rows: Sequence[Sequence[str]]) -> int:
        """The first of the rows that are most like a header."""
        return max(range(len(rows)), key=lambda index: (self.fit(rows[index]), -index), default=0)

    def fit(self, header: Sequence[str]) -> tuple[int, bool, int]:
        """The required columns that a row names; whether it is no comment; the exact names."""
        ranks = [ranked(column, header, self._worst_rank(column)) for column in self.required]
        exact = sum(min(found)[0] == 0 for found in ranks if found)
        return sum(map(bool, ranks)), bool(header) and not header[0].startswith("#"), exact


def _either(column: str) -> str:
    return column.replace("|", " or ")


def best_matches(column: str, header: Sequence[str], worst: int = _USUAL) -> list[tuple[str, int]]:
    """More than one is a conflict. So is `prob` beside `rate`, which would change the meaning."""
    found = ranked(column, header, worst)
    best, chosen, _ = min(found, default=(0, "", 0))
    return [
        (name, index)
        for rank, name, index in found
        if rank == best or (name != chosen and (rank <= 1 or len(header[index].strip()) == 1))
    ]


def ranked(column: str, header: Sequence[str], worst: int = _USUAL) -> list[tuple[int, str, int]]:
    return [
        (rank, name, index)
        for index, cell in enumerate(header)
        for name in column.split("|")
        if (rank := _rank(name, cell)) is not None and rank <= worst
    ]


@lru_cache(maxsize=4096)
def _rank(name: str, cell: str) -> int | None:
    """The usual names beat the like of `state_id`, which beats the like of `Annual cost`."""
    if (rank := _usual_rank(name, words := _words(cell))) is not None or is_marked(cell):
        return rank
    if any(_usual_rank(other, words) is not None for other in SYNONYMS):
        return None
    joined = "".join(words)
    bare = {joined, re.sub(f"^({_PADDING})", "", joined), re.sub(f"({_PADDING})$", "", joined)}
    if any(_usual_rank(name, [each]) is not None for each in bare):
        return _PADDED
    if name in _LOOSE_NAMES and any(re.fullmatch(_LOOSE_NAMES[name], each) for each in bare):
        return _LOOSE
    meant = [k for k, form in _LOOSE_WORDS.items() if any(re.fullmatch(form, w) for w in words)]
    return _LOOSE if meant == [name] and _NOT_OF_A_STEP.isdisjoint(words) else None


def _usual_rank(name: str, words: list[str]) -> int | None:
    """A column's own name beats a synonym, which beats a letter or the like of `cost_eur`."""
    joined = "".join(words)
    if joined == name.replace("_", ""):
        return 0
    if joined in SYNONYMS.get(name, "").split():
        return 1 if len(joined) > 1 else 2
    return 2 if name in ("cost", "reward", "duration", "rate") and words[:1] == [name] else None


@lru_cache(maxsize=4096)
def _words(cell: str) -> list[str]:
    text = unicodedata.normalize("NFKC", cell[:200]).casefold().strip()
    text = re.sub(r"(?<=.)(\(.*\)|\[.*\])$", "", text)
    if re.fullmatch("(s|state)['\u2019\u2032]", text):
        return ["next", "state"]
    return re.findall(r"[^\W_]+", text)
