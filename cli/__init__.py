"""The `tadist` command. Modules here import the solver inside functions, to keep `--help` quick."""

import time

STARTED = time.perf_counter()


def main() -> None:
    try:
        from tadist.cli.app import run_command

        run_command()
    except KeyboardInterrupt:  # before the command has set up its own handling
        raise SystemExit(130) from None
