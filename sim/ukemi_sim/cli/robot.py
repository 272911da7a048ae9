"""`ukemi robot`. Each command imports its heavy parts on use."""

import math
from typing import TYPE_CHECKING, Any

import click

from ukemi_core import options
from ukemi_core.errors import InputError
from ukemi_core.names import named_values
from ukemi_core.robot import DEFAULT_ROBOT
from ukemi_sim.cli.flags import bias_option, log_flags

if TYPE_CHECKING:
    from ukemi_sim.logs import LogOptions

_AXIS = "x|y|z|-x|-y|-z"
_FORMS = {"unfitted": "unfitted", "bias": "the bias", "scene": "scene.xml", "bam": "bam/*.json"}
_robot_argument = click.argument("named", required=False, metavar="[ROBOT]")


@click.group()
def robot() -> None:
    """Make a robot from your own files, check, draw or export it."""


@robot.command()
@click.argument("model", required=False)
@click.option("--out", required=True, metavar="DIR", help="The folder for robot.toml and model.xml.")
@click.option("--name", help="[default: the folder's]")
@click.option(
    "--servos",
    "--pypot",
    "--lerobot",
    metavar="FILE",
    help="Lists the servos: your own .toml, ROBOTIS's .robot, a pypot configuration or a LeRobot calibration.",
)
@click.option(
    "--port", metavar="DEVICE|virtual[:N]", help="Scan this bus for the servos (several with commas between)."
)
@click.option("--servo", metavar="MODEL", help="Of the servos for which nothing names one.")
@click.option("--match", multiple=True, metavar="JOINT=NAME|ID", help="A joint's name in --servos, or else its ID.")
@click.option("--in-order", is_flag=True, help="Hand out the scanned IDs in order. Otherwise you turn each joint.")
@click.option("--baud", "baud_rate", type=click.IntRange(1, 12_000_000), metavar="RATE", help="Of the bus.")
@click.option("--voltage", type=float, metavar="V", help="The servos' supply.  [default: what they are rated for]")
@click.option("--robot", "on_port", default=DEFAULT_ROBOT, metavar="NAME|PATH", help="What is on a virtual --port.")
@click.option("--up", metavar=_AXIS, help="The model's.  [default: z, or as a biped's legs are]")
@click.option("--forward", metavar=_AXIS, help="The model's.  [default: x, or as a biped's legs are]")
@click.option("--base", type=click.Choice(["legs", "free", "fixed"]), help="[default: as the model suggests]")
@click.option("--imu/--no-imu", default=None, help="Whether one is on the bus.  [default: on a biped]")
@click.option("--mass", type=float, metavar="KG", help="As weighed. The torso takes the difference.")
@click.option(
    "--package", "packages", multiple=True, metavar="NAME=DIR", help="Where package://NAME or $(find NAME) is."
)
@click.option("--xacro-arg", "xacro_args", multiple=True, metavar="NAME=VALUE", help="An argument of a xacro file.")
@click.option("--meshes/--no-meshes", default=True, help="Without its meshes, a model's links become rods.")
@options.json_option
def new(in_order: bool, as_json: bool, **given: Any) -> None:
    """Make a robot from a URDF, xacro or MJCF file, and from what is known of its servos."""
    from ukemi_dynamixel.models import models
    from ukemi_sim.robots.new import new_robot
    from ukemi_sim.robots.show import joint_table

    given["match"] = named_values(given["match"], "--match takes two names with = between them")
    given["packages"] = named_values(given["packages"], "--package takes two names with = between them")
    arguments = [text.replace(":=", "=", 1) for text in given["xacro_args"]]  # ROS writes NAME:=VALUE.
    given["xacro_args"] = named_values(arguments, "--xacro-arg takes a name and a value with = between them")
    made = new_robot(**given, by_hand=not in_order, progress=options.progress)
    for note in made.notes:
        options.progress(f"Note: {note}")
    if as_json:
        joints = [joint.model_dump(mode="json", exclude_none=True) for joint in made.robot.joints]
        found = {"name": made.robot.name, "biped": bool(made.robot.biped), "joints": joints, "notes": made.notes}
        options.print_json({"robot": str(made.path), **found})
        return
    options.print_table(joint_table(made.robot))
    folder = made.path.parent
    walks = made.robot.biped and made.robot.imu
    click.echo(f"\nRobot: {made.path}\nNext:\n  ukemi robot show {folder}")
    if all(joint.servo in models() for joint in made.robot.joints):
        click.echo(f"  ukemi transfer {'walk' if walks else 'track'} --robot {folder}")
    else:
        click.echo(f"  ukemi learn LOG --robot {folder} --out bias.json")
    if walks:
        click.echo(f"  ukemi fall plan --robot {folder} --out {folder / 'fall.json'}")


