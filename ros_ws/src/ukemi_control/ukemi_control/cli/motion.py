"""`ukemi motion`."""

import math
from typing import TYPE_CHECKING, Any

import click

from ukemi_core import options

if TYPE_CHECKING:
    from ukemi_control.motions.saved import SavedMotion

_force_option = click.option("--force", is_flag=True, help="Replace policies that are there.")


def _print(motions: "list[SavedMotion]") -> None:
    def beyond(excess: dict[str, float]) -> str:
        if not excess:
            return ""
        joint = max(excess, key=excess.__getitem__)
        worst = f"{joint} by {math.degrees(excess[joint]):.0f}°"
        others = len(excess) - 1
        return f"{worst}, and {others} more" if others else worst

    rows = [
        {
            "policy": str(saved.path),
            "lasts": f"{saved.duration:.2f} s" + (" (loops)" if saved.loops else ""),
            "past the limits": beyond(saved.beyond_limits),
        }
        for saved in motions
    ]
    options.print_table(rows)
    click.echo("Play one with `ukemi run POLICY`, or refine it with `ukemi transfer track --motion POLICY`.")


@click.group()
def motion() -> None:
    """Import motions, or record one by hand. Each becomes a policy."""


@motion.command("import")
@click.argument("file")
@click.option("--out", default="motions", show_default=True, metavar="DIR", help="Gets one policy for each motion.")
@click.option("--only", multiple=True, metavar="NAME|NUMBER", help="This motion or episode alone. May be repeated.")
@click.option("--loop-time", default=4.0, show_default=True, metavar="SECONDS", help="Until a loop is asked to stop.")
@click.option("--calibration", metavar="FILE|none", help="LeRobot's, of a data set.  [default: the one that fits]")
@click.option("--angle-unit", metavar="normalised|deg|rad", help="Of a data set whose values do not show it.")
@_force_option
@options.robot_option
@options.json_option
def import_(as_json: bool, **given: Any) -> None:
    """Import a RoboPlus .mtn or .mtnx, a pypot .move, or the episodes of a LeRobot data set."""
    from ukemi_control.motions.importing import import_motions

    motions = import_motions(**given, progress=options.progress)
    if as_json:
        options.print_json({"motions": [one.to_json() for one in motions]})
    else:
        _print(motions)


@motion.command()
@click.option("--out", required=True, metavar="POLICY", help="The file to write.")
@click.option("--duration", type=float, metavar="SECONDS", help="[default: until you press Enter]")
@_force_option
@options.robot_option
@options.port_option
@options.calibration_option
@options.seed_option
@options.json_option
def record(as_json: bool, **given: Any) -> None:
    """Record a motion while you move the limp robot."""
    from ukemi_control.motions.recording import record_motion

    recorded = record_motion(**given, progress=options.progress)
    if as_json:
        options.print_json(recorded.to_json())
    else:
        _print([recorded])
