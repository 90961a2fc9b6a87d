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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share their pools. Two Rays at once would also want the same ports."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("ray" if _uses_ray(item) else item.path.stem))


def _uses_ray(item):
    return (
        item.path.stem in ("test_cluster", "test_own_ray", "test_sizes") or "ray" in item.path.stem
    )


@pytest.fixture(scope="module", autouse=True)
def apart_from_ray(request, tmp_path_factory):
    """The other tests must not find a cluster that is running beside them."""
    with pytest.MonkeyPatch.context() as patch:
        if not _uses_ray(request.node):
            patch.setenv("RAY_TMPDIR", str(tmp_path_factory.mktemp("ray")))
        yield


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
