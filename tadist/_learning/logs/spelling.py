"""Labels that look like two spellings of one."""

import re
import unicodedata
from collections.abc import Iterable

_SHORTEST_WORD = 4  # in which one wrong letter is taken for a slip


def plain(label: str) -> str:
    """Without case, accents, brackets, spacing, idle zeros and a closing full stop."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label).casefold())
    text = re.sub(r"(?<![\d.])0+(?=\d)|\.0+(?!\d)|(?<=[a-z])(-(?=[a-z])|\.$)", "", text)
    text = re.sub(r"(?<=\d)[\s_,]+(?=\d)", ",", text)
    return re.sub(r"""[\s_'"()\[\]]""", "", text)


def slips(label: str) -> set[str]:
    """Two labels share one of these if a letter was dropped, added, changed or swapped."""
    words = re.finditer(rf"[^\W\d_]{{{_SHORTEST_WORD},}}", text := label.casefold())
    return {text} | {text[:at] + text[at + 1 :] for word in words for at in range(*word.span())}


def look_alikes(labels: Iterable[str]) -> tuple[str, str] | None:
    """The first two that are the same when they are written plainly."""
    known: dict[str, str] = {}
    for label in labels:
        if (other := known.setdefault(plain(label), label)) != label:
            return other, label
    return None
