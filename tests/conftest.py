import os
import sys
from contextlib import ExitStack

import pytest
from hypothesis import settings

from tadist._tuning import TUNING
from tadist.workers._ray.leaving import skip_native_destructors

pytest.register_assert_rewrite("commands")

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

# No test may join a cluster that the developer has named.
os.environ.pop("RAY_ADDRESS", None)


def pytest_unconfigure():
    if "ray" in sys.modules:
        skip_native_destructors()


@pytest.fixture
def workdir(tmp_path, monkeypatch):
    """An empty current folder, from which no Ray cluster on this machine can be found."""
    folder = tmp_path / "work"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("RAY_TMPDIR", str(folder))
    return folder


@pytest.fixture
def tune():
    """Sets values of `Tuning` for one test."""
    with ExitStack() as stack:
        yield lambda **values: stack.enter_context(TUNING.changed(**values))


@pytest.fixture
def no_fractions(tune):
    """Floating point must decide by itself, as it must on a large model."""
    tune(rational_seconds=0)
