"""`tadist inspect`."""

import os
from typing import Any

import click

from tadist.cli import options
from tadist.cli.terminal import harmless, prints_diverted, say, say_json, say_table


@click.command(short_help="Describe a model, or the state of a run.")
@click.argument("source", metavar="MODEL|RUN_DIR")
@options.criterion
@options.plan
@options.workers
@options.as_json
def inspect(source: str, as_json: bool, **flags: Any) -> None:
    """Show a model's sizes, structure and predicted memory, or the state of a run."""
    with prints_diverted(as_json):
        figures = _model_figures(source, **options.given(flags))
    if as_json:
        say_json(figures)
    else:
        say(harmless(source))
        say_table((name.replace("_", " "), _shown(name, each)) for name, each in figures.items())


def _model_figures(
    source: str,
    maximize: bool,
    reward: str | None = None,
    partitioner: str = "auto",
    workers: int | None = None,
    **chosen: Any,
) -> dict[str, Any]:
    from tadist._coordinator.options import Options
    from tadist._coordinator.solve import new_job
    from tadist._exact.inspection import inspect_model
    from tadist._formats.load import load

    model = load(source, reward=reward, maximize=maximize)
    job = new_job(model, Options(maximize=maximize or model.maximize, **chosen), partitioner)
    return inspect_model(model, job.options, job.partitioner, workers or os.cpu_count() or 1)


def _shown(name: str, value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        if "bytes" in name or "memory" in name:
            return f"{value / 1e9:,.1f} GB" if value >= 1e9 else f"{value / 1e6:.1f} MB"
        return f"{value:,}" if isinstance(value, int) else f"{value:.6g}"
    return "none" if value is None else str(value)
