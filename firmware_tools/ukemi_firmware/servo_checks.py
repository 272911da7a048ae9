"""What can be wrong with a servo that is in its place, and how each thing is put right."""

from collections.abc import Iterator, Mapping
from functools import partial

from ukemi_core.lerobot import ArmCalibration
from ukemi_core.robot import Part, Robot
from ukemi_dynamixel.actuators import WATCHDOG_FIRMWARE, foreign_mode
from ukemi_firmware import meanings, units
from ukemi_firmware.alarms import faults, is_overdriven, lasting_cause
from ukemi_firmware.backup import stored_names
from ukemi_firmware.checks import Finding
from ukemi_firmware.device import Device
from ukemi_firmware.recovery import clear_alarm

_SUPPLY_MARGIN = 1.06  # A full three-cell LiPo has 12.6 V, and ROBOTIS sells one for servos rated to 12.
_HARMFUL_SUPPLY = 1.15  # About where an AX raises its own alarm.
_COUNTS_TURNS = "counts turns"


def check_servo(robot: Robot, part: Part, device: Device) -> Iterator[Finding]:
    """Check one servo's supply, winding, temperature, alarms, mode, settings and firmware.

    Args:
        robot: The robot.
        part: The joint that the servo drives.
        device: The servo.

    Yields:
        A finding for each problem or warning.

    Raises:
        HardwareError: The servo does not answer.
    """
    dialect = device.native_dialect
    declared = robot.bus(part.bus).voltage
    yield from _check_supply(robot, part, device)
    if advice := device.winding_advice(part.model):
        text = f"{part} is an {device.model_name}, and the robot file has an {part.model}."
        yield Finding("winding", text, f"Choose or edit the robot file to suit it. {advice}")
    heat = device.read("temperature")
    if heat >= robot.max_temperature:
        yield Finding("heat", f"{part} is at {heat} °C, and the limit is {robot.max_temperature:g}.", "Let it cool.")
    if alarms := faults(device, declared):
        text = f"{part} raises an alarm: {', '.join(alarms)}."
        cause = lasting_cause(device, declared)
        fix = None if cause else partial(clear_alarm, device)
        yield Finding("alarm", text, cause or "Clear it. The servo goes limp.", fix=fix)
    yield from _check_modes(part, device)
    if "lock" in device.table and not dialect.lock_guards_eeprom and device.read("lock"):
        yield Finding("lock", f"{part} is locked against writes.", "Switch its power off and on.")
    if not dialect.checks_ranges:
        yield from _check_ranges(part, device)
    yield from _check_offsets(robot, part, device)
    if "watchdog" in device.table and (device.firmware or 0) < WATCHDOG_FIRMWARE:
        text = f"{part} has firmware {device.firmware}, without a watchdog."
        yield Finding("firmware", text, f"Update it with {dialect.firmware_tool}.", problem=False)


def check_firmwares(servos: Mapping[Part, Device]) -> Iterator[Finding]:
    """Yield a hint for each bus on which Feetech's servos of one series differ in their firmware."""
    groups: dict[tuple[str, object], list[Device]] = {}
    for part, device in servos.items():
        if device.firmware_major is not None:
            groups.setdefault((part.bus, device.line.protocol), []).append(device)
    for devices in groups.values():
        ids: dict[str, list[str]] = {}
        for device in devices:
            ids.setdefault(device.version, []).append(str(device.id))
        if len(ids) > 1:
            versions = "; ".join(f"{version} on ID {', '.join(owners)}" for version, owners in ids.items())
            tool = devices[0].native_dialect.firmware_tool
            remedy = f"Ukemi drives them, but LeRobot refuses to. Update the older ones with {tool}."
            yield Finding("firmware", f"The firmware is mixed: {versions}.", remedy, problem=False)


def check_homing_offsets(arm: ArmCalibration, servos: Mapping[Part, Device]) -> Iterator[Finding]:
    """Yield a problem if the servos do not hold the homing offsets that LeRobot's file was made with."""
    differences = []
    for part, device in servos.items():
        if part.name in arm.motors and "homing_offset" in device.table:
            held = device.read("homing_offset")
            expected = arm.motors[part.name].homing_offset
            if held != expected:
                differences.append(f"{part} holds {held} in place of {expected}")
    if differences:
        text = f"The homing offsets are not those of {arm.path}, so the angles are wrong: {'; '.join(differences)}."
        remedy = "This may be another arm, such as the leader. If not, restore a backup, or run `lerobot-calibrate`."
        yield Finding("calibration", text, remedy)


