"""Writes that fit their register, but not the state that the device is in."""

from ukemi_core.errors import HardwareError, InputError
from ukemi_dynamixel.table import ControlTable
from ukemi_firmware import alarms, effects, units
from ukemi_firmware.device import Device


def check_setting(name: str, count: int) -> None:
    """Refuse a setting that would put a device out of reach.

    Args:
        name: The register.
        count: What is to be written.

    Raises:
        InputError: It is a status return level of 0.
    """
    if name == "status_return_level" and count == 0:
        raise InputError("At status return level 0 nothing can be read or checked any more. Use 1 or 2.")


def check_choice(table: ControlTable, name: str, count: int) -> None:
    """Refuse a count that is none of a register's choices.

    Args:
        table: The device's control table.
        name: The register. One without choices takes any count.
        count: What is to be written.

    Raises:
        InputError: The count lies between the choices, or is a choice of other models only.
    """
    choices = table.choices(name)
    if choices and count not in choices:
        raise units.out_of_range(table, name, str(count), raw=True)


def check_angle(device: Device, name: str, count: int) -> None:
    """Refuse an angle whose count would select a mode, as two angle limits of 0 select wheel mode.

    Args:
        device: The device, from `Device.configured`.
        name: The register. One that holds no angle takes any count.
        count: What is to be written.

    Raises:
        InputError: The write would put the device into another mode.
    """
    if device.table[name].symbol != "rad":
        return
    after = device.configured({name: count}).table
    if entered := after.active_modes.keys() - device.table.active_modes.keys():
        raise InputError(
            f"That angle is the count {count}, with which {name} puts the {device} in {min(entered)}. "
            f"If you want that, write {count} with --raw."
        )


def check_motion(device: Device, name: str, count: int) -> None:
    """Refuse a goal or a speed that a servo would not follow, and torque for one that raises an alarm.

    Args:
        device: From `Device.configured`.
        name: The register.
        count: What is to be written.

    Raises:
        InputError: The count does not suit the servo's mode or limits.
        HardwareError: The servo raises an alarm, has counted past its turn, or its watchdog has tripped.
    """
    table = device.table
    is_wheel = "wheel mode" in table.active_modes
    if name == "moving_speed" and count < 0 and not is_wheel:
        raise InputError(f"The {device} is a joint, and only a wheel's speed has a direction. Write a positive one.")
    if name == "goal_position" and is_wheel:
        followed = effects.followed_goal(table)
        raise InputError(f"The {device} is in wheel mode, where it ignores goal_position. Write {followed}.")
    _check_limits(device, name, count)
    switches_on = name == "torque_enable" and count
    overrides_alarm = table[name].wakes and device.native_dialect.goal_overrides_alarm
    if (switches_on or overrides_alarm) and (faults := alarms.faults(device)):
        raise HardwareError(f"The {device} raises an alarm ({', '.join(faults)}). Run `ukemi servo recover` first.")
    if switches_on or name == "goal_position":
        _check_turns(device)
    is_goal = name.startswith("goal_")
    if is_goal and effects.has_tripped(device) and not effects.gives_torque(device, name, count):
        raise HardwareError(f"The watchdog of the {device} has tripped, so it takes no goal. Write 0 to watchdog.")


def _check_turns(device: Device) -> None:
    """Refuse to drive a servo whose goals lie within one turn, if it has counted past that."""
    table = device.table
    if "phase" not in table or not table["goal_position"].bounds or effects.followed_goal(table) != "goal_position":
        return
    position = device.read("position")
    if not 0 <= position <= table.last_tick:
        raise HardwareError(
            f"The {device} counts turns, and reads {position} ticks, so it would go round to reach a goal. "
            "Switch its power off and on. `ukemi servo doctor --fix` stops it from counting."
        )


def _check_limits(device: Device, name: str, count: int) -> None:
    register = device.table[name]
    if register.bounds:
        lowest, highest = map(device.read, register.bounds)
    elif register.limit:
        highest = device.read(register.limit)
        lowest = -highest
    else:
        return
    if not lowest <= count <= highest:
        span = " to ".join(units.show_quantity(device.table, name, end) for end in (lowest, highest))
        limits = " or ".join(register.bounds) or register.limit
        raise InputError(f"The {device} takes goals from {span}. Change {limits} first.")
