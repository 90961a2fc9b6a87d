"""Columns that are not used, though their titles suggest that they were meant to be."""

import re
from collections.abc import Container, Sequence
from typing import NamedTuple

from tadist._model.inputs import warn
from tadist._model.measures import listed

COST_WORDS = "costs?|loss(es)?|penalt(y|ies)|expenses?"
REWARD_WORDS = "rewards?|payoffs?|profits?|revenues?|utility|income"
_END_WORDS = (
    r"(is)?(termin\w+|truncat\w+|done|absorb\w+|final|finished|end|ends|ended|goal)|game ?over"
)


class Doubt(NamedTuple):
    words: str  # a pattern for some whole words of the title
    text: str  # with {} for the titles
    settled_by: tuple[str, ...] = ()  # the columns with which there is no doubt

    def concerns(self, title: str) -> bool:
        spaced = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z\d])", " ", title[:200]).casefold()
        return not is_marked(title) and bool(re.search(rf"\b({self.words})\b", spaced))


_VALUE_WORDS = rf"\w*({COST_WORDS}|{REWARD_WORDS})|prices?|fees?|bonus|benefits?"
_TIME_WORDS = (
    r"\w*(times?|durations?)|sojourn|tau|dt|delta t|^t$|delay|elapsed|interval|length$"
    r"|seconds|minutes|hours|days|weeks|months|years"
)
_OF_A_DISCOUNT = Doubt(
    r"discount\w*|gamma|^beta$", "the column {} is not used. Give a discount with --discount"
)
OF_A_MODEL = (
    Doubt(
        _VALUE_WORDS,
        "the objective does not include the column {}. A further column counts only where "
        "--measure, --constraint or --reward names it",
        ("objective",),
    ),
    Doubt(
        _TIME_WORDS,
        "the column {} is not taken as a duration, so each step takes one unit of time. If it "
        "says how long a step takes, rename it duration",
        ("duration", "rate"),
    ),
    Doubt(
        _END_WORDS,
        "the column {} ends no episode. If it should, rename it terminated, or name it with --goal",
    ),
    _OF_A_DISCOUNT,
    Doubt(
        r"(is|un|in|il|dis)?(available|allowed|feasible|valid|legal|enabled|admissible)"
        r"|disabled|forbidden|mask",
        "the column {} rules no action out. To do that, leave its rows out or make its cost inf",
    ),
    Doubt(
        r"prob|probs|probability|probabilities|^weights?$|^counts?$",
        "the column {} does not weight the transitions. If it should, rename it probability, in "
        "place of the column that does",
    ),
)
OF_A_LOG = (
    Doubt(_VALUE_WORDS, "the column {} is not used. To count it, add it to the cost"),
    Doubt(
        rf"{_TIME_WORDS}|\w*(stamps?|dates?)|(second|minute|hour|day|week|month|year)$| at$",
        "the column {} is not used. Rename it duration if it says how long a row lasts, or "
        "timestamp if it says when",
    ),
    Doubt(_END_WORDS, "the column {} ends no episode. If it should, rename it terminated"),
    Doubt(
        r"ep|episodes?|traj\w*|(run|path|trial|session|rollout|replication|seed|game|case|machine"
        r"|unit|device|asset|user|customer|patient|subject|agent|env|vehicle|store|site)s?|\w+ id",
        "the column {} is not used. If it tells several paths apart, rename it episode",
        ("episode",),
    ),
    Doubt(
        r"^(id|index|row|order|period|iteration|round|turn|epoch|n|k)$",
        "the column {} is not used. If it gives the order of the rows, rename it step",
        ("step", "timestamp", "date"),
    ),
    Doubt(
        r"next|target|dest|dst|destination|^(j|sp)$",
        "the column {} is not used. If it says where a row leads, rename it next_state",
        ("next_state",),
    ),
    Doubt(
        r"\w*states?|obs|observations?|actions?",
        "the column {} is not used. If it is part of the state or the action, join it to that",
    ),
    Doubt(
        r"prob|probs|probability|propensity|^(weights?|counts?|frequency)$",
        "the column {} is not used: each row counts once",
    ),
    _OF_A_DISCOUNT,
)
OF_RATIOS = (
    Doubt(_VALUE_WORDS, "the column {} is not used. To count it, make it part of a column cost"),
    Doubt(_TIME_WORDS, "the column {} is not used. Durations count only as they are observed"),
)


def is_marked(title: str) -> bool:
    """Such a title says that the column is no part of the model itself."""
    return title.strip().startswith(("measure:", "label:"))


def warn_of_unused(
    titles: Sequence[str], doubts: Sequence[Doubt], present: Container[str], source: str
) -> None:
    for doubt in doubts:
        suspects = [title for title in titles if doubt.concerns(title)]
        titles = [title for title in titles if title not in suspects]
        if suspects and not any(each in present for each in doubt.settled_by):
            warn(f"In {source}, {doubt.text.format(listed(suspects))}.")
