"""How long each row of a log lasts, and in what unit."""

import numpy as np

from tadist._arrays import Flags, Floats, Longs
from tadist._errors import InputError
from tadist._formats.times import SECONDS, Times, parse_times, unit_in
from tadist._learning.logs.order import by_episode, where
from tadist._model.inputs import warn
from tadist._model.transitions import Table

STEP = "step"
_USUAL_UNIT = "hour"
_UNIX_SECONDS = 9e8, 4e9  # the years 1998 to 2096
_SHUFFLED = 0.2  # of the changes, that go the other way
_TOLERANCE = 0.02  # between a duration and the timestamps around it


class Timing:
    def __init__(self, log: Table, titles: dict[str, str], stops: Flags, unit: str | None) -> None:
        if unit not in (None, STEP, *SECONDS):
            raise InputError(f"time unit must be {', '.join(SECONDS)} or {STEP}, not {unit!r}")
        self._log, self._titles, self._stops, self._asked = log, titles, stops, unit
        self._spans = None if unit == STEP else self._durations()
        self._stamps, self._stamp_key = self._timestamps()
        self.stamps = self._stamps.values if self._stamps else None

    def _read(self, key: str) -> Times | None:
        if key not in (log := self._log):
            return None
        times = parse_times(log[key], self._titles[key], log.place, log.semicolons)
        if (bad := np.isinf(times.values)).any():
            raise InputError(f"{log.place(int(bad.argmax()))}: the {self._titles[key]} is infinite")
        if np.isnan(times.values).all():
            warn(f"In {log.name}, the column {self._titles[key]} is empty, so it is not used.")
            return None
        return times

    def _durations(self) -> Times | None:
        spans = self._read("duration")
        if spans and (bad := (spans.values < 0) | (spans.kind == "date")).any():
            row, title = int(bad.argmax()), self._titles["duration"]
            cause = "a date" if spans.kind == "date" else "negative"
            raise InputError(f"{self._log.place(row)}: the {title} is {cause}")
        return spans

    def _timestamps(self) -> tuple[Times | None, str]:
        stamps, dates, log = self._read("timestamp"), self._read("date"), self._log
        if stamps is None:
            return dates, "date"
        title = self._titles["timestamp"]
        if dates and (stamps.kind, dates.kind) == ("clock", "date"):
            return Times(dates.values + stamps.values, "date"), "timestamp"
        if dates and stamps.kind != "date":
            warn(f"In {log.name}, the column {self._titles['date']} is not used, but {title} is.")
        could_be_spans = stamps.kind != "date" and "stamp" not in title.lower()
        if could_be_spans and self._is_unordered(stamps.values):
            if self._spans or self._asked == STEP:
                warn(f"In {log.name}, the column {title} is not used, because it is not in order.")
                return None, "timestamp"
            raise InputError(
                f"{log.name}: the column {title} neither rises nor falls. Rename it duration if it "
                "says how long each row lasts, or timestamp to have the rows sorted by it; "
                f"--time-unit {STEP} ignores it"
            )
        return stamps, "timestamp"

    def _is_unordered(self, values: Floats) -> bool:
        """Short episodes may each have a clock of their own."""
        rows, begins = by_episode(self._log)
        begins |= (values[rows] == 0) | np.roll(self._stops[rows], 1)
        change = np.diff(values[rows])[~begins[1:]]
        return bool(min(np.sum(change < 0), np.sum(change > 0)) > _SHUFFLED * np.sum(change != 0))

    def durations(self, rows: Longs, follows: Flags) -> tuple[Floats | None, str]:
        """Of these rows, or NaN; and their unit. `follows` says where the next row comes next."""
        if self._asked == STEP or not (self._spans or self._stamps):
            if self._asked not in (None, STEP):
                raise InputError(f"{self._log.name} has no duration or timestamp for --time-unit")
            return None, STEP
        gaps = None
        if self._stamps:
            gaps = np.where(follows, np.diff(self._stamps.values[rows], append=np.nan), np.nan)
            gaps[gaps < 0] = np.nan
        if self._spans:
            key, times, lengths = "duration", self._spans, self._spans.values[rows]
            if gaps is not None:
                lengths = self._compared(rows, lengths, gaps)
        else:
            assert self._stamps and gaps is not None
            key, times, lengths = self._stamp_key, self._stamps, gaps
            if (ties := gaps == 0).any() and np.nansum(gaps):
                warn(
                    f"In {self._log.name}, the {self._titles[key]} equals the next one "
                    f"{where(self._log, rows[ties])}. Such rows keep their order, and take no time."
                )
        if not np.nansum(lengths) and not np.isnan(lengths).all():
            raise InputError(
                f"{self._log.name}: no time passes by the column {self._titles[key]}; add "
                f"--time-unit {STEP} to count each row as one step"
            )
        return self._converted(lengths, key, times)

    def _own_unit(self, key: str, times: Times) -> str | None:
        return unit_in(self._titles[key]) if times.kind == "number" else "second"

    def _converted(self, lengths: Floats, key: str, times: Times) -> tuple[Floats, str]:
        own, title = self._own_unit(key, times), self._titles[key]
        unit = self._asked or (own if times.kind == "number" else _USUAL_UNIT)
        if unit is None:
            return lengths, f"unit of {title}"
        if own is None and key != "duration":
            own = _unix_unit(float(np.nanmin(times.values)))
        if own is None:
            raise InputError(
                f"{self._log.name}: the column {title} holds plain numbers, which cannot be turned "
                f"into {unit}s. Leave out --time-unit, or name their unit as in '{title} (min)'"
            )
        return lengths * (SECONDS[own] / SECONDS[unit]), unit

    def _compared(self, rows: Longs, lengths: Floats, gaps: Floats) -> Floats:
        """The durations count. The timestamps fill in empty ones if they agree with the others."""
        assert self._spans and self._stamps
        both = ~np.isnan(lengths + gaps)
        if not lengths[both].any() or not gaps[both].any():
            return lengths
        stamp_unit = self._own_unit(self._stamp_key, self._stamps)
        span_unit = self._own_unit("duration", self._spans)
        scales = [
            SECONDS[above] / SECONDS[below]
            for above in ([span_unit] if span_unit else SECONDS)
            for below in ([stamp_unit] if stamp_unit else SECONDS)
        ]
        seen = gaps[both].sum() / lengths[both].sum()
        scale = min(scales, key=lambda each: abs(np.log(each / seen)))
        # A clock that shows only whole seconds or days is off by up to one of them.
        is_whole = not (gaps[both] % 1).any()
        tick = np.gcd.reduce(gaps[both].astype(np.int64)) if is_whole else 0
        slack = _TOLERANCE * (gaps + gaps[both].mean())
        differs = abs(gaps - scale * lengths) > slack + tick * (1 - _TOLERANCE)
        if abs(seen / scale - 1) > _TOLERANCE + tick / gaps[both].sum():
            differs = abs(gaps - scale * lengths) > slack
        if not differs.any():
            return np.where(np.isnan(lengths), gaps / scale, lengths)
        is_late = not (abs(gaps - scale * np.roll(lengths, -1)) > slack).any()
        title, stamp = self._titles["duration"], self._titles[self._stamp_key]
        warn(
            f"In {self._log.name}, the {title} differs from the time until the next {stamp} "
            f"{where(self._log, rows[differs])}. The {title} is used; remove it to use the {stamp}."
            + f" It equals the time since the {stamp} before, so one of them may be a row late."
            * is_late
        )
        return lengths


def _unix_unit(stamp: float) -> str | None:
    least, most = _UNIX_SECONDS
    fitting = (unit for unit, size in SECONDS.items() if size <= 1 and least < stamp * size < most)
    return next(fitting, None)
