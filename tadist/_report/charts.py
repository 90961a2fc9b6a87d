"""How a run went: eta and the gap by round, and time by phase and by block."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tadist._report.style import COLOURS, WIDTH

_MARKED_POINTS = 60
_POINTS = 1000
_PHASES = 8
_SEPARATE_BARS = 64


def convergence(history: list[dict[str, Any]]) -> Figure:
    kept = np.unique(np.linspace(0, len(history) - 1, _POINTS).astype(int))
    rounds, eta, gap, changed = (
        np.array([history[each][key] for each in kept], float)
        for key in ("round", "eta", "gap", "changed")
    )
    series = [
        ("eta", eta, False),
        ("Gap to the optimum, at most", np.where(gap > 0, gap, np.nan), True),
        ("States changed", np.where(changed > 0, changed, np.nan), np.ptp(changed) > 100),
    ]
    series = [each for each in series if each[0] == "eta" or np.isfinite(each[1]).any()]
    figure = Figure(figsize=(WIDTH, 2.8))
    plots = figure.subplots(1, len(series), sharex=True, squeeze=False)[0]
    for plot, (title, values, logarithmic) in zip(plots, series, strict=True):
        marker = "o" if len(rounds) <= _MARKED_POINTS else ""
        plot.plot(rounds, values, color=COLOURS[0], marker=marker, markersize=4)
        plot.set(title=title, xlabel="round")
        plot.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        plot.grid(axis="y", color="#eeeeee")
        if logarithmic:
            _use_decades(plot, values)
        elif title != "eta":
            plot.set_ylim(0, 1.1 * np.nanmax(values))
            plot.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def _use_decades(plot: Axes, values: np.ndarray) -> None:
    plot.set_yscale("log")
    decades = np.log10([np.nanmin(values) / 1.5, np.nanmax(values) * 1.5])
    plot.set_ylim(10 ** np.floor(decades[0]), 10 ** np.ceil(decades[1]))
    plot.yaxis.set_major_formatter("{x:g}")
    plot.minorticks_off()


def timing(phases: dict[str, float], blocks: list[float]) -> Figure:
    ranked = sorted(phases.items(), key=lambda phase: -phase[1])
    phases = dict(ranked[:_PHASES])
    if ranked[_PHASES:]:
        phases["all others"] = sum(seconds for _, seconds in ranked[_PHASES:])
    figure = Figure(figsize=(WIDTH, 2.8))
    plots = figure.subplots(1, 2 if len(blocks) > 1 else 1, squeeze=False)[0]
    plots[0].barh([name.replace("_", " ") for name in phases], phases.values(), color=COLOURS[0])
    plots[0].invert_yaxis()
    plots[0].set(title="By phase", xlabel="seconds")
    plots[0].xaxis.set_major_locator(MaxNLocator(5))
    if len(blocks) <= 1:
        return figure
    if len(blocks) <= _SEPARATE_BARS:
        plots[1].bar(range(len(blocks)), blocks, color=COLOURS[0])
    else:
        starts = np.unique(np.linspace(0, len(blocks), _POINTS, endpoint=False).astype(int))
        slowest = np.maximum.reduceat(blocks, starts)
        plots[1].stairs(slowest, np.append(starts, len(blocks)) - 0.5, fill=True, color=COLOURS[0])
    plots[1].set(title="By block", xlabel="block", ylabel="seconds")
    plots[1].xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    return figure
