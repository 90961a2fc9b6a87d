"""Points and lengths of time as people write them: `2024-03-01T08:00Z`, `1.3.2024`, `0:05:30`."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tadist._arrays import Flags, Floats
from tadist._errors import InputError
from tadist._formats.numerals import parse_numbers
from tadist._model.labels import Labels, flat, is_text, shown

SECONDS = {
    "nanosecond": 1e-9,
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86_400,
    "week": 604_800,
}
_SHORT = {
    "nanosecond": "ns",
    "microsecond": "us",
    "millisecond": "ms|millis",
    "second": "s|secs?",
    "minute": "mins?",
    "hour": "h|hrs?",
    "day": "d",
    "week": "wks?",
}
UNIT_WORDS = "|".join(f"{unit}s?|{short}" for unit, short in _SHORT.items())

_BLANKS = pa.array(["", "NaT", "NaN", "nan", "NA", "N/A", "#N/A", "null", "NULL", "None"])
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_CLOCK = r"(?P<h>\d+):(?P<m>[0-5]\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap]m)?"
_SPAN = rf"^(?:(?P<days>\d+) days?,? ?)?(?:{_CLOCK})?$"
_DAY = r"(?P<a>\d{1,4})(?P<mark>[-/.])(?P<b>\d\d?)[-/.](?P<c>\d{1,4})"
_ZONE = r"(?P<zone>(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<zh>\d\d):?(?P<zm>\d\d)?)?)"
_DATE = rf"^{_DAY}[t, ]*(?:{_CLOCK})? ?{_ZONE}$"
_PACKED = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:t?([0-2]\d)([0-5]\d)([0-5]\d))?(z?)$"
_SAMPLED = 1000

Place = Callable[[int], str]


class Times(NamedTuple):
    values: Floats  # NaN for an empty cell
    kind: str  # "number" in a unit of its own; or else "date" or "clock", in seconds


def unit_in(title: str) -> str | None:
    """The unit that a title such as `time (min)` or `durationMs` ends in."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", title).lower())[1:][-1:]
    forms = {unit: f"{unit}s?|{short}" for unit, short in _SHORT.items()}
    return next((unit for unit in forms for word in words if re.fullmatch(forms[unit], word)), None)


def blanks_as_nulls(column: Labels) -> Labels:
    text = pc.utf8_trim_whitespace(column.cast(pa.string()))
    return pc.if_else(pc.is_in(text, _BLANKS), None, text)


def parse_times(column: Labels, name: str, place: Place, semicolons: bool = False) -> Times:
    if pa.types.is_temporal(column.type):
        return _typed(column)
    if not is_text(column):
        try:
            numbers = flat(column.cast(pa.float64(), safe=False)).to_numpy(zero_copy_only=False)
        except pa.ArrowException:
            raise InputError(f"{place(0)}: the {name} is a {column.type}, not a time") from None
        if not _is_packed(column[:_SAMPLED].cast(pa.string()).drop_null()):
            return Times(numbers, "number")
    text = blanks_as_nulls(column)
    first = pc.utf8_lower(text.drop_null()[:_SAMPLED])
    if _is_packed(first):
        text = pc.replace_substring_regex(pc.utf8_lower(text), _PACKED, r"\1-\2-\3 \4:\5:\6\7")
        return Times(_dates(pc.replace_substring(text, " ::", ""), name, place), "date")
    if _matches(first, rf"^{_DAY}|\b{_MONTH}").any():
        return Times(_dates(text, name, place), "date")
    if _matches(first, r":|\d days?").any():
        parts = _Parts(text, _SPAN, name, place)
        return Times(parts.number("days") * SECONDS["day"] + parts.clock(), "clock")
    return Times(parse_numbers({name: text.fill_null("nan")}, place, semicolons)[name], "number")


def _is_packed(text: Labels) -> bool:
    """Whether these are dates such as 20240301."""
    return len(text) > 0 and bool(_matches(text, _PACKED).all())


def _typed(column: Labels) -> Times:
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("s"))
    kind = column.type
    ticks = column.cast(pa.int32() if kind.bit_width == 32 else pa.int64())
    if is_date := pa.types.is_timestamp(kind):
        ticks = pc.subtract(ticks, pc.min(ticks))  # or a float would lose the small digits
    values = flat(ticks.cast(pa.float64(), safe=False)).to_numpy(zero_copy_only=False)
    per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]
    return Times(values / per_second, "date" if is_date else "clock")


