"""`--keep-dashboard`: a Ray that the command has started stays until the user ends it."""

import time
from contextlib import ExitStack, suppress

import click

from tadist._exchange.pool import Pool
from tadist.cli import signals
from tadist.cli.terminal import note


def keep_dashboard(pool: Pool, resources: ExitStack) -> None:
    """Put off closing `resources` until the result or the error is out, and Ctrl-C has come.

    A cluster's own dashboard stays in any case, so there is nothing to wait for.
    """
    url = getattr(pool, "dashboard_url", None)
    if url and getattr(pool, "owns_ray", False):
        command = click.get_current_context().find_root()
        command.with_resource(resources.pop_all())
        command.call_on_close(lambda: _wait(url))


def _wait(url: str) -> None:
    if not signals.received():
        with suppress(KeyboardInterrupt), signals.as_interrupts():
            note(f"The dashboard stays at {url} until Ctrl-C.")
            while True:
                time.sleep(1)
                signals.check()
