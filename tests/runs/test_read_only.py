"""Compiling where the installation and the home folder cannot be written, as in a hardened pod."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from commands import CHECKOUT

UNSHARE = ["unshare", "--mount", *["--map-root-user"] * bool(os.geteuid())]
# One small kernel stands for all.
COMPILE = """
from tadist._kernels import kernel, load_kernels

@kernel
def double(number: int) -> int:
    return 2 * number

load_kernels(__name__, on_compile=lambda: print("compiling"))
print(double(21))
"""


@pytest.fixture
def pod(workdir):
    """Runs Python with only `tmp` to write in, and returns what it prints."""
    if subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("no mount namespaces here")
    for name in ("tmp", "home"):
        os.mkdir(name)
    Path("home/compile.py").write_text(COMPILE)

    def run(line):
        mounts = [f"mount --bind -o ro {shlex.quote(str(p))} {shlex.quote(str(p))}" for p in closed]
        script = " && ".join([*mounts, f"exec {shlex.quote(sys.executable)} {line}"])
        variables = {
            "PATH": os.environ["PATH"],
            "HOME": workdir / "home",
            "TMPDIR": workdir / "tmp",
        }
        ended = subprocess.run(
            [*UNSHARE, "sh", "-c", script], env=variables, capture_output=True, text=True
        )
        assert ended.returncode == 0, ended.stderr
        return ended.stdout + ended.stderr

    closed = [CHECKOUT / "tadist", workdir / "home", "/dev/shm"]
    return run


def test_kernels_are_kept_in_a_private_temporary_folder(pod):
    first = pod("home/compile.py")
    (cache,) = Path("tmp").resolve().iterdir()
    assert first.startswith("compiling\n42\n") and f"kept in {cache}" in first
    assert cache.stat().st_mode & 0o777 == 0o700
    assert pod("home/compile.py") == "42\n"


@pytest.mark.parametrize("planted", ["open to all", "a link"])
def test_a_folder_that_others_could_fill_is_not_used(pod, planted):
    os.mkdir("planted", 0o700)
    cache = Path("tmp/tadist-cache-0")  # the namespace's user is root
    if planted == "a link":
        cache.symlink_to("../planted")
    else:
        cache.mkdir()
        cache.chmod(0o777)
    said = pod("home/compile.py")
    assert said.startswith("compiling\n42\n") and "every process compiles" in said
    assert not any(cache.iterdir())


def test_the_report_draws_without_a_home(pod):
    assert pod("-c 'import tadist._report.style'") == ""
    assert any(Path("tmp").glob("*/matplotlib/font*"))