def _check_supply(robot: Robot, part: Part, device: Device) -> Iterator[Finding]:
    assert device.model is not None
    bus = robot.bus(part.bus)
    supply = device.value("voltage")
    limit = device.value("max_voltage")
    lowest, highest = device.model.supply or (0.0, 99.0)
    lowest = max(lowest, bus.min_voltage)
    is_above_rating = supply > highest * _SUPPLY_MARGIN
    if is_above_rating and supply >= lowest and is_overdriven(device, bus.voltage):
        text = f"{part} gets {supply:.1f} V, and is made for up to {highest:g}. Its voltage alarm is disarmed."
        yield Finding("voltage", text, "Ukemi runs it so, but it may wear sooner.", problem=False)
    elif supply > limit:
        text = f"{part} gets {supply:.1f} V, and as an {device.model_name} it allows {limit:.1f}."
        remedy = "Switch the power off, and measure the supply or use a lower one."
        if round(supply, 1) <= highest:
            remedy = f"It stands that, so run `ukemi servo write {device.id} max_voltage {highest:g}V`."
        yield Finding("voltage", text, remedy)
    elif supply < lowest or is_above_rating:
        remedy = "Charge the battery, and check the cables." if supply < lowest else "Lower the supply."
        text = f"{part} gets {supply:.1f} V, and needs {lowest:g} to {highest:g}."
        yield Finding("voltage", text, remedy, problem=not lowest <= supply <= highest * _HARMFUL_SUPPLY)


def _check_modes(part: Part, device: Device) -> Iterator[Finding]:
    table = device.table
    if mode := foreign_mode(table, device.read):
        kind = "wheel" if mode == "wheel mode" else "mode"
        yield Finding(kind, f"{part} is in {mode}.", "Make it a joint.", True, partial(_join, device), (device,))
    if "phase" in table and _COUNTS_TURNS in table.bit_names("phase"):
        phase = device.read("phase")
        folded = phase & ~(meanings.count_of(table, "phase", _COUNTS_TURNS) or 0)
        if phase != folded:
            text = f"{part} counts turns, so its position can leave the one turn that its goals lie in."
            fix = partial(_write_limp, device, "phase", folded)
            yield Finding("turns", text, "Clear that bit of its phase. The servo goes limp.", True, fix, (device,))


def _check_ranges(part: Part, device: Device) -> Iterator[Finding]:
    """Such a servo keeps whatever another program writes, such as an offset in two's complement."""
    for name in stored_names(device.table):
        register = device.table[name]
        count = device.read(name)
        if register.range and not register.takes(count) and name != "control_mode":
            text = f"{part} holds {count} in {name}, which takes {register.range[0]} to {register.range[1]}."
            remedy = "Another program has written it wrongly. Restore a backup, or use `ukemi servo write`."
            yield Finding("range", text, remedy)


def _check_offsets(robot: Robot, part: Part, device: Device) -> Iterator[Finding]:
    table = device.table
    for name in ("drive_mode", "homing_offset", "multi_turn_offset", "resolution_divider"):
        if name not in table or (name == "homing_offset" and robot.lerobot):  # There it is LeRobot's calibration.
            continue
        count = device.read(name)
        if count != table[name].default:
            text = f"{part} has a {name} of {units.show(table, name, count)}, which changes what its angles mean."
            yield Finding("offset", text, "Calibrate the joints after any change to it.", problem=False)


def _write_limp(device: Device, name: str, count: int) -> None:
    device.write("torque_enable", 0)
    device.write(name, count)


def _join(device: Device) -> None:
    """Angle limits may hold a calibration, so they change only if both are 0, which is a mode."""
    table = device.table
    if "control_mode" in table and device.read("control_mode") != table["control_mode"].default:
        _write_limp(device, "control_mode", table["control_mode"].default)
    if device.read("min_position") == device.read("max_position") == 0:
        _write_limp(device, "max_position", table["max_position"].default)
