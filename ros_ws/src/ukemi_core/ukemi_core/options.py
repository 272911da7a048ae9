"""Flags and output shared by the subcommands that packages register with `ukemi`."""

import json
from collections.abc import Mapping, Sequence

import click

from ukemi_core.robot import DEFAULT_ROBOT

robot_option = click.option(
    "--robot", default=DEFAULT_ROBOT, show_default=True, metavar="NAME|PATH", help="A shipped robot, or a robot.toml."
)
port_option = click.option(
    "--port", default="virtual", show_default=True, metavar="DEVICE|virtual[:N]", help="Serial port, or virtual unit N."
)
seed_option = click.option(
    "--seed", type=click.IntRange(0, 2**31), default=0, show_default=True, help="Makes the run repeatable."
)
yes_option = click.option("--yes", is_flag=True, help="Move a real robot without asking first.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document on stdout.")


def progress(line: str) -> None:
    """Show progress on stderr."""
    click.echo(line, err=True)


def print_json(content: object) -> None:
    """Print a command's result for programs."""
    click.echo(json.dumps(content, indent=1, allow_nan=False))


def print_table(rows: Sequence[Mapping[str, str]]) -> None:
    """Print rows of cells by heading, for people. Cells are plain text, never markup, and never cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*rows[0], box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for row in rows:
        table.add_row(*row.values())
    Console(markup=False, highlight=False, emoji=False, width=1000).print(table)
