"""`ukemi servo`."""

import contextlib
import functools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import click

from ukemi_core import options
from ukemi_core.operator import ConsoleOperator
from ukemi_firmware import addresses, recovery, registers, views
from ukemi_firmware import restore as backups
from ukemi_firmware.backup import load_backup
from ukemi_firmware.doctor import doctor as examine
from ukemi_firmware.monitor import watch
from ukemi_firmware.setup import set_up
from ukemi_firmware.workbench import MAX_ID, Workbench, open_workbench

_ID = click.IntRange(0, MAX_ID)
_RATE = click.IntRange(1, 12_000_000)
_id_argument = click.argument("device", type=_ID, metavar="ID")
_ids_argument = click.argument("ids", type=_ID, nargs=-1, metavar="[ID]...")
_baud_option = click.option("--baud", "baud_rate", type=_RATE, metavar="RATE", help="Look at this rate only.")
_delay_option = click.option(
    "--return-delay", default="0", show_default=True, metavar="TIME", help="Raise it if replies are garbled: 20us."
)
_backups_option = click.option(
    "--backups", default="backups", show_default=True, metavar="DIR", help="Settings are saved here before a change."
)
_bus_option = click.option("--bus", metavar="NAME", help="Look on this bus of the robot only.")
_OPENING = ("port", "robot", "bus", "baud_rate", "backups", "calibration", "seed")

Open = Callable[..., contextlib.AbstractContextManager[Workbench]]


@click.group()
def servo() -> None:
    """Find, set up, back up and repair servos.

    Ukemi cannot flash firmware. Use ROBOTIS's DYNAMIXEL Wizard or Feetech's program FD for that.
    """


def _tool(*flags: Callable, **settings: Any) -> Callable[[Callable[..., None]], click.Command]:
    """Make a subcommand whose first argument opens the workbench that its flags describe."""

    def register(function: Callable[..., None]) -> click.Command:
        @functools.wraps(function)
        def command(yes: bool = False, **given: Any) -> None:
            opening = {name: given.pop(name) for name in _OPENING if name in given}
            opener = functools.partial(open_workbench, operator=ConsoleOperator(yes), progress=options.progress)
            function(functools.partial(opener, **opening), **given)

        shared = options.port_option, options.robot_option, _bus_option, options.seed_option, options.json_option
        for flag in reversed((*flags, *shared)):
            command = flag(command)
        return servo.command(function.__name__.replace("_", "-"), **settings)(command)

    return register


_CHANGING = _baud_option, _backups_option, options.yes_option


@_tool(
    _baud_option,
    click.option("--protocol", type=click.IntRange(1, 2), help="Look in this protocol only. Feetechs answer in 1."),
)
def scan(bench: Open, protocol: int | None, as_json: bool) -> None:
    """List what answers, at every rate and in both protocols."""
    with bench() as opened:
        found = opened.scan(protocols=[protocol] if protocol else (1, 2))
    views.print_devices(found, as_json, "Nothing answers. Check the servos' power, the cable and --port.")


@_tool(_id_argument, click.argument("names", nargs=-1, metavar="[REGISTER]..."), _baud_option)
def read(bench: Open, device: int, names: Sequence[str], as_json: bool) -> None:
    """Read some registers, or all of them.

    A REGISTER is Ukemi's name, the maker's or LeRobot's, or an address: position, "Present Position", 132.
    """
    with bench() as opened:
        views.print_values(device, registers.read(opened, device, names), as_json)


@_tool(
    _id_argument,
    click.argument("register"),
    click.argument("value"),
    click.option("--raw", is_flag=True, help="VALUE is the register's count."),
    *_CHANGING,
    context_settings={"ignore_unknown_options": True},  # A negative value is no flag.
)
def write(bench: Open, device: int, register: str, value: str, raw: bool, as_json: bool) -> None:
    """Write a register, and read it back.

    REGISTER is Ukemi's name, the maker's or LeRobot's, or an address. VALUE is in SI, or has a unit: 90deg, -10rpm,
    50%, 20us. Modes and bits go by name as well: velocity, "no limit", overheating,overload.
    """
    with bench() as opened:
        views.print_values(device, [registers.write(opened, device, register, value, raw)], as_json)


@_tool(_id_argument, click.argument("new_id", type=_ID), *_CHANGING)
def set_id(bench: Open, device: int, new_id: int, as_json: bool) -> None:
    """Give a servo another ID, unless that is taken."""
    with bench() as opened:
        views.print_devices([addresses.set_id(opened, device, new_id)], as_json)


