"""`tadist learn`."""

from typing import Any

import click

from tadist.cli import options
from tadist.cli.progress import open_display
from tadist.cli.terminal import prints_diverted


@click.command()
@click.argument("log")
@click.option("--ratios", metavar="FILE", help="A table of state, action, next_state and ratio.")
@options.maximize
@click.option("--discount", type=float, metavar="G", help="Discount by G a unit of time.")
@click.option("--total", is_flag=True, help="The expected sum of an episode's costs.")
@click.option(
    "--time-unit",
    metavar="UNIT",
    help="The unit of time for eta and the discount: second, minute, hour, day or week; or step, "
    "to count each row as one. Default: hour for dates, and their own unit for numbers.",
)
@click.option("--seed", type=int, default=0, metavar="S", help="For the bootstrap. Default: 0.")
@options.results
def learn(
    log: str, ratios: str | None, output: str | None, as_json: bool, quiet: bool, **chosen: Any
) -> None:
    """Improve a policy from a recorded trajectory.

    LOG is a table of state, action and cost in time order. It may also have the columns episode,
    step, timestamp, duration, next_state, terminated and truncated.
    """
    with prints_diverted(as_json), open_display(quiet) as display:
        display.stage("Learning from the log")
        from tadist._learning.logs.learn import learn as learn_from_log
        from tadist.cli.ending import Ending
        from tadist.cli.output import check_output

        if output is not None:
            check_output(output, *filter(None, [log, ratios]))
        ending = Ending(learn_from_log(log, ratios, **chosen))
        ending.store_policy(output)
    ending.announce(as_json)