@robot.command()
@_robot_argument
@options.robot_option
@options.json_option
def check(named: str | None, robot: str, as_json: bool) -> None:
    """List every problem in a robot's files. Exits with 2 if one is an error."""
    from ukemi_sim.robots.check import check_robot

    problems = check_robot(named or robot)
    errors = sum(not problem.warning for problem in problems)
    if as_json:
        listed = [problem._asdict() | {"file": str(problem.file)} for problem in problems]
        options.print_json({"ok": not errors, "problems": listed})
    else:
        lines = [str(problem) for problem in problems]
        if not errors:
            lines.append("No errors.")
        click.echo("\n".join(lines))
    if errors:
        noun = "errors" if errors > 1 else "error"
        raise InputError(f"{named or robot} has {errors} {noun}.")


@robot.command()
@_robot_argument
@click.option("--out", metavar="FILE", help="[default: the robot's name with .html, in this folder]")
@options.robot_option
@options.json_option
def show(named: str | None, out: str | None, robot: str, as_json: bool) -> None:
    """Draw a robot on one HTML page, with its poses and joints."""
    from ukemi_sim.robots.show import show_robot

    page = show_robot(named or robot, out)
    if as_json:
        options.print_json({"page": str(page)})
    else:
        click.echo(f"Page: {page}")


@robot.command()
@_robot_argument
@click.option("--out", required=True, metavar="DIR", help="Gets scene.xml, ranges.json and bam/*.json.")
@bias_option
@click.option("--servo-gain", type=float, metavar="NUMBER", help="In the scene.  [default: the robot's, or the logs']")
@click.option("--log", "logs", multiple=True, metavar="LOG", help="Fit and judge on these.  [default: the bias's]")
@log_flags
@options.robot_option
@options.seed_option
@options.json_option
def export(
    named: str | None,
    out: str,
    bias: str | None,
    servo_gain: float | None,
    logs: tuple[str, ...],
    reading: "LogOptions",
    robot: str,
    seed: int,
    as_json: bool,
) -> None:
    """Write the corrected simulator for plain MuJoCo, for domain randomisation and for BAM."""
    from ukemi_sim.exports import export_robot
    from ukemi_sim.logs import LogOptions, load_logs

    if not logs and reading != LogOptions():
        raise InputError("The flags for logs apply to --log. For the gain in the scene, use --servo-gain.")
    robot = named or robot
    trials = load_logs(logs, robot, options.progress, reading) if logs else []
    exported = export_robot(robot, out, bias=bias, logs=trials, gain=servo_gain, seed=seed, progress=options.progress)
    for note in exported.notes:
        options.progress(f"Note: {note}")
    kept = {form: exported.share_kept(form) for form in exported.errors}
    if as_json:
        options.print_json({"folder": out, "errors": exported.errors, "kept": kept, "notes": exported.notes})
        return
    if exported.errors:
        rows = [
            {
                "model": title,
                "error on the logs": f"{math.degrees(exported.errors[form]):.2f}°",
                "of the bias's gain": "-" if kept[form] is None else f"{kept[form]:.0%}",
            }
            for form, title in _FORMS.items()
        ]
        options.print_table(rows)
    click.echo(f"\nExported: {exported.folder}")
