"""The policy as a picture, beside where the system spends its time."""

from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ruler
from matplotlib.axis import XAxis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tadist._arrays import Floats, Longs
from tadist._report.grid import Axis, Grid, is_numeric, slices
from tadist._report.policy import PolicyView
from tadist._report.style import COLOURS, WIDTH, short
from tadist._wording import counted

_SLICES = 4
_DECADES = 4  # of the colour scale of time
_NAMED_VALUES = 30  # up to here, every text label is on its axis
_COARSE = 10  # a map of no more values each way shows a single line well
_LEGEND_CHARACTERS = 100
_OTHER, _NO_CHOICE, _NO_STATE = "#8c8c8c", "#e4e4e4", "#ffffff"


@dataclass(frozen=True)
class _Palette:
    """A colour for each state: by name for a few actions, on a scale for many numbers."""

    code: Longs  # by state: a row of `colours`
    colours: np.ndarray  # the last is for cells without a state
    names: dict[int, str]
    scale: ScalarMappable | None
    votes: Floats  # in a cell of several states, those with a choice decide

    @classmethod
    def of(cls, view: PolicyView) -> "_Palette":
        actions = Axis.of("action", view.table["action"])
        counts = np.bincount(actions.rank, view.has_choice, len(actions))
        used, scale = np.flatnonzero(counts), None
        if len(used) > len(COLOURS) and is_numeric(actions.values):
            values = actions.values.to_numpy().astype(float)
            scale = ScalarMappable(Normalize(values[used[0]], values[used[-1]]), "viridis")
            colours, code, names = scale.to_rgba(values), actions.rank, {}
        else:
            named = np.sort(used[np.argsort(-counts[used], kind="stable")[: len(COLOURS)]])
            position = np.full(len(actions), len(named))
            position[named] = np.arange(len(named))
            colours, code = to_rgba_array([*COLOURS[: len(named)], _OTHER]), position[actions.rank]
            labels = [*map(short, actions.values.take(named).to_pylist()), "others"]
            names = dict(enumerate(labels))
        return cls(
            np.where(view.has_choice, code, len(colours)),
            np.vstack([colours, to_rgba_array([_NO_CHOICE, _NO_STATE])]),
            names | {len(colours): "no choice"},
            scale,
            view.has_choice.astype(float),
        )

    def explain(self, figure: Figure, plots: list[Axes], grids: list[Grid]) -> None:
        shown = set(np.unique(np.concatenate([self.code[each.states] for each in grids])).tolist())
        named = {code: name for code, name in self.names.items() if code in shown}
        if self.scale:
            figure.colorbar(self.scale, ax=plots, label="action", aspect=25)
        if named:
            widths = [len(name) + 9 for name in named.values()]
            fits = sum(widths) <= _LEGEND_CHARACTERS
            figure.legend(
                [Patch(color=self.colours[code]) for code in named],
                [f" {name}" for name in named.values()],  # one that starts with _ would be hidden
                title=None if self.scale else "action",
                loc="outside lower left",
                alignment="left",
                handletextpad=0.3,
                ncols=len(widths) if fits else _LEGEND_CHARACTERS // max(widths),
            )


def policy_pictures(view: PolicyView) -> list[tuple[str, Figure]]:
    """Figures with their captions: a strip for one coordinate, a map for two, slices for more."""
    axes = [Axis.of(name, view.coordinates[name]) for name in view.coordinates.column_names]
    axes = [axis for axis in axes if len(axis) > 1] or [Axis.of("state", view.table["state"])]
    everyone, palette = np.arange(len(view.table)), _Palette.of(view)
    if len(axes) == 1:
        return [(_binning(axes), _strip(Grid(axes[0], None, everyone), palette, view.share))]
    widest = sorted(np.argsort([-len(axis) for axis in axes], kind="stable")[:2])
    x, y = (axes[each] for each in widest)
    others = [axis for position, axis in enumerate(axes) if position not in widest]
    parts = slices(others, view.share, _SLICES) if others else [everyone]
    grids = [Grid(x, y, states) for states in parts]
    titles = [_values_at(others, states[0]) for states in parts]
    return [
        (_binning([x, y]), _maps(grids, titles, palette, view.share)),
        *_line_of_choices(axes, view, palette),
    ]


def _line_of_choices(
    axes: list[Axis], view: PolicyView, palette: _Palette
) -> list[tuple[str, Figure]]:
    """Where all choices lie on one line, a map hardly shows them; a strip does."""
    choosers = np.flatnonzero(view.has_choice)
    varying = [axis for axis in axes if len(np.unique(axis.rank[choosers])) > 1]
    if len(varying) != 1 or max(map(len, axes)) <= _COARSE:
        return []
    where = _values_at([axis for axis in axes if axis is not varying[0]], choosers[0])
    caption = f"The {counted(len(choosers), 'state')} with a choice, all at {where}."
    return [(caption, _strip(Grid(varying[0], None, choosers), palette, None))]


