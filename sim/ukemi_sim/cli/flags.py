"""The flags that say how to read logs."""

import functools
from collections.abc import Callable
from typing import Any

import click

from ukemi_core.names import named_values

_ANGLE_UNITS = "rad|deg|ticks|mrad|rev"
_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "since": ("--from", {"type": float, "metavar": "SECONDS", "help": "Leave out what comes before."}),
    "until": ("--to", {"type": float, "metavar": "SECONDS", "help": "Leave out what comes after."}),
    "servo": ("--servo", {"metavar": "MODEL", "help": "The servos of a bag or CSV file, if there is no --robot."}),
    "joints": ("--joints", {"metavar": "NAME,...", "help": "Use these alone; also the order of unnamed commands."}),
    "states": ("--states", {"metavar": "TOPIC", "help": "A bag's measured angles."}),
    "commands": (
        "--commands",
        {"metavar": "TOPIC[:FIELD]", "multiple": True, "help": "A bag's goals. May be repeated."},
    ),
    "imu": ("--imu", {"metavar": "TOPIC", "help": "A bag's IMU."}),
    "columns": (
        "--column",
        {"metavar": "WHAT=HEADING", "multiple": True, "help": "WHAT is time, JOINT.position or JOINT.goal."},
    ),
    "time_unit": ("--time-unit", {"metavar": "s|ms|us|ns|min", "help": "Where a heading names none."}),
    "angle_unit": (
        "--angle-unit",
        {"metavar": f"{_ANGLE_UNITS}|normalised", "help": "Where a heading names none, or of a bag or a data set."},
    ),
    "goal_unit": ("--goal-unit", {"metavar": _ANGLE_UNITS, "help": "If the goals have another than the angles."}),
    "goals": ("--goals", {"metavar": "FILE", "help": "A CSV file of goals, if the log has only angles."}),
    "gain": (
        "--gain",
        {
            "metavar": "[LOG=]NUMBER|name",
            "multiple": True,
            "help": "The servos' gain register. `name` is the number in a log's name. May be repeated.",
        },
    ),
    "voltage": ("--voltage", {"metavar": "[LOG=]VOLTS", "multiple": True, "help": "The supply. May be repeated."}),
    "start": ("--start", {"metavar": "upright|lying", "help": "How a biped begins, if its IMU leaves a doubt."}),
    "episodes": ("--episodes", {"metavar": "N,FIRST-LAST", "multiple": True, "help": "Of a data set.  [default: all]"}),
    "calibration": (
        "--calibration",
        {"metavar": "FILE|none", "help": "LeRobot's, of a data set.  [default: the one that fits]"},
    ),
}


def log_flags(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags, and hand them to it as `reading`, a `LogOptions`."""

    @functools.wraps(function)
    def command(**given: Any) -> None:
        from ukemi_sim.logs import LogOptions
        from ukemi_sim.logs.settings import parse_per_log

        values = {name: given.pop(name) for name in _FLAGS}
        values["columns"] = named_values(values["columns"], "--column takes WHAT=HEADING, as in knee.goal=Target")
        values["joints"] = tuple(name.strip() for name in (values["joints"] or "").split(",") if name.strip())
        values["gain"] = parse_per_log(values["gain"], "--gain")
        values["voltage"] = parse_per_log(values["voltage"], "--voltage")
        function(reading=LogOptions(**values), **given)

    for name, (flag, settings) in reversed(_FLAGS.items()):
        command = click.option(flag, name, **settings)(command)
    return command


no_gp_option = click.option(
    "--no-gp", is_flag=True, help="Learn the physical quantities alone, without Gaussian processes."
)
bias_option = click.option("--bias", metavar="BIAS", help="A file written by `ukemi learn`.")
