"""What scripts can rely on in the installed tadist, as lists of facts that may only grow.

`python tests/released/listing.py > tests/released/VERSION.json` records a release.
"""

import inspect
import json
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from unittest.mock import MagicMock, patch

import click
from click.testing import CliRunner

import tadist
import tadist.workers
from tadist.cli.app import tadist as command_line
from tadist.workers._ray.metrics import Metrics

LOG = "state,action,cost\n" + "0,a,1\n1,a,2\n0,b,0\n1,a,2\n" * 50
RATIOS = "state,action,next_state,ratio\n0,a,1,1\n0,b,1,1\n"
SAMPLED = "--method sample-path --transitions 5000"
COMMANDS = [
    "run example:tandem,capacity=4 --output average.csv",
    "run example:tandem,capacity=4 --discount 0.9 --output discounted.csv",
    "run --evaluator iterative",
    f"run {SAMPLED} --output sampled.csv",
    f"run {SAMPLED} --estimator paper",
    "run --max-rounds 0 --run-dir run --output first.csv",
    "inspect run",
    "verify example:walk first.csv",
    "resume run",
    "learn log.csv --ratios ratios.csv --output learned.csv",
    "inspect example:walk",
]
TABLES = ["average.csv", "discounted.csv", "sampled.csv", "learned.csv"]
# The pools' other methods carry tadist's own messages.
POOL_MEMBERS = ["__enter__", "__exit__", "close", "backend"]


def listing():
    """Writes its files into the current folder."""
    Path("log.csv").write_text(LOG)
    Path("ratios.csv").write_text(RATIOS)
    facts = {}
    for section in names, returned, flags, outputs, metrics:
        facts |= {title: sorted(set(found)) for title, found in section()}
    return facts


def arguments(function):
    given = [
        each
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    named = [each for each in given if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    yield f"requires ({', '.join(each.name for each in named if each.default is each.empty)})"
    yield from (each.kind.description for each in given if each not in named)
    for position, each in enumerate(named):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{each.name} at position {position}"
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"{each.name} by keyword"
        if each.default is not each.empty:
            yield f"{each.name} defaults to {each.default!r}"


def members(value, wanted=None):
    for name in wanted or (name for name in dir(value) if not name.startswith("_")):
        member = getattr(value, name)
        yield name
        if inspect.ismethod(member) or inspect.isfunction(member):
            yield from (f"{name}(): {fact}" for fact in arguments(member))


def names():
    for module in tadist, tadist.workers:
        yield module.__name__, module.__all__
        for name in module.__all__:
            value, title = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value) and issubclass(value, Exception):
                yield title, [f"is a {base.__name__}" for base in value.__mro__]
            elif name not in ("Model", "Result") and callable(value):  # users do not build those
                yield title, arguments(value)


def returned():
    events = []
    model = tadist.example("manufacturing")
    result = tadist.solve(model, partitions=100, listener=events.append)  # too many: a notice
    verification = tadist.verify(model, [0] * len(model))
    values = [model, result, result.history[0], verification, *events]
    values += [tadist.embedded_chain(model, [3, 6, 9]), tadist.Learner("ratios.csv")]
    for value in values:
        yield f"members of {type(value).__name__}", members(value)
    yield "order of a history entry", map(str, enumerate(result.history[0]._fields))
    yield "columns of improvable", map(str, enumerate(verification.improvable.column_names))
    yield "keys of Result.to_dict", keys(result.to_dict())
    yield "keys of Verification.to_dict", keys(verification.to_dict())
    with tadist.workers.LocalPool(1) as pool:
        yield "members of LocalPool", members(pool, [*POOL_MEMBERS, "size"])
    yield "members of RayPool", members(tadist.workers.RayPool, POOL_MEMBERS)


def flags():
    context = click.Context(command_line)
    yield "tadist commands", command_line.list_commands(context)
    yield "flags of tadist", parameters(command_line)
    for name in command_line.list_commands(context):
        yield f"flags of {name}", parameters(command_line.get_command(context, name))


def parameters(command):
    positional = [each for each in command.params if isinstance(each, click.Argument)]
    yield from (f"{each.name} at position {place}" for place, each in enumerate(positional))
    for each in command.params:
        if not each.required:
            yield f"{each.opts[0]} is optional"
        for spelling in each.opts if each not in positional else ():
            yield spelling if each.is_flag else f"{spelling} VALUE"
            yield from (f"{spelling} {choice}" for choice in getattr(each.type, "choices", ()))


def keys(value, prefix=""):
    if isinstance(value, list):
        for each in value:
            yield from keys(each, prefix)
    elif isinstance(value, dict):
        for key, each in value.items():
            yield prefix + key
            if key != "phase_seconds":  # its keys are not promised
                yield from keys(each, f"{prefix}{key}.")


def outputs():
    for line in COMMANDS:
        ended = CliRunner().invoke(command_line, [*line.split(), "--json"], catch_exceptions=False)
        yield f"JSON of {line}", [f"exits with {ended.exit_code}", *keys(json.loads(ended.stdout))]
    for name in "history.json", "result.json":
        yield f"keys of {name}", keys(json.loads(Path("run", name).read_text()))
    for name in TABLES:
        header = Path(name).read_text().splitlines()[0].replace('"', "")
        yield f"columns of {name}", map(str, enumerate(header.split(",")))


def metrics():
    ray = MagicMock()
    with patch.dict(sys.modules, {"ray": ray, "ray.util": ray, "ray.util.metrics": ray}):
        Metrics().close()
    yield "metrics", [f"{call.args[0]} by {call.args[2]}" for call in ray.Gauge.call_args_list]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        print(json.dumps(listing(), indent=1))
