import multiprocessing
import os

import pytest
from s3_server import ServerProcess

from tadist._runs import lease


@pytest.fixture(scope="session")
def s3_server():
    with ServerProcess(ctx=multiprocessing.get_context("spawn")) as process:
        yield process.Server()


@pytest.fixture
def s3(s3_server, workdir, monkeypatch):
    """An empty bucket, short leases, and an environment whose key the store does not know."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "unknown")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "unknown")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr(lease, "LEASE_SECONDS", 1.0)
    s3_server.reset()
    return s3_server
