"""Putting a log's rows in the order of time, one episode after the other."""

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from tadist._arrays import Flags, Floats, Longs
from tadist._errors import InputError
from tadist._model.inputs import warn
from tadist._model.labels import flat
from tadist._model.transitions import Table
from tadist._wording import counted

_MOST_BREAKS = 10  # between neighbours, that sorting makes for each row that is out of place


class Order(NamedTuple):
    rows: Longs
    begins: Flags  # in that order, as is the next: whether an episode begins here
    skips: Flags  # whether rows are missing before this one
    notices: tuple[str, ...] = ()
    is_sorted: bool = False  # whether it took more than turning episodes round


class Ordering:
    """`state` numbers each row's state, and `stops` marks the rows that end an episode."""

    def __init__(self, log: Table, titles: dict[str, str], state: Longs, stops: Flags) -> None:
        self._log, self._titles, self._state, self._stops = log, titles, state, stops
        self._given = Order(*by_episode(log), np.zeros(len(state), bool))

    def best(self, step: Floats | None, stamp: Floats | None, successor: Longs | None) -> Order:
        """Steps come first, because a clock may tie or be set back, unless they count down."""
        order = None if step is None else self._by_step(step)
        if stamp is not None and (order is None or _changes(stamp, order).sum() < 0):
            order = self._by_stamp(stamp)
        elif order is None:
            if "step" in self._titles:
                title = self._titles["step"]
                self._warn(f"the column {title} is not used, because it does not number the rows")
            order = self._given if successor is None else self._by_successor(successor)
        for notice in order.notices:
            self._warn(notice)
        return order

    def _warn(self, notice: str) -> None:
        warn(f"In {self._log.name}, {notice}.")

    def _by_step(self, step: Floats) -> Order | None:
        order, title = self._by(step, self._titles["step"]), self._titles["step"]
        rise = np.diff(step[order.rows], prepend=np.nan)
        rise[order.begins] = np.nan
        known, ties = rise[~np.isnan(rise)], rise == 0
        if not len(known) or (ties.any() and order.is_sorted) or not known.any():
            return None
        usual, notices = np.median(known), order.notices
        skips = (rise > 1.5 * usual) & (np.mean(known == usual) > 0.5) & (usual > 0)
        if skips.any():
            notices += (
                f"the {title} jumps {self._where(order, skips)}, so rows seem to be missing, and "
                "no row leads across a jump. If that column tells the time, rename it timestamp",
            )
        if ties.any() and usual:
            notices += (f"the {title} repeats {self._where(order, ties)}; each row counts",)
        return order._replace(skips=skips, notices=notices)

    def _by_stamp(self, stamp: Floats) -> Order:
        title = self._titles.get("timestamp") or self._titles["date"]
        order = self._by(stamp, title)
        if not order.is_sorted:
            return order
        changes = _changes(stamp, self._given)
        falls = changes * np.sign(changes.sum() or 1) < 0
        place = np.argsort(self._given.rows)[order.rows]
        breaks = np.sum(abs(np.diff(place)) != 1) - order.begins.sum()
        is_by_state = np.count_nonzero(np.diff(self._state)) <= self._state.max()
        if breaks > _MOST_BREAKS * falls.sum() and not is_by_state:
            raise InputError(
                f"{self._log.place(self._given.rows[falls.argmax()])}: the {title} goes back, and "
                "the rows after it overlap earlier ones. If they are another path, number the "
                "paths in a column episode; if the clock was set back, give the times in UTC; "
                "otherwise sort the rows"
            )
        return order

    def _by_successor(self, successor: Longs) -> Order:
        rows, begins, skips = self._given[:3]
        state, successor = self._state[rows], successor[rows]
        inner, stops = ~begins[1:], self._stops[rows]
        onward = np.sum(inner & ~stops[:-1] & (successor[:-1] != state[1:]))
        back = np.sum(inner & ~stops[1:] & (successor[1:] != state[:-1]))
        if 2 * back >= onward:  # the rows that lead elsewhere, read in each direction
            return self._given
        notice = "the next states show that the rows run newest first, so they are turned round"
        return Order(rows[::-1], np.roll(begins[::-1], 1), skips, (notice,))

    def _by(self, key: Floats, title: str) -> Order:
        order = self._oldest_first(key, title)
        falls = _changes(key, order) < 0
        if not falls.any():
            return order
        ordered = _filled(key, order)
        is_least = ordered == ordered.min()
        after_stop = np.roll(self._stops[order.rows], 1)
        if "episode" not in self._log and not (falls & ~after_stop).any():
            return order._replace(begins=order.begins | falls)
        if "episode" not in self._log and is_least.sum() > 1 and not (falls & ~is_least).any():
            notice = f"the {title} starts again {self._where(order, falls)}, as a new episode"
            return order._replace(begins=order.begins | falls, notices=(*order.notices, notice))
        rows = order.rows[np.lexsort((ordered, np.cumsum(order.begins)))]
        notice = f"the {title} goes back {self._where(order, falls)}, so the rows are sorted by it"
        return order._replace(rows=rows, notices=(*order.notices, notice), is_sorted=True)

    def _oldest_first(self, key: Floats, title: str) -> Order:
        rows, begins, skips = self._given[:3]
        episode = np.cumsum(begins) - 1
        trend = np.bincount(episode, _changes(key, self._given))
        if not (trend < 0).any():
            return self._given
        is_whole = trend.sum() < 0
        is_turned = (trend < 0) | ((trend == 0) & is_whole)
        first, place = np.flatnonzero(begins), np.arange(len(rows))
        mirror = (first + np.append(first[1:], len(rows)) - 1)[episode] - place
        rows = rows[np.where(is_turned[episode], mirror, place)]
        if is_whole:  # so the newest episode comes last too
            back = np.argsort(-episode, kind="stable")
            rows, begins = rows[back], begins[back]
        which = "" if is_turned.all() else f" of {counted(int(is_turned.sum()), 'episode')}"
        notice = f"the rows{which} run newest first by their {title}, so they are turned round"
        return Order(rows, begins, skips, (notice,))

    def _where(self, order: Order, flags: Flags) -> str:
        return where(self._log, order.rows[flags])


def where(log: Table, rows: Longs) -> str:
    """Such as `on line 7 and 2 others`."""
    first = log.place(int(rows.min())).rsplit(", ", 1)[-1]
    return f"on {first}" + (f" and {counted(len(rows) - 1, 'other')}" if len(rows) > 1 else "")


def by_episode(log: Table) -> tuple[Longs, Flags]:
    """The rows, with those of an episode together; and whether one begins at each."""
    episode = np.zeros(len(log), np.int32)
    if "episode" in log:
        episode = pc.dictionary_encode(flat(log["episode"])).indices.to_numpy()
    rows = np.argsort(episode, kind="stable")
    return rows, np.diff(episode[rows], prepend=-1) != 0


def _changes(key: Floats, order: Order) -> Floats:
    """In that order: whether the key rose (1) or fell (-1) since the episode's last row."""
    ordered = _filled(key, order)
    return np.sign(np.diff(ordered, prepend=ordered[:1])) * ~order.begins


def _filled(key: Floats, order: Order) -> Floats:
    """In that order. A row without a key stays next to its neighbour in the episode."""
    key, place = key[order.rows], np.arange(len(key))
    if not np.isnan(key).any():
        return key
    key = key[np.maximum.accumulate(np.where(np.isnan(key) & ~order.begins, 0, place))]
    following = np.minimum.accumulate(np.where(np.isnan(key), place[-1], place)[::-1])[::-1]
    return np.nan_to_num(key[following])
