"""Kill runs with SIGKILL at random instants, and check that each still ends as it would have.

    python benchmarks/kills.py [--kills 30] [--seed 0] [--backend local|ray]

Runs alternate between the two methods. Two in three lose their coordinator and are resumed; the
others lose a worker and must carry on. The instant is anywhere from the first checkpoint (for a
worker, the first evaluation) to the end, and is drawn again if the run ends first.
"""

import argparse
import json
import random
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pyarrow.parquet as pq

TADIST = [sys.executable, "-m", "tadist.cli"]
# Each has under 100 rounds, so that its log has a line for every one.
METHODS = {
    "exact": "example:tandem,capacity=150 --partitions 13",
    "sample-path": "example:walk --partitions 13 --method sample-path --estimator paper "
    "--transitions 10000000",
}
BACKENDS = {"local": "--backend local --workers 2", "ray": "--address local --workers 2"}


@dataclass
class Run:
    """A command on a run folder, from its first checkpoint on."""

    folder: Path
    arguments: list[str]

    def __post_init__(self) -> None:
        self.log = self.folder.with_suffix(".log")
        with self.log.open("w") as log:
            command = [*TADIST, "run", *self.arguments, "--run-dir", self.folder]
            self.process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=log)
        self.wait_for(lambda: any(self.folder.glob("*.arrow")))

    def wait_for(self, condition: Callable[[], object]) -> None:
        while not condition():
            assert self.process.poll() is None, self.log.read_text()
            time.sleep(0.005)

    def rounds_logged(self) -> list[int]:
        return [int(each) for each in re.findall(r"^round (\d+)", self.log.read_text(), re.M)]

    def state(self) -> dict:
        return json.loads(subprocess.check_output([*TADIST, "inspect", self.folder, "--json"]))

    def policy(self) -> list:
        return pq.read_table(self.folder / "policy.parquet")["action"].to_pylist()


def kill_coordinator(run: Run) -> int | None:
    """The finished rounds that were lost; None if the run had ended."""
    children = run.process.children(recursive=True)
    run.process.kill()
    if run.process.wait() == 0:
        return None
    lost = max(run.rounds_logged(), default=0) - run.state()["rounds"]
    subprocess.run([*TADIST, "resume", run.folder], check=True, capture_output=True)
    assert not [each for each in children if is_alive(each)], "a process was left behind"
    return max(lost, 0)


def kill_worker(run: Run, chance: random.Random) -> int | None:
    """The finished rounds that were repeated; None if no worker was at work."""
    workers = [each for each in run.process.children(recursive=True) if is_worker(each)]
    if workers:
        chance.choice(workers).kill()
    assert run.process.wait() == 0, run.log.read_text()
    logged = run.rounds_logged()
    return len(logged) - len(set(logged)) if run.state()["restarts"] else None


def is_worker(process: psutil.Process) -> bool:
    title = " ".join(process.cmdline())
    forked = "nursery" in title and process.parent().cmdline() == process.cmdline()
    return forked or title.startswith(("ray::Tadist", "ray::round"))


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def undisturbed(folder: Path, arguments: list[str]) -> tuple[Run, float]:
    """The run and its seconds. An earlier one has done any compilation."""
    subprocess.run([*TADIST, "run", *arguments], check=True, capture_output=True)
    run, began = Run(folder, arguments), time.monotonic()
    assert run.process.wait() == 0, run.log.read_text()
    return run, time.monotonic() - began


def disturb(whole: Run, seconds: float, victim: str, chance: random.Random) -> bool:
    wanted, lost = whole.state(), None
    if victim == "worker":
        seconds = wanted["seconds"]["solve"]
    while lost is None:
        instant = chance.uniform(0, seconds)
        run = Run(Path(tempfile.mkdtemp(dir=whole.folder.parent)), whole.arguments)
        if victim == "worker":
            run.wait_for(run.rounds_logged)
        with suppress(psutil.TimeoutExpired):
            assert run.process.wait(instant) == 0, run.log.read_text()
            continue
        with suppress(psutil.NoSuchProcess):
            lost = kill_coordinator(run) if victim == "coordinator" else kill_worker(run, chance)
        run.process.wait()
    got = run.state()
    same = (
        got["status"] == wanted["status"]
        and abs(got["eta"] - wanted["eta"]) <= 1e-9 * abs(wanted["eta"])
        and run.policy() == whole.policy()
    )
    print(
        f"{wanted['method']:12} {victim:12} at {instant:5.2f} s: "
        f"{'same' if same else 'ANOTHER'} result in {got['rounds']} rounds "
        f"({wanted['rounds']} undisturbed), {lost} finished rounds lost",
        flush=True,
    )
    return same and not lost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--backend", choices=BACKENDS, default="local")
    options = parser.parse_args()
    chance = random.Random(options.seed)
    with tempfile.TemporaryDirectory() as folder:
        references = [
            undisturbed(Path(folder, name), f"{flags} {BACKENDS[options.backend]}".split())
            for name, flags in METHODS.items()
        ]
        survived = sum(
            disturb(*references[kill % 2], "coordinator" if kill % 3 else "worker", chance)
            for kill in range(options.kills)
        )
    print(f"{survived} of {options.kills} runs lost at most the round in progress.")
    sys.exit(survived < options.kills)


if __name__ == "__main__":
    main()