def _dates(text: Labels, name: str, place: Place) -> Floats:
    for kind in pa.timestamp("ns"), pa.timestamp("ns", "UTC"):
        with suppress(pa.ArrowInvalid):
            text[:_SAMPLED].cast(kind)  # a cast that fails still visits every cell
            return _typed(text.cast(kind)).values
    parts = _Parts(text, _DATE, name, place, _with_numbered_months)
    year, month, day = _year_month_day(parts)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (each.astype("datetime64[D]").astype(int) for each in (months, months + 1))
    if (bad := (month < 1) | (month > 12) | (day < 1) | (day > following - first)).any():
        parts.refuse(bad, "is not a date")
    has_zone = ~parts.equals("zone", "") & parts.is_given
    if has_zone.any() and (lacks := ~has_zone & parts.is_given).any():
        parts.refuse(lacks, "has no time zone, though others have; give all of them one")
    offset = parts.number("zh") * SECONDS["hour"] + parts.number("zm") * SECONDS["minute"]
    offset[parts.equals("sign", "-")] *= -1
    return (first + day - first[parts.is_given].min()) * SECONDS["day"] + parts.clock() - offset


def _with_numbered_months(text: Labels) -> Labels:
    """`5 Mar 2024` and `March 5, 2024` become `2024-3-5`."""
    if not _matches(text, _MONTH).any():
        return text
    for pattern, replacement in (
        (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", ""),
        (rf"^(\d\d?)[-. ]+({_MONTH})[- ](\d\d)\b", r"\1 \2 20\3"),
        (rf"^(\d\d?)[-. ]+({_MONTH})[-, ]+(\d{{4}})", r"\3-\2-\1"),
        (rf"^({_MONTH}) (\d\d?),? (\d{{4}})", r"\3-\1-\2"),
        *((rf"-{month}[a-z]*\.?-", f"-{number}-") for number, month in enumerate(_MONTHS, 1)),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _year_month_day(parts: "_Parts") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    a, b, c = (np.nan_to_num(parts.number(key), nan=1).astype(int) for key in "abc")
    ends_in_year = (a < 100) & parts.is_given
    is_day_first = (a[ends_in_year] > 12).any() or parts.equals("mark", ".").any()
    is_one_day = len(np.unique((a * 100 + b)[parts.is_given])) == 1
    is_open = ends_in_year & (a != b)
    if not (is_day_first or (b[ends_in_year] > 12).any() or is_one_day) and is_open.any():
        parts.refuse(is_open, "could begin with its day or its month; write dates as 2024-03-31")
    month, day = (b, a) if is_day_first else (a, b)
    year = np.where(ends_in_year, c + 2000 * (c < 100), a)
    return year, np.where(ends_in_year, month, b), np.where(ends_in_year, day, c)


class _Parts:
    """The named groups of a pattern that every cell must match, unless it is empty."""

    def __init__(
        self,
        text: Labels,
        pattern: str,
        name: str,
        place: Place,
        respelled: Callable[[Labels], Labels] = lambda text: text,
    ) -> None:
        self._text, self._name, self._place = text, name, place
        plain = pc.replace_substring(pc.utf8_lower(text), "\u202f", " ")
        self._groups = flat(pc.extract_regex(respelled(plain), pattern))
        self.is_given = _flags(text.is_valid())
        if (bad := self.is_given & _flags(self._groups.is_null())).any():
            example = "2024-03-31 08:30:00" if pattern == _DATE else "8:30:00"
            self.refuse(bad, f"is not a time such as {example}")

    def refuse(self, faulty: Flags, cause: str) -> NoReturn:
        row = int(faulty.argmax())
        raise InputError(f"{self._place(row)}: the {self._name} {shown(self._text[row])!r} {cause}")

    def equals(self, group: str, value: str) -> Flags:
        return _flags(pc.equal(pc.struct_field(self._groups, group), value))

    def number(self, group: str) -> Floats:
        text = pc.replace_substring(pc.struct_field(self._groups, group), ",", ".")
        return pc.utf8_lpad(text, 1, "0").cast(pa.float64()).to_numpy(zero_copy_only=False)

    def clock(self) -> Floats:
        hour = self.number("h")
        hour = np.where(self.equals("half", ""), hour, hour % 12 + 12 * self.equals("half", "pm"))
        return hour * SECONDS["hour"] + self.number("m") * SECONDS["minute"] + self.number("s")


def _matches(text: Labels, pattern: str) -> Flags:
    return _flags(pc.match_substring_regex(text, pattern))


def _flags(column: Labels) -> Flags:
    return flat(column.fill_null(False)).to_numpy(zero_copy_only=False)
