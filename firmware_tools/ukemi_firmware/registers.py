"""Reading and writing registers by name, in units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ukemi_core.errors import InputError
from ukemi_firmware import effects, meanings, refusals, supply, units
from ukemi_firmware.addresses import change_address
from ukemi_firmware.device import ADDRESS, Device
from ukemi_firmware.names import find_register
from ukemi_firmware.refusals import check_setting
from ukemi_firmware.workbench import Workbench

_MOVING = ("goal_", "moving_speed", "torque_", "servo_power")


@dataclass(frozen=True)
class RegisterValue:
    """What a register holds."""

    name: str
    """Ukemi's name for the register."""
    address: int
    """Its address in the control table."""
    count: int
    """The integer that it holds."""
    value: float
    """That count as a quantity, in `unit`."""
    unit: str
    """The symbol of the unit, such as `rad`."""
    text: str
    """The value as it is shown to people."""
    meaning: str = ""
    """The count in words, if it is not a quantity: `no limit`, `position`, `overheating, overload`."""
    bits: tuple[str, ...] | None = None
    """The names of the bits that are set, if the register is a bit field."""
    note: str = ""
    """Why the register has no effect in the servo's present mode."""
    effects: tuple[str, ...] = ()
    """After a write, a sentence for each of its side effects."""
    also_changed: tuple["RegisterValue", ...] = ()
    """After a write, the other registers whose count or meaning changed with it."""


def read(bench: Workbench, device: int, names: Sequence[str | int] = ()) -> list[RegisterValue]:
    """Read registers, with the meaning that they have in the device's present mode. An alarm does not prevent it.

    Args:
        bench: The open ports that the device is on. Its `progress` is warned of any alarm.
        device: Its ID.
        names: Ukemi's, the maker's or LeRobot's names, or addresses. By default all are read, by address.

    Returns:
        What each register holds, in the order of `names`.

    Raises:
        InputError: The ID is out of range or ambiguous, or the device has no such register.
        HardwareError: The device does not answer.
    """
    found = bench.find(device).configured()
    table = found.table
    wanted = [find_register(table, name) for name in names]
    if not wanted:
        wanted = sorted(table.registers, key=lambda name: table[name].address)
    values = [_value(found, name) for name in wanted]
    if alarms := found.alarms():
        bench.progress(f"Warning: the {found} raises an alarm: {', '.join(alarms)}.")
    return values


def write(bench: Workbench, device: int, name: str | int, value: str | float, raw: bool = False) -> RegisterValue:
    """Write a register and read it back. Whatever may move a servo asks first, and a stored setting is backed up.

    Args:
        bench: Where the device is. Its `progress` hears of every side effect.
        device: Its ID.
        name: Ukemi's name for the register, the maker's or LeRobot's, or its address.
        value: In SI; or with a unit, as in `90deg` or `50%`; or in words, as in `overheating, overload`.
        raw: The value is the register's count.

    Returns:
        What the register then holds, with the write's side effects.

    Raises:
        InputError: There is no such register, or it cannot take the value in the device's present mode.
        HardwareError: The device does not answer, or does not keep the value.
        Stopped: The operator gave no go-ahead.
    """
    found = bench.find(device).configured()
    name = find_register(found.table, name)
    is_share = name == "moving_speed" and units.symbol_of(found.table, name) == "share"
    if is_share and not raw and (speed := units.bare_number(value)):
        return _write_wheel_speed(bench, found, speed)
    count = units.parse(found.table, name, value, raw)
    if not raw:
        refusals.check_angle(found, name, count)
    return _write_count(bench, found, name, count)


def _write_count(bench: Workbench, device: Device, name: str, count: int) -> RegisterValue:
    check_setting(name, count)
    refusals.check_choice(device.table, name, count)
    refusals.check_motion(device, name, count)
    sentences = effects.describe_write(device, name, count)
    before = [_value(device, other) for other in effects.affected_registers(device, name, count)]
    shown = units.show(device.configured({name: count}).table, name, count)
    question = " ".join([f"Set {name} of the {device} to {shown}?", *sentences])

    if name in ADDRESS:
        device = change_address(bench, device, {name: count})  # It states its own side effects.
    else:
        write_register = _write_stored if device.table[name].stored else _write_volatile
        write_register(bench, device, name, count, question)
        for sentence in sentences:
            bench.progress(sentence)

    device = device.configured()
    after = [_value(device, old.name) for old in before]
    changed = [new for old, new in zip(before, after, strict=True) if (old.count, old.text) != (new.count, new.text)]
    return replace(_value(device, name), effects=tuple(sentences), also_changed=tuple(changed))


def _write_stored(bench: Workbench, device: Device, name: str, count: int, question: str) -> None:
    if not device.holds(name, count):
        bench.safeguard([device], question)
        if device.read(name) != count and effects.must_go_limp(device, {name: count}):
            device.write("torque_enable", 0)
        device.write(name, count)


def _write_volatile(bench: Workbench, device: Device, name: str, count: int, question: str) -> None:
    if name == "servo_power" and count and supply.is_cut(bench, device):
        bench.confirm(f"{question} It reads on, but no servo answers, so it is switched off and on again.")
        supply.switch_on_again(device, bench.progress)
        return
    resumes = name == "watchdog" and effects.has_tripped(device) and device.read("torque_enable")
    if not resumes and not name.startswith(_MOVING):
        device.write(name, count)
        return
    gives_torque = effects.gives_torque(device, name, count)
    if count or name != "torque_enable":  # Nothing stands in the way of switching off.
        stays_limp = device.is_servo and not gives_torque and not device.read("torque_enable")
        bench.confirm(question if stays_limp else f"{question} It may move.")
    if gives_torque:
        effects.forget_old_goal(device, name)
    device.bus.write(device.id, device.table[name], count)  # Even the same goal switches an AX on.


def _write_wheel_speed(bench: Workbench, device: Device, speed: float) -> RegisterValue:
    """Give a wheel that has no speed control the output at which it turns at a speed [rad/s] without load."""
    assert device.model is not None and device.model.motor is not None
    motor = device.model.motor
    if abs(speed) > motor.no_load_speed:
        raise InputError(
            f"As a wheel, the {device} turns at {motor.no_load_speed:.3g} rad/s at most, and not at {speed:g}. "
            "Write a share of full output, such as 50%, or a count with --raw."
        )
    bench.progress(
        f"Warning: as a wheel, the {device} has no speed control. {speed:g} is taken as rad/s at {motor.voltage:g} V "
        "without load. To set its output, write a share such as 50%."
    )
    count = device.table.count("moving_speed", speed / motor.no_load_speed)
    written = _write_count(bench, device, "moving_speed", count)
    return replace(written, value=written.value * motor.no_load_speed, unit="rad/s")


def _value(device: Device, name: str) -> RegisterValue:
    table = device.table
    count = device.read(name)
    return RegisterValue(
        name=name,
        address=table[name].address,
        count=count,
        value=units.value_of(table, name, count),
        unit=units.symbol_of(table, name),
        text=units.show(table, name, count),
        meaning=meanings.meaning_of(table, name, count),
        bits=meanings.bits_of(table, name, count) if table.bit_names(name) else None,
        note=effects.why_ignored(table, name, count),
    )
