"""The `tadist` command. Modules here import the solver inside functions, to keep `--help` quick."""

import time

STARTED = time.perf_counter()


def main() -> None:
    from tadist.cli.app import run_command

    run_command()
