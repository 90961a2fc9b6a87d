"""A small process that clears away tadist's own Ray, however the coordinator ends.

Left alone, Ray's agents outlive a killed driver by a minute and keep a port that the next run
needs. The argument is a folder to remove; standard input lists the ids of Ray's processes.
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
    for process in processes:
        with suppress(psutil.Error):
            processes.extend(set(process.children()).difference(processes))
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])
