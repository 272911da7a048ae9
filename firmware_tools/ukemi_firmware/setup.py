"""Giving a box of new servos their places in a robot."""

from collections.abc import Sequence

from ukemi_core.errors import HardwareError
from ukemi_core.robot import Joint
from ukemi_core.types import quiet
from ukemi_dynamixel.models import table_of
from ukemi_firmware import units
from ukemi_firmware.addresses import move, route
from ukemi_firmware.device import Device
from ukemi_firmware.scan import RATES, scan_bus
from ukemi_firmware.workbench import Workbench

_TRIES = 3


def set_up(bench: Workbench, joints: Sequence[str] = (), return_delay: str | float = 0.0) -> list[Device]:
    """Give new servos the ID, baud rate and return delay of their joints.

    The operator is asked to connect one servo at a time. Its settings are backed up before they change. A Feetech
    that is to keep the factory's ID comes last, because it could not be told from a new one afterwards.

    Args:
        bench: The robot's open ports.
        joints: The names of the joints; by default all on the workbench's buses.
        return_delay: The return delay to set [s], or a text with a unit.

    Returns:
        The servos at their new addresses, in the order of the robot's joints.

    Raises:
        InputError: The robot has no such joint, or a servo cannot take its rate or the return delay.
        HardwareError: In three tries, no single servo of the right model answered. The message names the joints that
            are left.
        Stopped: The operator gave no go-ahead.
    """
    robot = bench.robot
    operator = bench.ports.bench_operator
    robot.check_has_joints(joints)
    if joints:
        chosen = [joint for joint in robot.joints if joint.name in joints]
    else:
        chosen = [joint for joint in robot.joints if joint.bus in bench.bus_names]
    chosen.sort(key=_would_look_new)
    delay = units.parse(table_of(robot.joints[0].servo), "return_delay", return_delay)
    bench.confirm(f"Change the ID, rate and return delay of {len(chosen)} servo(s) for {robot.name}?")
    done: list[Device] = []
    for place, joint in enumerate(chosen):
        port_name = bench.ports.buses[joint.bus].port.port_name
        request = f"({place + 1} of {len(chosen)}) With the power off, connect only the {joint.servo} for {joint.name}"
        problem = ""
        for _ in range(_TRIES):
            operator.plug(f"{problem}{request} to {port_name}, and switch on.", robot.joint_names.index(joint.name))
            found = _newcomers(bench, joint, done, delay)
            problem = _objection(joint, found)
            if not problem:
                break
        else:
            remaining = " ".join(other.name for other in chosen[place:])
            raise HardwareError(f"{problem}To go on, give `ukemi servo setup` the joints that are left: {remaining}")
        done.append(_configure(bench, joint, found[0], delay))
        bench.progress(f"{joint.name} is now the {done[-1]}. Label it.")
    operator.plug("With the power off, connect all servos, and switch on.", None)
    servos = dict(zip((joint.name for joint in chosen), done, strict=True))
    return [servos[name] for name in robot.joint_names if name in servos]


def _would_look_new(joint: Joint) -> bool:
    table = table_of(joint.servo)
    return joint.id == table["id"].default and "return_delay" in table.unsure_defaults


def _newcomers(bench: Workbench, joint: Joint, done: Sequence[Device], delay: int) -> list[Device]:
    """Look where the servo is likely to be, then everywhere. A servo that was just set up does not count."""
    table = table_of(joint.servo)
    bus = bench.ports.buses[joint.bus]
    likely = [*dict.fromkeys([table.baud_rates[table["baud"].default], bench.rate_of(joint.bus)])]
    for searches in ({table.protocol: likely}, RATES):
        scans = (scan_bus(bus.speaking(protocol), joint.bus, rates, quiet) for protocol, rates in searches.items())
        if found := [device for scan in scans for device in scan if device.is_servo or device.trouble]:
            # A new servo may have the address of the first joint, but not its return delay.
            return [device for device in found if device not in done or device.read("return_delay") != delay]
        next_step = "" if searches is RATES else " Trying every rate."
        bench.progress(f"No servo answers so far.{next_step}")
    return []


def _objection(joint: Joint, found: Sequence[Device]) -> str:
    if len(found) != 1:
        return f"{len(found)} servos answer. " if found else "No new servo answers. Check the cable and the power. "
    if found[0].obstacle:
        return f"{found[0].obstacle} "
    if found[0].model_name == joint.servo:
        return ""
    objection = f"That is an {found[0].model_name}, not an {joint.servo}. {found[0].winding_advice(joint.servo)}"
    return f"{objection.rstrip()} "


def _configure(bench: Workbench, joint: Joint, device: Device, delay: int) -> Device:
    table = device.table
    counts = {"id": joint.id, "baud": units.parse(table, "baud", bench.robot.bus(joint.bus).baud_rate)}
    steps = route(bench, device, counts | ({"protocol": int(table.protocol)} if "protocol" in table else {}))
    if steps or not device.holds("return_delay", delay):
        bench.safeguard([device], None)
    device.write("return_delay", delay)
    return move(device, steps)
