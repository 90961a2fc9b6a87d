"""Numbers as people write them: `0,5`, `1,234.5`, `1/3`, `25%`, `$12`, `(12)`."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tadist._arrays import Flags, Floats
from tadist._errors import InputError
from tadist._model.labels import Labels, flat, shown

_SPACE = " \u00a0\u2009\u202f"
_CURRENCY = r"(?:\p{Sc}|EUR|USD|GBP|CHF)"
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_PLAIN = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)$"


def parse_numbers(
    columns: dict[str, Labels], place: Callable[[int], str], semicolons: bool = False
) -> dict[str, Floats]:
    """Columns of text as numbers. The table as a whole tells what `1.234` and `1,234` mean."""
    with suppress(pa.ArrowInvalid):
        if (numbers := _in_one_convention(columns, semicolons)) is not None:
            return numbers
    spelled = {name: _Spellings(text) for name, text in columns.items()}
    marks = {mark for column in spelled.values() for mark in column.decimal_marks()}
    if not marks and not semicolons:
        marks = set() if any(column.has_unsure(",") for column in spelled.values()) else {"."}
    mark = marks.pop() if len(marks) == 1 else None
    return {name: column.values(mark, name, place) for name, column in spelled.items()}


def _in_one_convention(columns: dict[str, Labels], semicolons: bool) -> dict[str, Floats] | None:
    """The quick way, for bare numbers whose first rows show their decimal mark."""
    marks = {mark for text in columns.values() for mark in _Spellings(text[:1000]).decimal_marks()}
    if "," not in marks and (marks or not semicolons):
        return {name: plain_numbers(text) for name, text in columns.items()}
    if any(pc.any(pc.match_substring(text, ".")).as_py() for text in columns.values()):
        return None
    if marks:
        columns = {name: pc.replace_substring(text, ",", ".") for name, text in columns.items()}
    return {name: plain_numbers(text) for name, text in columns.items()}


def plain_numbers(text: Labels) -> Floats:
    text[:100].cast(pa.float64())  # a cast that fails still visits every cell
    return text.cast(pa.float64()).to_numpy()


class _Spellings:
    """The distinct cells of a column, stripped of signs, units and denominators."""

    def __init__(self, column: Labels) -> None:
        coded = flat(column.dictionary_encode())
        self.cells, self.codes = coded.dictionary, coded.indices.to_numpy()
        text, self.divisor = self.cells, np.ones(len(self.cells))
        if _matches(text, r"[^\d.,eE+-]|-$").any():
            text = self._undecorated(text)
        self.text = text
        self.unsure = _matches(text, _EITHER_WAY)
        self.comma = ~self.unsure & _matches(text, _written_with(",", r"\."))
        self.point = ~self.unsure & _matches(text, _written_with(r"\.", ","))

    def _undecorated(self, text: pa.Array) -> pa.Array:
        for pattern, replacement in (
            ("[\u2212\u2013]", "-"),
            ("\u221e", "inf"),
            (f"^([(+-]?)[{_SPACE}]*{_CURRENCY}[{_SPACE}]*", r"\1"),
            (f"[{_SPACE}]*{_CURRENCY}(\\)?)$", r"\1"),
            (r"^\(([\d.].*)\)$", r"-\1"),
            (r"^([\d.,]+)-$", r"-\1"),
        ):
            text = pc.replace_substring_regex(text, pattern, replacement)
        self.divisor[_matches(text, "%$")] = 100
        text = pc.replace_substring_regex(text, f"[{_SPACE}]*%$", "")
        fractions = pc.extract_regex(text, r"^(?P<above>[+-]?\d+) */ *(?P<below>0*[1-9]\d*)$")
        self.divisor *= pc.struct_field(fractions, "below").cast(pa.float64()).fill_null(1)
        text = pc.coalesce(pc.struct_field(fractions, "above"), text)
        gap = f"[{_SPACE}'\u2019]"
        grouped = pc.match_substring_regex(text, f"^[+-]?\\d{{1,3}}({gap}\\d{{3}})+([.,]\\d*)?$")
        return pc.if_else(grouped, pc.replace_substring_regex(text, gap, ""), text)

    def has_unsure(self, mark: str) -> bool:
        return bool((self.unsure & _matches(self.text, f"[{mark}]")).any())

    def decimal_marks(self) -> list[str]:
        """The marks that some cell can only mean as its decimal mark."""
        # Workbooks hand over their numeric cells with an exponent, whatever their language.
        typed = _matches(self.text, r"^-?\d\.\d{17}e")
        return [","] * bool(self.comma.any()) + ["."] * bool((self.point & ~typed).any())

    def values(self, mark: str | None, name: str, place: Callable[[int], str]) -> Floats:
        if mark is None and self.unsure.any():
            row, cell = self._first(self.unsure)
            raise InputError(
                f"{place(row)}: the {name} {cell} is ambiguous, as the table does not show whether "
                "that mark is decimal or separates thousands; drop it, or add a fourth decimal"
            )
        comma = pa.array(self.comma | (self.unsure & (mark == ",")))
        point = pa.array(self.point | (self.unsure & (mark == ".")))
        text = pc.if_else(point, pc.replace_substring(self.text, ",", ""), self.text)
        swapped = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
        text = pc.if_else(comma, swapped, text)
        if (bad := ~_matches(text, _PLAIN)).any():
            row, cell = self._first(bad)
            raise InputError(f"{place(row)}: the {name} {cell} is not a number")
        with np.errstate(invalid="ignore"):
            return (text.cast(pa.float64()).to_numpy() / self.divisor)[self.codes]

    def _first(self, faulty: Flags) -> tuple[int, str]:
        row = int(faulty[self.codes].argmax())
        return row, repr(shown(self.cells[self.codes[row]]))


def _written_with(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}({thousands}\d{{3}})+({decimal}\d*)?"
    return rf"^[+-]?({grouped}|(\d+{decimal}\d*|{decimal}\d+)([eE][+-]?\d+)?)$"


def _matches(text: pa.Array, pattern: str) -> Flags:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)
