"""What a write does besides changing its register, and how it is kept from making a servo jump.

Every function takes a device from `Device.configured`.
"""

from collections.abc import Iterator, Mapping

from ukemi_dynamixel.models import winding_of
from ukemi_dynamixel.servo import TURN
from ukemi_dynamixel.table import ControlTable
from ukemi_firmware import units
from ukemi_firmware.device import Device

_RANGES = (("min_position", "max_position"), ("min_voltage", "max_voltage"))
_ALARM_LIMITS = {"min_voltage": "voltage", "max_voltage": "voltage", "temperature_limit": "temperature"}
_SHIFTING = ("multi_turn_offset", "resolution_divider", "homing_offset", "phase")  # They move what a goal means.


def describe_write(device: Device, name: str, count: int) -> list[str]:
    """Describe the side effects that a write will have, including those on torque. Nothing is written.

    Args:
        device: The device.
        name: The register.
        count: What is to be written.

    Returns:
        A sentence for each side effect.
    """
    sentences = list(_describe_torque(device, name, count))
    if device.read(name) != count:
        sentences += describe_changes(device, {name: count})
    if reason := why_ignored(device.configured({name: count}).table, name, count):
        sentences.append(f"{name} has {reason}.")
    return sentences


def describe_changes(device: Device, changes: Mapping[str, int]) -> list[str]:
    """Describe the side effects of changing some registers. Nothing is written.

    Args:
        device: The device.
        changes: The new counts by register, each different from what the register holds.

    Returns:
        A sentence for each side effect.
    """
    before = device.table
    after = device.configured(changes).table
    sentences = [mode.leaving for name, mode in before.active_modes.items() if name not in after.active_modes]
    sentences += [mode.text for name, mode in after.active_modes.items() if name not in before.active_modes]
    if must_go_limp(device, changes):
        sentences.append("Its torque goes off and stays off, or it would start to move.")
    for name, count in changes.items():
        register = after[name]
        sentences.append(register.effect)
        if reset := [other for other in register.resets if other in after]:
            sentences.append(f"A change of {name} resets {', '.join(reset)}.")
        if register.cuts_supply and device.read("servo_power"):
            sentences.append(f"A change of {name} cuts the power of its servos for a moment, so support the robot.")
        if name == "watchdog" and count:
            sentences.append("While its torque is on, it stops whenever the bus is silent for that long.")
        if name in _ALARM_LIMITS:
            sentences.append(_describe_alarm(device, name, count))
        if name == "max_voltage":
            sentences.append(_describe_winding(device, count))
    for lower, upper in _RANGES:
        if lower in changes or upper in changes:
            lowest, highest = (changes.get(name, device.read(name)) for name in (lower, upper))
            if lowest > highest:
                sentences.append(f"{lower} then lies above {upper}, so nothing is within the limits.")
    return [sentence for sentence in sentences if sentence]


def affected_registers(device: Device, name: str, count: int) -> list[str]:
    """Find the other registers that a write may change, or give another meaning.

    Args:
        device: The device.
        name: The register to be written.
        count: What is to be written.

    Returns:
        Their names, in the order of the control table.
    """
    before = device.table
    after = device.configured({name: count}).table
    names = {"torque_enable", *before[name].resets}
    if before[name].stored:
        names |= {other for other in before.registers if other.startswith("goal_")}
    if gives_torque(device, name, count):
        names |= {followed_goal(before), "watchdog"}
    names |= {other for other, register in before.registers.items() if register.range and register != after[other]}
    return [other for other in before.registers if other in names and other != name]


def why_ignored(table: ControlTable, name: str, count: int) -> str:
    """Say why a register has no effect in a device's present modes.

    Args:
        table: The device's control table, configured for those modes.
        name: The register.
        count: What it holds, or is to hold.

    Returns:
        A phrase such as `no effect in wheel mode`. It is empty if the register has an effect.
    """
    for mode_name, mode in table.modes.items():
        if mode_name not in table.active_modes:
            if name in mode.enables:
                return f"no effect outside {mode_name}"
        elif name in mode.ignores:
            return f"no effect in {mode_name}"
        elif abs(count) > mode.ignores_beyond.get(name, abs(count)):
            return f"no effect in {mode_name} beyond ±{units.show(table, name, mode.ignores_beyond[name])}"
    return ""


def followed_goal(table: ControlTable) -> str:
    """Return the register that a servo follows in its present mode."""
    return next((mode.goal for mode in reversed(table.active_modes.values()) if mode.goal), "goal_position")


