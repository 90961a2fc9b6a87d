"""`tadist inspect`."""

import re
from typing import TYPE_CHECKING, Any

import click

from tadist._wording import harmless, input_rows, readable_bytes, result_rows
from tadist.cli import options
from tadist.cli.progress import open_display, prepare_solver
from tadist.cli.terminal import note, prints_diverted, say, say_json, say_table

if TYPE_CHECKING:
    from tadist._runs.folder import RunFolder

_SHOWN_CORES = 64


@click.command(short_help="Describe a model, or the state of a run.")
@click.argument("source", metavar="MODEL|RUN_DIR")
@options.criterion
@options.plan
@options.workers
@options.as_json
def inspect(source: str, as_json: bool, **flags: Any) -> None:
    """Show a model's sizes, structure and predicted memory, or the state of a run."""
    from tadist._formats.files import kind_of
    from tadist._runs.folder import RunFolder

    folder = RunFolder(source) if kind_of(source) == "folder" else None
    if folder and folder.holds_run():
        _inspect_run(folder, as_json)
        return
    with prints_diverted(as_json), open_display() as display:
        display.stage("Inspecting the model")
        figures = _model_figures(source, **options.given(flags))
    if as_json:
        say_json(figures)
    else:
        say(harmless(source))
        say_table(
            (_title(name), _shown(name, each)) for name, each in figures.items() if name != "inputs"
        )
        say_table(input_rows(figures))


def _inspect_run(folder: "RunFolder", as_json: bool) -> None:
    if folder.checkpoint_numbers():
        state = folder.state(folder.newest_checkpoint(note))
    else:  # it is still reading its model
        state = {"run_dir": folder.name, "live": True, "status": "running"}
    if as_json:
        say_json(state)
        return
    say(f"{harmless(folder.name)}: {state['status'].replace('_', ' ')}")
    if "model" in state:
        say_table([("source", state["model"]), *result_rows(state)])
    if state["status"] in ("interrupted", "stopped") and not state["live"]:
        say(f"\nTo continue: {folder.resume_command}")


def _model_figures(
    source: str,
    maximize: bool,
    reward: str | None = None,
    constants: str | None = None,
    sheet: str | None = None,
    partitioner: str = "auto",
    workers: int | None = None,
    **chosen: Any,
) -> dict[str, Any]:
    from tadist._api.forecast import advised_workers, counts_up_to, forecast
    from tadist._api.inspection import inspect_model, inspect_simulator
    from tadist._api.launch import new_job
    from tadist._core.options import Options
    from tadist._cores import usable_cores
    from tadist._formats.load import load
    from tadist._model.simulator import SimulatedModel

    model = load(source, reward=reward, maximize=maximize, constants=constants, sheet=sheet)
    if isinstance(model, SimulatedModel):
        chosen["method"] = "sample-path"
    job = new_job(model, Options(maximize=model.maximize, **chosen), partitioner)
    prepare_solver()
    cores = usable_cores()
    if isinstance(model, SimulatedModel):
        workers = workers or advised_workers(job, cores, cores, is_cluster=False)
        return inspect_simulator(model, workers) | {"inputs": model.inputs.to_dict(job.inputs)}
    largest = max(_SHOWN_CORES, cores, workers or 1)
    on_a_cluster = advised_workers(job, largest, cores, is_cluster=True)
    expected = forecast(job.model, job.partitioner, job.options.horizon)
    outlook = {
        "forecast": [{"workers": n, "seconds": expected.seconds(n)} for n in counts_up_to(largest)],
        "workers_on_a_cluster": on_a_cluster,
    }
    workers = workers or advised_workers(job, cores, cores, is_cluster=False)
    figures = inspect_model(job.model, job.options, job.partitioner, workers)
    return figures | outlook | {"inputs": job.model.inputs.to_dict(job.inputs)}


def _title(name: str) -> str:
    return re.sub("(_memory)?_bytes", "_memory", name).replace("_", " ")


def _shown(name: str, value: object) -> str:
    if isinstance(value, list):
        return ", ".join("{seconds:.2g} s on {workers}".format(**each) for each in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        if name.endswith("_bytes"):
            return readable_bytes(value)
        return f"{value:,}" if isinstance(value, int) else f"{value:.3g}"
    return "none" if value is None else str(value)
