import platform
import signal
import subprocess
import sys

import pytest

# The handler stands for a destructor that crashes.
PROGRAM = """
import atexit, ctypes, sys
from tadist.cli import main

library = ctypes.CDLL(None)
library.on_exit(library.abort, None)
atexit.register(print, "Python has finished")
if sys.argv.pop() == "ray":
    import ray
main()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs on_exit")
@pytest.mark.parametrize(("loaded", "status"), [("ray", 2), ("nothing", -signal.SIGABRT)])
def test_after_ray_the_command_keeps_its_status_whatever_destructors_do(loaded, status, workdir):
    command = [sys.executable, "-c", PROGRAM, "run", "missing.csv", loaded]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == status
    assert "Python has finished" in ended.stderr
