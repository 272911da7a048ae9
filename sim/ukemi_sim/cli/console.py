"""`ukemi console`."""

import contextlib
import time

import click

from ukemi_control.cli.flags import camera_option, plugin_option
from ukemi_core import options
from ukemi_core.errors import InputError
from ukemi_sim.cli.flags import bias_option

_OF_THE_STATION = ("port", "policy", "calibration", "camera", "guard", "get_up", "seed", "yes")


@click.command()
@click.option(
    "--listen",
    default="127.0.0.1",
    metavar="HOST:PORT",
    help="0.0.0.0:8080 opens the page to a phone.  [default: a free port on loopback]",
)
@click.option(
    "--attach",
    is_flag=False,
    flag_value="",
    default=None,
    metavar="[NAMESPACE]",
    help="Use a running robot node, in place of --port.",
)
@click.option("--policy", metavar="POLICY", help="Deploy this first.  [default: an untuned one]")
@click.option("--max-speed", type=click.FloatRange(0, 0.3), default=0.1, show_default=True, help="Of the stick [m/s].")
@click.option("--max-turn", type=click.FloatRange(0, 1), default=0.3, show_default=True, help="Of the stick [rad/s].")
@bias_option
@plugin_option
@options.robot_option
@options.port_option
@options.calibration_option
@camera_option
@options.guard_option
@options.get_up_option
@options.seed_option
@options.yes_option
@options.json_option
@click.pass_context
def console(
    context: click.Context,
    listen: str,
    attach: str | None,
    policy: str | None,
    bias: str | None,
    robot: str,
    guard: str | None,
    as_json: bool,
    **settings: object,
) -> None:
    """See and command a robot in a browser, until Ctrl-C.

    It prints the page's address. That holds a secret, and whoever has it can move the robot.
    """
    from ukemi_control.deploy import resolve_policy
    from ukemi_control.guarding import guarded
    from ukemi_control.live.status import StationSettings
    from ukemi_core.files import validate
    from ukemi_core.robot import load_robot
    from ukemi_sim.console import open_console
    from ukemi_sim.console.steering import OLDEST_VIEW

    default = click.core.ParameterSource.DEFAULT
    given = [name for name in _OF_THE_STATION if context.get_parameter_source(name) is not default]
    if attach is not None and given:
        raise InputError(f"The robot node has its own settings. Leave out --{given[0].replace('_', '-')}.")
    description = guarded(load_robot(robot), guard)
    settings |= {"policy": resolve_policy(policy, description) if policy else None, "command_timeout": OLDEST_VIEW}
    station = validate(StationSettings, settings, "The flags")
    with open_console(description, station, node=attach, listen=listen, bias=bias, progress=options.progress) as served:
        if as_json:
            options.print_json({"address": served.address})
        else:
            click.echo(served.address)
        options.progress("Open that address in a browser. Ctrl-C ends the console.")
        with contextlib.suppress(KeyboardInterrupt):
            while served.monitor.failure is None:
                time.sleep(0.1)
            raise served.monitor.failure
