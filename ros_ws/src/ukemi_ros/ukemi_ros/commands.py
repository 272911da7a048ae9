"""`ukemi launch`, and `ukemi ros` for the robot node's services. Each imports ROS only when it runs."""

import importlib.util
from collections.abc import Callable
from functools import partial, wraps
from operator import is_not
from typing import TYPE_CHECKING, Any

import click

from ukemi_core import options
from ukemi_core.errors import InputError
from ukemi_core.operator import ConsoleOperator

if TYPE_CHECKING:
    from ukemi_ros.client import RobotClient


@click.command()
@click.argument("file")
@click.argument("arguments", nargs=-1, metavar="[NAME:=VALUE]...")
@click.option("-s", "--show-args", is_flag=True, help="List the file's arguments, and start nothing.")
def launch(file: str, arguments: tuple[str, ...], show_args: bool) -> int:
    """Start nodes where `ros2 launch` is absent.

    FILE is a ROS 2 XML launch file, or a shipped one: robot, workstation, hil, tendon or replay. Ctrl-C brings the
    robot to rest, and a second one is an emergency stop.
    """
    from ukemi_ros import launcher

    if malformed := [argument for argument in arguments if ":=" not in argument]:
        raise InputError(f"{malformed[0]!r} is no launch argument. Write name:=value.")
    given = dict(argument.split(":=", 1) for argument in arguments)
    if show_args:
        declared = launcher.read_launch(file, given, only_arguments=True).arguments
        rows = [{"argument": name, "default": entry[0], "meaning": entry[1]} for name, entry in declared.items()]
        options.print_table(rows or [{"argument": "none"}])
        return 0
    if not importlib.util.find_spec("rclpy"):
        raise ModuleNotFoundError(name="rclpy")
    return launcher.launch(file, given)


@click.group()
def ros() -> None:
    """Talk to a running robot node."""


def _with_robot(command: Callable[..., str | None]) -> Callable[..., None]:
    """Give a command a client as its first argument, and print what it returns."""

    @click.option("--namespace", default="", help="The robot node's namespace.")
    @wraps(command)
    def wrapped(namespace: str, **arguments: Any) -> None:
        from ukemi_ros.client import reach_robot

        with reach_robot(namespace) as robot:
            if text := command(robot, **arguments):
                click.echo(text)

    return wrapped


@ros.command()
@_with_robot
def status(robot: "RobotClient") -> None:
    """Print the robot's status as JSON."""
    options.print_json(robot.status().model_dump(mode="json"))


@ros.command()
@click.argument("state", type=click.Choice(["on", "off"]))
@_with_robot
def torque(robot: "RobotClient", state: str) -> str:
    """Stand up and take commands, or go to rest and go limp."""
    return f"The robot is {robot.switch('set_torque', state == 'on')}."


@ros.command("emergency-stop")
@_with_robot
def emergency_stop(robot: "RobotClient") -> str:
    """Release torque. Finding the node takes seconds, so keep a hand on the power switch."""
    return robot.trigger("emergency_stop")


@ros.command()
@_with_robot
def reset(robot: "RobotClient") -> str:
    """Lift the emergency stop. Torque stays off."""
    return f"The robot is {robot.trigger('reset_emergency_stop')}."


@ros.command()
@click.argument("policy", required=False)
@_with_robot
def deploy(robot: "RobotClient", policy: str | None) -> str:
    """Send a policy file, or without one the policy that the sim node offers."""
    from ukemi_control.policy import load_policy

    if policy is None:
        robot.neighbour("sim").trigger("deploy")
        return "Deployed the sim node's policy."
    robot.deploy(load_policy(policy))
    return f"Deployed {policy}."


@ros.command()
@click.argument("action", type=click.Choice(["start", "stop"]))
@_with_robot
def trial(robot: "RobotClient", action: str) -> str:
    """Record a trial of the deployed policy on the robot's disk, or cut it short."""
    name = robot.trigger(f"{action}_trial")
    return f"Started {name}." if action == "start" else "The robot is going to rest."


@ros.command()
@_with_robot
def operator(robot: "RobotClient") -> None:
    """Answer the robot's questions, until Ctrl-C: the go-ahead before a trial, the distance after."""
    from ukemi_control.live.operator import distance_at_console
    from ukemi_ros.exchange import printable

    person = ConsoleOperator()
    options.progress(f"Standing by {printable(robot.status().robot)}.")
    while True:
        asked = robot.status(lambda status: status.question)
        go = person.go_ahead(printable(asked.question)) if asked.state == "awaiting_go_ahead" else None
        distance = distance_at_console(printable(asked.question), person) if go is None else None
        if robot.status() is not asked:  # A yes must never start another trial than the one that it was meant for.
            options.progress("That question is no longer open.")
            continue
        if go is None:
            robot.data("report_distance", **({} if distance is None else {"distance": distance}))
        else:
            robot.switch("go_ahead", go)
        robot.status(partial(is_not, asked))
