"""Reading and writing registers by name, in units."""

from collections.abc import Sequence
from dataclasses import dataclass

from ukemi_core.errors import HardwareError, InputError
from ukemi_dynamixel.actuator import is_wheel
from ukemi_dynamixel.servo import TURN
from ukemi_firmware import units
from ukemi_firmware.addresses import change_address
from ukemi_firmware.device import ADDRESS, Device
from ukemi_firmware.workbench import Workbench

_MOVING = ("goal_", "moving_speed", "torque_", "servo_power")
_POSITION_MODE = 3
_GOALS_BY_MODE = {0: "goal_current", 1: "goal_speed", 16: "goal_pwm"}


@dataclass(frozen=True)
class Value:
    """What a register holds: `value` is in `unit`, and `text` is for people."""

    name: str
    address: int
    count: int
    value: float
    unit: str
    text: str


def read(bench: Workbench, device: int, names: Sequence[str] = ()) -> list[Value]:
    """Return some of a device's registers, by default all. An alarm does not keep them from being read."""
    found = bench.find(device)
    values = [_value(found, name) for name in names or found.table.registers]
    if alarms := found.alarms():
        bench.progress(f"Warning: the {found} raises an alarm: {', '.join(alarms)}.")
    return values


def write(bench: Workbench, device: int, name: str, value: str | float, raw: bool = False) -> Value:
    """Write a register and read it back. Whatever may move a servo asks first, and a stored setting is backed up.

    Args:
        bench: Where the device is.
        device: Its ID.
        name: The register's.
        value: In SI, or with a unit, as in `90deg` or `50%`.
        raw: The value is the register's count.
    """
    found = bench.find(device)
    table = found.table
    count = units.parse(table, name, value, raw)
    check_setting(name, count)
    question = f"Set {name} of the {found} to {units.show(table, name, count)}?"
    if name in ADDRESS:
        return _value(change_address(bench, found, {name: count}), name)
    if table[name].address < table.ram_start:
        if found.read(name) != count:
            bench.safeguard([found], question)
    elif name.startswith(_MOVING):
        _check_motion(found, name, count)
        if count or name != "torque_enable":  # Nothing stands in the way of switching off.
            bench.confirm(f"{question} It may move.")
            _forget_old_goal(found, name)
        found.bus.write(found.id, table[name], count)  # Even the same goal switches an AX on.
        if name == "goal_position" and not found.read("torque_enable"):
            bench.progress("Its torque is off, so it stays where it is. Write torque_enable first.")
    found.write(name, count)
    return _value(found, name)


def check_setting(name: str, count: int) -> None:
    """Refuse what would put a device out of reach."""
    if name == "status_return_level" and count == 0:
        raise InputError("At status return level 0 nothing can be read or checked any more. Use 1 or 2.")


def _check_motion(device: Device, name: str, count: int) -> None:
    if name == "moving_speed" and count < 0 and not is_wheel(device.bus, device.id, device.table):
        raise InputError(f"The {device} is a joint, and only a wheel's speed has a direction. Write a positive one.")
    if name == "goal_position" and (
        "operating_mode" not in device.table or device.read("operating_mode") == _POSITION_MODE
    ):
        limits = device.read("min_position"), device.read("max_position")
        if not limits[0] <= count <= limits[1]:
            span = " to ".join(units.show(device.table, name, limit) for limit in limits)
            raise InputError(f"The {device} takes goals from {span}. Change min_position or max_position first.")
    if name == "torque_enable" and count and (alarms := device.alarms()):
        raise HardwareError(f"The {device} raises an alarm ({', '.join(alarms)}). Run `ukemi servo recover` first.")


def _forget_old_goal(device: Device, name: str) -> None:
    """Make a limp servo's goal the place where it is, if this write will give it torque."""
    table = device.table
    if not device.is_servo:
        return
    if "operating_mode" in table:
        if name == "torque_enable" and not device.read(name):
            device.write("watchdog", 0)
            goal = _GOALS_BY_MODE.get(device.read("operating_mode"))
            device.write(goal or "goal_position", 0 if goal else _nearest_goal(device))
        return
    on, limit = device.read("torque_enable"), device.read("torque_limit")
    wakes = on and not limit if name == "torque_limit" else not on and name in ("torque_enable", "moving_speed")
    if wakes and not is_wheel(device.bus, device.id, table):
        device.write("goal_position", _nearest_goal(device))


def _nearest_goal(device: Device) -> int:
    position = device.read("position")
    if "operating_mode" in device.table:
        if device.read("operating_mode") != _POSITION_MODE:
            return position
        position %= TURN  # It folds when torque comes on.
    return min(max(position, device.read("min_position")), device.read("max_position"))


def _value(device: Device, name: str) -> Value:
    table, count = device.table, device.read(name)
    shown = units.value_of(table, name, count), units.symbol_of(table, name), units.show(table, name, count)
    return Value(name, table[name].address, count, *shown)
