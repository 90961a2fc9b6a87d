"""Running the `tadist` command from tests, and what several of them expect of it."""

import json
import shlex
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from click.testing import CliRunner

from tadist.cli.app import tadist

CHECKOUT = Path(__file__).resolve().parents[1]
CASES = CHECKOUT / "tests" / "cli" / "cases"
COMMAND = [sys.executable, "-m", "tadist.cli"]
WALK_ETA = 33.77125994


def call(line, *more, status=0):
    """The command in this process, which is quick. `more` holds paths, which are not split."""
    ended = CliRunner().invoke(
        tadist, [*shlex.split(line), *map(str, more)], catch_exceptions=False
    )
    assert ended.exit_code == status, ended.output
    return ended


def call_json(line, *more, status=0):
    return json.loads(call(line, *more, "--json", status=status).stdout)


@contextmanager
def started(line, **options):
    """The command in a process of its own, which does not outlive the block."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen([*COMMAND, *shlex.split(line)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}
