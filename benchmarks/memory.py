"""Peak memory and traffic of `tadist run`, with all the processes that it starts.

    python benchmarks/memory.py pools     a million states, on local processes and on Ray
    python benchmarks/memory.py split     4 million states, on one process and on 8 workers
    python benchmarks/memory.py growth    how memory and traffic grow with the states
    python benchmarks/memory.py blocks CAPACITY tiles|strips|line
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


def distributed(capacity: int, shape: str) -> tuple[dict, Usage]:
    result, usage = measure([sys.executable, __file__], "solve", str(capacity), shape)
    rounds = [later - earlier for earlier, later in pairwise(result["bytes_by_round"])]
    print(
        f"    MB sent: {result['bytes_by_round'][0] / MB:.1f} to start, then in a round "
        f"{median(rounds) / MB:.1f} (median) and {max(rounds) / MB:.1f} (most)",
        flush=True,
    )
    return result, usage


def solve(capacity: int, shape: str) -> None:
    """Eight blocks on eight workers, through the library, whose listener hears of the traffic."""
    import numpy as np

    import tadist
    from tadist.workers import LocalPool

    model, blocks = f"example:tandem,capacity={capacity}", "contiguous"
    if shape == "line":  # as many states, but borders that stay the same
        model = f"example:walk,states={(capacity + 1) ** 2}"
    elif shape == "tiles":  # four squares, each cut in two
        quarter = (4 * np.arange(capacity + 1) // (capacity + 1)).astype(np.int32)
        first, second = quarter[:, None], quarter[None, :]
        blocks = (4 * (first // 2) + 2 * (second // 2) + first % 2).ravel()
    events: list = []
    with LocalPool(8) as pool:
        result = tadist.solve(
            model, partitions=8, partitioner=blocks, pool=pool, listener=events.append
        )
    sent = [event.bytes_sent for event in events if hasattr(event, "bytes_sent")]
    print(json.dumps(result.to_dict() | {"bytes_by_round": sent}))


def split() -> None:
    alone, alone_usage = tandem(1999, "--backend", "inline")
    for shape in ("tiles", "strips"):
        shared, usage = distributed(1999, shape)
        print(
            f"    eta is {abs(alone['eta'] - shared['eta']):.1e} from that of one process, and "
            f"the largest process has {usage.largest / alone_usage.largest:.2f} of its peak"
        )


def growth() -> None:
    for shape in ("line", "tiles", "strips"):
        for capacity in (249, 499):
            distributed(capacity, shape)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["pools" | "split" | "growth" as name]:
            {"pools": pools, "split": split, "growth": growth}[name]()
        case ["run", *arguments]:
            measure(TADIST, *arguments)
        case ["blocks", capacity, "tiles" | "strips" | "line" as shape]:
            distributed(int(capacity), shape)
        case ["solve", capacity, shape]:
            solve(int(capacity), shape)
        case _:
            sys.exit(__doc__)
