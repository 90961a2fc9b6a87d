"""`tadist learn`."""

import click

from tadist.cli import options
from tadist.cli.progress import open_display, prepare_solver
from tadist.cli.terminal import prints_diverted


@click.command()
@click.argument("log")
@click.option(
    "--ratios",
    required=True,
    metavar="FILE",
    help="A table of state, action, next_state and ratio.",
)
@options.maximize
@click.option("--seed", type=int, default=0, metavar="S", help="For the bootstrap. Default: 0.")
@options.results
def learn(
    log: str, ratios: str, maximize: bool, seed: int, output: str | None, as_json: bool, quiet: bool
) -> None:
    """Improve a policy from a recorded trajectory.

    LOG is a table of state, action and cost in time order, with a column episode if it holds
    several paths.
    """
    with prints_diverted(as_json), open_display(quiet) as display:
        display.stage("Learning from the log")
        from tadist._learning.log import learn as learn_from_log
        from tadist.cli.ending import Ending
        from tadist.cli.output import check_output

        if output is not None:
            check_output(output, log, ratios)
        prepare_solver()
        ending = Ending(learn_from_log(log, ratios, maximize=maximize, seed=seed))
        ending.store_policy(output)
    ending.announce(as_json)
