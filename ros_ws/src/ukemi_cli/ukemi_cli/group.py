"""The group of subcommands. Packages add to it through the entry point group `ukemi.commands`."""

from importlib.metadata import entry_points

import click

GROUP = "ukemi.commands"

# The sections of `ukemi --help`, in the order in which a robot's owner meets them.
_OWNER_SECTIONS = {
    "Set up a robot": ("robot", "servo", "calibrate", "camera"),
    "Run it": ("run", "console", "policy", "motion", "fall"),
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

SUMMARIES = {
    "robot": "Make a robot from your own files, check, draw or export it.",
    "servo": "Find, set up, back up and repair servos.",
    "calibrate": "Measure what sets one copy of a robot apart.",
    "camera": "Measure a rig or a walk with one or two webcams.",
    "run": "Deploy a policy and record trials.",
    "console": "See and command a robot in a browser, until Ctrl-C.",
    "policy": "Import a trained network as a policy, or export it adapted.",
    "motion": "Import motions, or record one by hand.",
    "fall": "Plan falls, try the guard on logs, estimate impacts, and get up.",
    "transfer": "Deploy, learn and refine until the goal is met.",
    "learn": "Fit the dynamics bias to logs.",
    "refine": "Search for a better policy in simulation.",
    "report": "Write one self-contained HTML page.",
    "replay": "Run logged commands in simulation.",
    "compare": "Compare policies on the robot, with confidence intervals.",
    "export": "Write a trial, or any other log, as CSV.",
    "launch": "Start nodes where `ros2 launch` is absent.",
    "ros": "Talk to a running robot node.",
    "virtual": "Serve a virtual robot in real time, until Ctrl-C.",
    "coach": "Coach a skill in plain words, and make a policy of it.",
}
"""The first sentence of each of Ukemi's own commands. Importing them all for it would take most of a second."""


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
        """Return the subcommands that are not hidden, by name. Only those of other packages are imported."""
        commands = {}
        for name in self.list_commands(ctx):
            command = click.Command(name, help=SUMMARIES[name]) if name in SUMMARIES else self.get_command(ctx, name)
            if command is not None and not command.hidden:
                commands[name] = command
        return commands


@click.group(cls=_Subcommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ukemi")
def ukemi() -> None:
    """Run Dynamixel robots, learn how they depart from their model, and correct their policies.

    To see the whole loop on a virtual robot, run `ukemi transfer walk`.
    """
