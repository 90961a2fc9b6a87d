import os

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("commands")

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

# No test may join a cluster that the developer has named.
os.environ.pop("RAY_ADDRESS", None)


@pytest.fixture
def workdir(tmp_path, monkeypatch):
    """An empty current folder, from which no Ray cluster on this machine can be found."""
    folder = tmp_path / "work"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("RAY_TMPDIR", str(folder))
    return folder
