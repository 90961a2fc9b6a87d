import compileall
import gc
import os
import sys
from contextlib import ExitStack

import pytest
from hypothesis import settings

from tadist._kernels import single_threaded_blas
from tadist._tuning import TUNING
from tadist.workers._ray.leaving import skip_native_destructors

pytest.register_assert_rewrite("commands")

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

# No test may join a cluster that the developer has named.
os.environ.pop("RAY_ADDRESS", None)
# In the processes that tests start, idle threads of OpenBLAS would spin on a core that is needed.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")

RAY_FILES = "test_cluster", "test_own_ray", "test_sizes"
# These start first, so that the run does not end with one process waiting for the other.
LONGEST_GROUPS = "ray", "test_sizes", "test_local", "test_docs", "test_corpus"


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start with the groups of most tests
    if not hasattr(config, "workerinput"):
        # Under PYTHONDONTWRITEBYTECODE, each of hundreds of processes would compile the source.
        for folder in "tadist", "cli", "workers":
            compileall.compile_dir(config.rootpath / folder, quiet=2)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.xdist_group(_group(item)))
    yield
    rank = {group: place for place, group in enumerate(LONGEST_GROUPS)}
    items.sort(key=lambda item: rank.get(_group(item), len(rank)))
    gc.freeze()  # the collector need not look through the modules and tests again and again


def _group(item):
    """A file's tests share their pools. Two Rays at once would also want the same ports."""
    pool = item.callspec.params.get("pool", "ray") if hasattr(item, "callspec") else "ray"
    return "ray" if _uses_ray(item) and pool == "ray" else item.path.stem


def _uses_ray(item):
    return item.path.stem in RAY_FILES or "ray" in item.path.stem


@pytest.fixture(scope="session", autouse=True)
def oracles_on_one_thread():
    """Their matrices are small, and the other core is busy."""
    with single_threaded_blas():
        yield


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
