"""Peak memory and traffic of `tadist run`, with all the processes that it starts.

    python benchmarks/memory.py pools                     a million states, locally and on Ray
    python benchmarks/memory.py share CAPACITY WORKERS    tandem, beside one process
    python benchmarks/memory.py run ARGUMENTS...

It reads /proc, so it needs Linux.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import median

import psutil

MB = 1e6
SAMPLE_SECONDS = 0.25
TADIST = [sys.executable, "-m", "tadist.cli", "run", "--json", "--quiet"]


@dataclass
class Usage:
    """Sums count a shared page once. Peaks of single processes are the kernel's own record."""

    solver: int = 0  # the coordinator and its workers, with messages in shared memory
    everything: int = 0  # with Ray's own services
    coordinator: int = 0
    workers: dict[int, int] = field(default_factory=dict)

    def sample(self, root: psutil.Process) -> None:
        solver, services, messages = 0, 0, {}
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.Error, OSError, StopIteration):
                share = kernel_figure(process, "smaps_rollup", "Pss:")
                if process == root:
                    self.coordinator = kernel_figure(process, "status", "VmHWM:")
                elif is_worker(process):
                    self.workers[process.pid] = kernel_figure(process, "status", "VmHWM:")
                else:
                    services += share
                    continue
                solver += share
                messages |= shared_messages(process)
        solver += sum(messages.values())
        self.solver = max(self.solver, solver)
        self.everything = max(self.everything, solver + services)

    @property
    def largest(self) -> int:
        return max([self.coordinator, *self.workers.values()])


def kernel_figure(process: psutil.Process, file: str, name: str) -> int:
    with open(f"/proc/{process.pid}/{file}") as lines:
        return next(1024 * int(line.split()[1]) for line in lines if line.startswith(name))


def is_worker(process: psutil.Process) -> bool:
    command = " ".join(process.cmdline())
    return "nursery" in command or command.startswith(("ray::Tadist", "ray::round"))


def shared_messages(process: psutil.Process) -> dict[int, int]:
    """By inode. They are written without being mapped, so no process is charged for them."""
    links = Path(f"/proc/{process.pid}/fd").iterdir()
    found = [link.stat() for link in links if "memfd:tadist" in str(link.readlink())]
    return {each.st_ino: each.st_size for each in found}


def measure(program: list[str], *arguments: str) -> tuple[dict, Usage]:
    usage = Usage()
    with tempfile.TemporaryFile() as output:
        run = subprocess.Popen([*program, *arguments], stdout=output)
        root = psutil.Process(run.pid)
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):
                usage.sample(root)
            time.sleep(SAMPLE_SECONDS)
        if run.returncode:
            sys.exit(f"{' '.join(arguments)} exited with {run.returncode}")
        output.seek(0)
        result = json.load(output)
    print(
        f"{' '.join(arguments)}\n"
        f"    {result['status']}, eta {result['eta']:.9f}, {result['rounds']} rounds, "
        f"{result['workers']} workers, solve {result['seconds']['solve']:.1f} s\n"
        f"    peak MB: together {usage.solver / MB:.0f} ({usage.everything / MB:.0f} with Ray's "
        f"services), coordinator {usage.coordinator / MB:.0f}, "
        f"largest worker {max(usage.workers.values(), default=0) / MB:.0f}",
        flush=True,
    )
    return result, usage


def tandem(capacity: int, *arguments: str) -> tuple[dict, Usage]:
    return measure(TADIST, f"example:tandem,capacity={capacity}", *arguments)


def pools() -> None:
    for backend in (("--backend", "local"), ("--address", "local")):
        result, _ = tandem(999, "--partitions", "13", *backend)
        assert abs(result["eta"] - 742.968382276) < 1e-9


def solve(capacity: int, workers: int) -> None:
    """Through the library, whose listener hears of the traffic."""
    import tadist
    from tadist.workers import LocalPool

    events: list = []
    with LocalPool(workers) as pool:
        model = f"example:tandem,capacity={capacity}"
        result = tadist.solve(model, pool=pool, listener=events.append)
    sent = [event.bytes_sent for event in events if hasattr(event, "bytes_sent")]
    print(json.dumps(result.to_dict() | {"bytes_by_round": sent}))


def share(capacity: int, workers: int) -> None:
    """What a small model takes counts as the interpreters' own memory."""
    peaks = []
    for size in 100, capacity:
        _, alone = tandem(size, "--backend", "inline")
        result, shared = measure([sys.executable, __file__], "solve", str(size), str(workers))
        peaks.append((alone.coordinator, shared.solver))
    one, together = (large - small for small, large in zip(*peaks, strict=True))
    rounds = [later - earlier for earlier, later in pairwise(result["bytes_by_round"])]
    print(
        f"Beyond the interpreters: {one / MB:.0f} MB in one process, and {together / MB:.0f} MB "
        f"({together / one:.2f} times) for the workers and the coordinator together.\n"
        f"MB sent: {result['bytes_by_round'][0] / MB:.1f} to start, then in a round "
        f"{median(rounds) / MB:.1f} (median) and {max(rounds) / MB:.1f} (most)."
    )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["pools"]:
            pools()
        case ["run", *arguments]:
            measure(TADIST, *arguments)
        case ["share" | "solve" as name, capacity, workers]:
            {"share": share, "solve": solve}[name](int(capacity), int(workers))
        case _:
            sys.exit(__doc__)
