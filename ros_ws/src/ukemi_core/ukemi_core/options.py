"""Flags and output shared by the subcommands that packages register with `ukemi`."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import click

from ukemi_core.robot import DEFAULT_ROBOT

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

robot_option = click.option(
    "--robot", default=DEFAULT_ROBOT, show_default=True, metavar="NAME|PATH", help="A shipped robot, or a robot.toml."
)
port_option = click.option(
    "--port",
    default="virtual",
    show_default=True,
    metavar="DEVICE|virtual[:N]",
    help="Serial port (several with commas between), or virtual unit N.",
)
calibration_option = click.option(
    "--calibration",
    metavar="FILE|none",
    help="The robot's calibration, or LeRobot's.  [default: the one in ~/.config/ukemi, or LeRobot's]",
)
guard_option = click.option(
    "--guard", metavar="POLICY|none", help="The fall guard's library, from `ukemi fall plan`.  [default: the robot's]"
)
get_up_option = click.option("--get-up", is_flag=True, help="Let a fallen robot get up by itself for the next trial.")
cluster_option = click.option(
    "--cluster", metavar="ADDRESS", help="Work on this Dask scheduler's workers.  [default: local threads]"
)
population_option = click.option(
    "--population",
    type=click.IntRange(1, 10_000),
    help="The fewest candidates in a generation.  [default: the search's usual number, or four for each worker]",
)
seed_option = click.option(
    "--seed", type=click.IntRange(0, 2**31), default=0, show_default=True, help="Makes the run repeatable."
)
yes_option = click.option("--yes", is_flag=True, help="Move or change a real robot without asking first.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document on stdout.")


def progress(line: str) -> None:
    """Show progress on stderr."""
    click.echo(line, err=True)


def print_json(content: object) -> None:
    """Print a command's result for programs."""
    click.echo(json.dumps(content, indent=1, allow_nan=False))


def print_table(rows: Sequence[Mapping[str, str]]) -> None:
    """Print rows of cells by heading, for people."""
    console().print(table(rows))


def console() -> "Console":
    """Return a console on which cells are plain text, never markup, and never cut short."""
    from rich.console import Console

    return Console(markup=False, highlight=False, emoji=False, width=1000)


def table(rows: Sequence[Mapping[str, str]]) -> "Table":
    """Lay out rows of cells by heading."""
    from rich import box
    from rich.table import Table

    result = Table(*rows[0], box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for row in rows:
        result.add_row(*row.values())
    return result