def has_tripped(device: Device) -> bool:
    """Tell whether a device's watchdog has stopped it."""
    return "watchdog" in device.table and device.read("watchdog") < 0


def gives_torque(device: Device, name: str, count: int) -> bool:
    """Tell whether a write will give torque to a servo that is limp.

    Args:
        device: The device.
        name: The register.
        count: What is to be written.

    Returns:
        True if the servo is limp now, and will not be after the write.
    """
    if not device.is_servo:
        return False
    if name == "torque_limit":
        return bool(count and device.read("torque_enable") and not device.read("torque_limit"))
    switches_on = bool(count) if name == "torque_enable" else device.table[name].wakes
    return switches_on and not device.read("torque_enable")


def must_go_limp(device: Device, changes: Mapping[str, int]) -> bool:
    """Tell whether a servo would start to move if stored settings changed while it holds.

    That cannot happen in protocol 2.0, which takes stored settings only with torque off.

    Args:
        device: The device.
        changes: The new counts by register. Those in RAM are ignored.

    Returns:
        True if its torque must be switched off before the change.
    """
    table = device.table
    stored = {name: count for name, count in changes.items() if table[name].stored}
    if (
        device.native_dialect.torque_locks_settings
        or not stored
        or not device.is_servo
        or not device.read("torque_enable")
    ):
        return False
    shifts = any(name in _SHIFTING and not why_ignored(table, name, count) for name, count in stored.items())
    return shifts or device.configured(stored).table.active_modes != table.active_modes


def forget_old_goal(device: Device, name: str) -> None:
    """Set a limp servo's goal to a standstill, so that it does not jump when it gets torque. Its watchdog goes off.

    Args:
        device: The servo.
        name: The register whose write is about to give it torque. If that is the goal itself, the goal is left alone.
    """
    table = device.table
    if "watchdog" in table:
        device.write("watchdog", 0)
    goal = followed_goal(table)
    if goal != name and not _keeps_goal(table):
        device.write(goal, _nearest_goal(device) if _is_a_place(table, goal) else 0)


def _is_a_place(table: ControlTable, goal: str) -> bool:
    return goal == "goal_position" and not table[goal].relative


def _keeps_goal(table: ControlTable) -> bool:
    """On a servo without operating modes, a speed or a current is left as the user set it."""
    return followed_goal(table) != "goal_position" and "operating_mode" not in table


def _nearest_goal(device: Device) -> int:
    position = device.read("position")
    bounds = device.table["goal_position"].bounds
    if not bounds:
        return position
    if "operating_mode" in device.table:
        position %= TURN  # It folds when torque comes on.
    lowest, highest = map(device.read, bounds)
    return min(max(position, lowest), highest)


def _describe_torque(device: Device, name: str, count: int) -> Iterator[str]:
    table = device.table
    goal = followed_goal(table)
    if not gives_torque(device, name, count):
        if name == goal and device.is_servo and not device.read("torque_enable"):
            yield "Its torque is off, so it stays where it is. Write torque_enable first."
        if name == "watchdog" and has_tripped(device) and device.read("torque_enable"):
            yield f"It follows its {goal} again."
        return
    if name != "torque_enable":
        yield "This write switches its torque on."
    if name != "torque_limit" and "no output" in table.active_modes:
        yield "Its torque_limit is 0, so it has no output yet."
    if "watchdog" in table and device.read("watchdog"):
        yield "Its watchdog is switched off."
    if goal == name:
        return
    if _keeps_goal(table):
        yield f"It follows its {goal} of {units.show(table, goal, device.read(goal))}."
    elif _is_a_place(table, goal):
        yield "Its goal_position is set to where it is."
    else:
        yield f"Its {goal} is set to 0."


def _describe_winding(device: Device, limit: int) -> str:
    other = winding_of(device.model, limit) if device.model else None
    if other is None or other == device.model:
        return ""
    return f"Ukemi then takes it for an {other.name}, as only max_voltage tells the two apart. Check its label."


def _describe_alarm(device: Device, name: str, count: int) -> str:
    measured = _ALARM_LIMITS[name]
    present = device.read(measured)
    is_violated = present < count if name == "min_voltage" else present > count
    if not is_violated:
        return ""
    return f"Its {measured} is {units.show(device.table, measured, present)}, so it raises an alarm and may shut down."
