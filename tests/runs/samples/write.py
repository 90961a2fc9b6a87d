"""Add stopped runs, and the results of resuming them, as the installed tadist makes them.

Usage: python tests/runs/samples/write.py [NAME...]. A stored run is never written again.
"""

import json
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import tadist
from tadist._runs.checkpoint import FORMAT_VERSION

HERE = Path(__file__).resolve().parent
TANDEM, WALK = "example:tandem,capacity=12", "example:walk"
IN_TURN = {"schedule": "sequential", "partitions": 3}
POOLED = {"method": "sample-path", "transitions": 60_000, "partitions": 3, "seed": 7}
PAPER = POOLED | {"estimator": "paper"}
RUNS = {
    "parallel": (TANDEM, {"partitions": 3, "max_rounds": 1}),
    "iterative": (TANDEM, {"evaluator": "iterative", "max_rounds": 0}),
    "finished": (TANDEM, {}),
    "within-a-block": (WALK, IN_TURN | {"partitions": 13, "max_rounds": 3}),
    "given-blocks": (WALK, {"schedule": "sequential", "partitioner": [0, 1] * 13, "max_rounds": 1}),
    "discounted": (WALK, {"discount": 0.99, "max_rounds": 0}),
    "discounted-sequential": (WALK, IN_TURN | {"discount": 0.99, "max_rounds": 1}),
    "maximised": (TANDEM, IN_TURN | {"maximize": True, "max_rounds": 1}),
    "pooled-parallel": (WALK, POOLED | {"max_rounds": 2}),
    "pooled-sequential": (WALK, POOLED | IN_TURN | {"max_rounds": 2}),
    "pooled-maximised": (WALK, POOLED | {"maximize": True, "max_rounds": 1}),
    "pooled-simulator": (None, POOLED | {"transitions": 5000, "max_rounds": 0}),
    "paper-parallel": ("example:manufacturing", PAPER | {"max_rounds": 1}),
    "paper-sequential": (WALK, PAPER | IN_TURN | {"max_rounds": 4}),
    "paper-maximised": (WALK, PAPER | {"maximize": True, "max_rounds": 2}),
    "paper-simulator": (None, PAPER | {"transitions": 5000, "max_rounds": 1}),
    "fractions": (WALK, {"exact": True, "max_rounds": 0}),
}


def model_to_give(name):
    """For the runs that do not name a built-in model. They hold no path, so it is given again."""
    if name not in RUNS:
        return HERE.parents[1] / "cli" / "cases" / "merge_gets_worse.csv"
    if RUNS[name][0] is None:
        return tadist.from_simulator(runpy.run_path(str(HERE / "machine.py"))["Machine"]())
    return None


def resumed(folder, scratch):
    copy = shutil.copytree(folder, Path(scratch) / folder.name)
    result = tadist.resume(copy, model=model_to_give(folder.name))
    figures = {key: result.to_dict()[key] for key in ("status", "eta", "transitions")}
    return figures | {"policy": result.action_index.tolist()}


def write(folder):
    if not folder.exists():
        model, options = RUNS[folder.name]
        tadist.solve(model or model_to_give(folder.name), run_dir=folder, **options)
        for spare in [*sorted(folder.glob("*.arrow"))[:-1], *folder.glob("run.*")]:
            spare.unlink()
    if not (expected := folder.with_suffix(".json")).exists():
        with tempfile.TemporaryDirectory() as scratch:
            expected.write_text(json.dumps(resumed(folder, scratch)) + "\n")


if __name__ == "__main__":
    for name in sys.argv[1:] or RUNS:
        write(HERE / f"version-{FORMAT_VERSION}" / name)