@_tool(_id_argument, click.argument("rate", type=_RATE), *_CHANGING)
def set_baud(bench: Open, device: int, rate: int, as_json: bool) -> None:
    """Give a servo another rate, unless its ID is taken there."""
    with bench() as opened:
        views.print_devices([addresses.set_baud(opened, device, rate)], as_json)


@_tool(click.argument("joints", nargs=-1, metavar="[JOINT]..."), _delay_option, _backups_option, options.yes_option)
def setup(bench: Open, joints: Sequence[str], return_delay: str, as_json: bool) -> None:
    """Give new servos their places in a robot, one at a time."""
    with bench() as opened:
        views.print_devices(set_up(opened, joints, return_delay), as_json)
    options.progress("Next, run `ukemi servo doctor`.")


@_tool(_ids_argument, click.option("--out", metavar="FILE", help="[default: a new one in backups/]"), _baud_option)
def backup(bench: Open, ids: Sequence[int], out: str | None, as_json: bool) -> None:
    """Save the servos' stored settings."""
    with bench() as opened:
        path = backups.back_up(opened, out, ids)
    saved = [entry.id for entry in load_backup(path).devices]
    if as_json:
        options.print_json({"backup": str(path), "ids": saved})
    else:
        click.echo(f"Saved ID {', '.join(map(str, saved))} in {path}")


@_tool(click.argument("saved", metavar="BACKUP"), click.argument("other", required=False), _baud_option)
def diff(bench: Open, saved: str, other: str | None, as_json: bool) -> None:
    """Compare a backup with the servos, or with another backup."""
    loaded = load_backup(saved)
    with bench() if other is None else contextlib.nullcontext(other) as counterpart:
        views.print_differences(backups.diff(loaded, counterpart), as_json)


@_tool(
    click.argument("saved", metavar="BACKUP"),
    click.option("--id", "ids", type=_ID, multiple=True, metavar="ID", help="Only this device of the backup."),
    click.option("--onto", type=_ID, metavar="ID", help="The device's present ID, if that is not the saved one."),
    *_CHANGING,
)
def restore(bench: Open, saved: str, ids: Sequence[int], onto: int | None, as_json: bool) -> None:
    """Write a backup to the servos."""
    loaded = load_backup(saved)
    with bench() as opened:
        views.print_differences(backups.restore(opened, loaded, ids, onto), as_json, ("restored", "was"))


@_tool(_id_argument, click.option("--all", "everything", is_flag=True, help="The ID and the rate too."), *_CHANGING)
def reset(bench: Open, device: int, everything: bool, as_json: bool) -> None:
    """Return a servo to its factory settings."""
    with bench() as opened:
        views.print_devices([recovery.reset(opened, device, everything)], as_json)


@_tool(_id_argument, _baud_option, options.yes_option)
def reboot(bench: Open, device: int, as_json: bool) -> None:
    """Restart a servo."""
    with bench() as opened:
        views.print_devices([recovery.reboot(opened, device)], as_json)


@_tool(_ids_argument, _baud_option, options.yes_option)
def recover(bench: Open, ids: Sequence[int], as_json: bool) -> None:
    """Clear alarms whose cause is gone. The servos stay limp."""
    with bench() as opened:
        views.print_devices(recovery.recover(opened, ids), as_json, "No servo raises an alarm.")


@_tool(
    _ids_argument,
    click.option("--duration", type=float, metavar="SECONDS", help="[default: until Ctrl-C]"),
    _baud_option,
)
def monitor(bench: Open, ids: Sequence[int], duration: float | None, as_json: bool) -> None:
    """Show angle, load, voltage, heat and alarms live. With --json, print the last reading."""
    if duration is None:
        duration = 0.0 if as_json else math.inf
    with bench(paced=True) as opened:
        views.show_states(watch(opened, ids, duration), as_json, sys.stdout.isatty())


@_tool(
    click.option("--fix", is_flag=True, help="Make the fixes, after asking and saving a backup."),
    _delay_option,
    options.calibration_option,
    _backups_option,
    options.yes_option,
)
def doctor(bench: Open, fix: bool, return_delay: str, as_json: bool) -> None:
    """Compare the bus with the robot file, and time it. Exits with 1 if a problem is left."""
    with bench() as opened:
        report = examine(opened, fix, return_delay)
    views.print_report(report, opened.robot, as_json)
    if not report.healthy:
        click.get_current_context().exit(1)
