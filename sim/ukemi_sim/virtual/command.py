"""`ukemi virtual`."""

import contextlib
import os
import socket
from collections.abc import Callable, Sequence
from pathlib import Path

import click

from ukemi_core import options
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, explained
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot


def serve(
    link: PathLike,
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    unit: int = 0,
    seed: int = 0,
    fault: Sequence[str] = (),
    ready: Callable[[], None] = lambda: None,
) -> None:
    """Serve a virtual robot in real time at `link`, until interrupted. `ready` is called once it answers.

    A second bus is at `LINK.NAME`, and so on.
    """
    from ukemi_control.families import check_drivable
    from ukemi_core.side_channel import socket_path
    from ukemi_sim.virtual.server import VirtualRobot
    from ukemi_sim.virtual.unit import Unit

    robot = load_robot(robot)
    link = Path(link)
    check_drivable(robot)
    address = socket_path(link)
    links = [link, *(Path(f"{link}.{name}") for name in robot.bus_names[1:])]
    _remove_leftovers(links, address)
    virtual = VirtualRobot(robot, Unit.draw(robot, unit), seed, fault)
    with contextlib.ExitStack() as stack:
        stack.callback(virtual.close)
        listener = stack.enter_context(socket.socket(socket.AF_UNIX))
        with explained("create", link):
            link.parent.mkdir(parents=True, exist_ok=True)
            with contextlib.chdir(address.parent):  # A socket's address is limited to about 100 bytes.
                listener.bind(address.name)
            stack.callback(address.unlink, missing_ok=True)
            listener.listen()
            for path, port in reversed([*zip(links, virtual.ports, strict=True)]):
                path.symlink_to(port)
                stack.callback(path.unlink, missing_ok=True)
        ready()
        virtual.serve_real_time(listener)


def _remove_leftovers(links: Sequence[Path], address: Path) -> None:
    """Clear what a killed virtual robot left behind, and refuse to replace anything else."""
    from ukemi_core.side_channel import SideChannel

    if channel := SideChannel.join(links[0]):
        channel.close()
        raise InputError(f"A virtual robot is already served at {links[0]}. Stop it, or choose another --link.")
    if address.is_socket():
        address.unlink()
        for link in filter(Path.is_symlink, links):
            link.unlink()
    for link in filter(os.path.lexists, links):
        raise InputError(f"{link} exists, so it is left alone. Choose another --link.")


@click.command()
@click.option("--link", required=True, metavar="PATH", help="Becomes a link to the robot's serial port.")
@click.option("--unit", type=click.IntRange(0), default=0, show_default=True, help="Which imperfect copy.")
@click.option(
    "--fault",
    multiple=True,
    metavar="KIND[=VALUE][@SECONDS]",
    help="Such as loss=0.05, silent=13@4 or horns=15. docs/guides/virtual-robot.md lists them all.",
)
@options.robot_option
@options.seed_option
@options.json_option
def virtual(link: str, unit: int, fault: tuple[str, ...], robot: str, seed: int, as_json: bool) -> None:
    """Serve a virtual robot in real time, until Ctrl-C."""

    def announce() -> None:
        port = ",".join([link, *(f"{link}.{name}" for name in load_robot(robot).bus_names[1:])])
        options.progress(f"Serving unit {unit} of {robot} at {port}. Ctrl-C stops it.")
        if as_json:
            options.print_json({"link": link, "port": port, "unit": unit})

    with contextlib.suppress(KeyboardInterrupt):
        serve(link, robot=robot, unit=unit, seed=seed, fault=fault, ready=announce)