def _values_at(axes: list[Axis], state: int) -> str:
    return ", ".join(f"{short(a.name)} = {short(a.values[a.rank[state]].as_py())}" for a in axes)


def _binning(axes: list[Axis]) -> str:
    if all(axis.values_per_cell == 1 for axis in axes):
        return ""
    size = " by ".join(f"{axis.values_per_cell:,}" for axis in axes)
    return f"A cell covers {size} values, and shows their commonest action and their total time."


def _strip(grid: Grid, palette: _Palette, share: Floats | None) -> Figure:
    heights = [1] if share is None else [1, 3]
    figure = Figure(figsize=(WIDTH, 1.4 + 0.55 * sum(heights) + (not is_numeric(grid.x.values))))
    plots = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    _draw(plots[0], grid, palette.colours[grid.commonest(palette.code, palette.votes)], "Policy")
    if share is not None:
        edges = np.linspace(*grid.x.span, grid.x.cells + 1)
        plots[1].stairs(grid.total(share)[0], edges, fill=True, color="#6a51a3", lw=1, ec="#6a51a3")
        plots[1].set(title="Share of time", xlabel=plots[0].get_xlabel())
        plots[0].set_xlabel("")
    palette.explain(figure, list(plots), [grid])
    return figure


def _maps(grids: list[Grid], titles: list[str], palette: _Palette, share: Floats | None) -> Figure:
    """One map has its time beside it; slices have theirs below."""
    kinds, single = 1 if share is None else 2, len(grids) == 1
    figure = Figure(figsize=(WIDTH, 4.7 if single else 1.2 + 2.3 * kinds))
    shape = (1, 2) if single else (kinds, len(grids))
    plots = list(figure.subplots(*shape, sharex=True, sharey=True).flat)
    if single and share is None:
        plots.pop().set_visible(False)
    for plot, grid, title in zip(plots, grids, titles, strict=False):
        image = palette.colours[grid.commonest(palette.code, palette.votes)]
        _draw(plot, grid, image, title or "Policy")
    palette.explain(figure, plots[: len(grids)], grids)
    if share is not None:
        _draw_time(figure, plots[len(grids) :], grids, share)
    for plot in plots:
        plot.label_outer()
    return figure


def _draw_time(figure: Figure, plots: list[Axes], grids: list[Grid], share: Floats) -> None:
    totals = [grid.total(share) for grid in grids]
    most = max(each.max() for each in totals) or 1.0
    colours = matplotlib.colormaps["magma_r"].with_extremes(under="white", bad="white")
    scale = ScalarMappable(LogNorm(most / 10**_DECADES, most), colours)
    for plot, grid, total in zip(plots, grids, totals, strict=True):
        title = "Share of time" if len(grids) == 1 else f"{percent(total.sum())} of the time"
        _draw(plot, grid, scale.to_rgba(total), title)
    figure.colorbar(scale, ax=plots, aspect=25, format="%.0e").minorticks_off()


def percent(share: float) -> str:
    return "< 0.001%" if 0 < share < 1e-5 else f"{100 * max(share, 0):.3g}%"


def _draw(plot: Axes, grid: Grid, image: np.ndarray, title: str) -> None:
    bottom, top = grid.y.span if grid.y else (0, 1)
    extent = (*grid.x.span, bottom, top)
    plot.imshow(image, origin="lower", extent=extent, aspect="auto", interpolation="none")
    plot.set_title(title, wrap=True)
    _mark(plot.xaxis, grid.x)
    if grid.y:
        _mark(plot.yaxis, grid.y)
    else:
        plot.set_yticks([])
        plot.spines["left"].set_visible(False)


def _mark(ruler: Ruler, axis: Axis) -> None:
    ranks = _ticks(axis, ruler.get_tick_space())
    labels = [short(axis.values[rank].as_py()) for rank in ranks]
    crowded = len(labels) * (max(map(len, labels)) + 1) > 5 * ruler.get_tick_space()
    if crowded and isinstance(ruler, XAxis):
        ruler.set_ticks(ranks, labels, rotation=30, ha="right")
    else:
        ruler.set_ticks(ranks, labels)
    ruler.set_label_text(short(axis.name))


def _ticks(axis: Axis, room: int) -> list[int]:
    if not is_numeric(axis.values) and len(axis) <= _NAMED_VALUES:
        return list(range(len(axis)))
    first, last = axis.values[0].as_py(), axis.values[-1].as_py()
    # Consecutive whole numbers get their ticks at round values.
    consecutive = isinstance(first, int) and isinstance(last, int) and last - first == len(axis) - 1
    offset = first % 10 ** len(str(len(axis))) if consecutive else 0
    locator = MaxNLocator(int(np.clip(room, 2, 9)), integer=True, steps=[1, 2, 5, 10])
    ranks = np.asarray(locator.tick_values(offset, offset + len(axis))) - offset
    return [int(rank) for rank in ranks if 0 <= rank < len(axis)] or [0]
