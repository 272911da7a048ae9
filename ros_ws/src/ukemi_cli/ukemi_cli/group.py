"""The group of subcommands. Packages add to it through the entry point group `ukemi.commands`."""

from importlib.metadata import entry_points

import click

GROUP = "ukemi.commands"


class _Subcommands(click.Group):
    """Imports each subcommand only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(entry_points(group=GROUP).names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return next((point.load() for point in entry_points(group=GROUP, name=cmd_name)), None)


@click.group(cls=_Subcommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ukemi")
def ukemi() -> None:
    """Run Dynamixel robots, learn how they depart from their model, and correct their policies."""
