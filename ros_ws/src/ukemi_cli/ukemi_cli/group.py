"""The group of subcommands. Packages add to it through the entry point group `ukemi.commands`."""

from importlib.metadata import entry_points

import click

GROUP = "ukemi.commands"

# The sections of `ukemi --help`, in the order in which a robot's owner meets them.
_OWNER_SECTIONS = {
    "Set up a robot": ("robot", "servo", "calibrate"),
    "Run it": ("run", "policy", "motion", "fall"),
    "Close the sim-to-real gap": ("transfer", "learn", "refine"),
    "Look at the results": ("report", "replay", "compare", "export"),
    "Connect to other software": ("launch", "ros", "virtual"),
}
_OTHER_TITLE = "Other commands"
_PAPER_TITLE = "Paper reproductions"
_PAPER_COMMANDS = ("coach",)
_BODIES_NOTE = (
    "run, refine and transfer also take the tasks of bodies that exist in simulation alone, such as land, twist, "
    "swim and balance. The manual lists them under Paper reproductions."
)


def _sections(names: list[str]) -> dict[str, list[str]]:
    """Sort subcommands into the sections of the help.

    Args:
        names: The subcommands that are installed.

    Returns:
        The names under each title, in the order of the help. A name that no section lists, such as a plugin's,
        goes under "Other commands". Empty sections are left out.
    """
    listed = set(_PAPER_COMMANDS).union(*_OWNER_SECTIONS.values())
    others = tuple(name for name in names if name not in listed)
    layout = {**_OWNER_SECTIONS, _OTHER_TITLE: others, _PAPER_TITLE: _PAPER_COMMANDS}

    sections = {}
    for title, members in layout.items():
        installed = [name for name in members if name in names]
        if installed:
            sections[title] = installed
    return sections


class _Subcommands(click.Group):
    """Imports each subcommand only when it is asked for, and lists them in sections."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(entry_points(group=GROUP).names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return next((point.load() for point in entry_points(group=GROUP, name=cmd_name)), None)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        commands = self._visible_commands(ctx)
        name_width = max(map(len, commands), default=0)
        summary_width = formatter.width - name_width - 6  # The rest is click's indent and spacing.

        for title, names in _sections(list(commands)).items():
            # Padded names keep the summaries of all sections in one column.
            rows = [(name.ljust(name_width), commands[name].get_short_help_str(summary_width)) for name in names]
            with formatter.section(title):
                formatter.write_dl(rows)
                if title == _PAPER_TITLE:
                    formatter.write_paragraph()
                    formatter.write_text(_BODIES_NOTE)

    def _visible_commands(self, ctx: click.Context) -> dict[str, click.Command]:
        """Import every subcommand, and return by name those that are not hidden."""
        commands = {}
        for name in self.list_commands(ctx):
            command = self.get_command(ctx, name)
            if command is not None and not command.hidden:
                commands[name] = command
        return commands


@click.group(cls=_Subcommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ukemi")
def ukemi() -> None:
    """Run Dynamixel robots, learn how they depart from their model, and correct their policies.

    To see the whole loop on a virtual robot, run `ukemi transfer walk`.
    """
