"""A small process that clears away tadist's own Ray, however the coordinator ends.

Left alone, Ray's agents outlive a killed driver by a minute and keep a port that the next run
needs. The argument is the home folder that was made for this Ray, and is to be removed. Standard
input lists the ids of Ray's processes, once Ray has started.
"""

import shutil
import sys
from contextlib import suppress

import psutil


def main(folder: str) -> None:
    # A `Process` remembers its start time, so a reused id is never killed.
    processes = []
    for line in sys.stdin:
        with suppress(psutil.Error):
            processes.append(psutil.Process(int(line)))
    processes = processes or _started_with_home(folder)
    for process in processes:
        with suppress(psutil.Error):
            processes.extend(set(process.children()).difference(processes))
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)


def _started_with_home(folder: str) -> list[psutil.Process]:
    """Ray's processes, if the coordinator has ended before it could list them."""
    everyone = psutil.process_iter(["environ"])
    return [each for each in everyone if (each.info["environ"] or {}).get("HOME") == folder]


if __name__ == "__main__":
    main(sys.argv[1])
