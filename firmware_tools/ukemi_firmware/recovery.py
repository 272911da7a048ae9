"""Rebooting a device, resetting it, and bringing a servo back after an alarm."""

from collections.abc import Sequence
from dataclasses import replace

from ukemi_core.errors import HardwareError, InputError
from ukemi_dynamixel.board import BOOT_TIME
from ukemi_dynamixel.packets import Instruction
from ukemi_firmware import supply
from ukemi_firmware.backup import stored_names
from ukemi_firmware.device import ADDRESS, Device
from ukemi_firmware.workbench import Workbench

_TRIES = 3
_LONGEST_BOOT = 3.0  # s
_COOLING = 5  # How far below its own limit a servo must be before it is recovered [K].
_KEEP_ADDRESS = b"\x02"
_KEEP_NOTHING = b"\xff"


def reboot(bench: Workbench, device: int) -> Device:
    """Restart a device, after asking the operator. Its torque goes off, and its RAM returns to the defaults.

    Args:
        bench: The open ports that the device is on.
        device: Its ID.

    Returns:
        The device, once it answers again.

    Raises:
        InputError: The ID is out of range or ambiguous, or the device has no reboot instruction.
        HardwareError: The device does not answer, or does not restart.
        Stopped: The operator gave no go-ahead.
    """
    found = bench.find(device)
    if not found.table.knows("reboot", found.firmware or 0):
        alternative = ", or use `ukemi servo recover`" if found.is_servo else ""
        raise InputError(f"The {found} has no reboot instruction. Switch its power off and on{alternative}.")
    effect = "Its gains, goals and other settings in RAM return to their defaults."
    if mode := found.configured().table.active_modes.get("torque at startup"):
        effect += f" {mode.text}"
    bench.confirm(f"Reboot the {found}? Its torque goes off, so support the robot. {effect}")
    restarted = _restart(found, Instruction.REBOOT, b"", found)
    bench.progress(effect)
    return restarted


def reset(bench: Workbench, device: int, everything: bool = False) -> Device:
    """Return a device to its factory settings, after asking the operator and saving a backup. Its torque goes off.

    Args:
        bench: The open ports that the device is on.
        device: Its ID.
        everything: Whether to reset its ID and baud rate too.

    Returns:
        The device at the address where it then answers.

    Raises:
        InputError: The ID is out of range or ambiguous, or another device has the factory's ID and rate.
        HardwareError: The device does not answer, or does not restart.
        Stopped: The operator gave no go-ahead.
    """
    found = bench.find(device)
    table = found.table
    after = replace(found, line=found.line.speaking(table.protocol))
    if everything:
        after = replace(after, id=table["id"].default, baud_rate=table.baud_rates[table["baud"].default])
        moves = (after.id, after.baud_rate) != (found.id, found.baud_rate)
        if moves and (taken := bench.at(found.bus_name, after.baud_rate, after.id)):
            raise InputError(f"Once reset, the {found} would collide with the {taken[0]}. Unplug that, or drop --all.")
    restarts = everything or found.line.dialect.can_reset_in_part  # Otherwise it would take the ID too.
    cuts_supply = restarts and supply.is_on(found)
    question = f"Reset the {found} to its factory settings{', ID and rate included' if everything else ''}?"
    if cuts_supply:
        question += " That cuts the power of its servos for a moment, so support the robot."
    bench.safeguard([found], question)
    if found.is_servo:
        found.write("torque_enable", 0)
        bench.progress("Its torque is off.")
    if not restarts:
        for name in stored_names(table):
            if name not in ADDRESS:
                found.write(name, table[name].default)
        return found
    kept = _KEEP_NOTHING if everything else _KEEP_ADDRESS
    parameters = kept if found.line.dialect.can_reset_in_part else b""
    _restart(found, Instruction.FACTORY_RESET, parameters, after)
    if cuts_supply:
        supply.switch_on_again(after, bench.progress)
    return after


def recover(bench: Workbench, ids: Sequence[int] = ()) -> list[Device]:
    """Clear the alarms of servos that have shut down. Their torque stays off.

    Args:
        bench: The open ports that they are on.
        ids: Their IDs; by default all servos that answer. Those without an alarm are left alone.

    Returns:
        The servos whose alarms were cleared.

    Raises:
        InputError: An ID is out of range or ambiguous.
        HardwareError: A servo does not answer or keeps its alarm. Also if an alarm's cause remains, such as heat or a
            wrong voltage; the other servos are recovered first in that case.
        Stopped: A servo still holds, and the operator did not confirm that the robot is supported.
    """
    alarmed = [device for device in bench.devices(ids) if device.is_servo and device.alarms()]
    causes = {device.id: lasting_cause(device) for device in alarmed}
    for device in alarmed:
        if causes[device.id]:
            continue
        holds = device.read("torque_enable") and ("torque_limit" not in device.table or device.read("torque_limit"))
        if holds:
            bench.confirm(f"The {device} still holds, and will go limp. Is the robot supported?")
        alarms = ", ".join(device.alarms())
        clear_alarm(device)
        rebooted = " It was rebooted, which resets its gains." if device.native_dialect.can_reboot else ""
        bench.progress(f"Cleared {alarms} on the {device}. Its torque is off.{rebooted}")
    lasting_causes = [cause for cause in causes.values() if cause]
    if lasting_causes:
        raise HardwareError(" ".join(lasting_causes))
    return alarmed


def lasting_cause(device: Device) -> str:
    """Say why a servo's alarm would come straight back, or return nothing."""
    heat = device.read("temperature")
    limit = device.read("temperature_limit")
    if heat > limit - _COOLING:
        return f"The {device} is at {heat} °C, and its limit is {limit}. Let it cool for 20 minutes."
    supply, lowest, highest = (device.value(name) for name in ("voltage", "min_voltage", "max_voltage"))
    if not lowest <= supply <= highest:
        return f"The {device} gets {supply:.1f} V, and is set for {lowest:.1f} to {highest:.1f}. Check the supply."
    if "max_torque" in device.table and not device.read("max_torque"):
        return f"The {device} has a max_torque of 0. Raise it with `ukemi servo write`."
    return ""


def clear_alarm(device: Device) -> None:
    """Clear a shutdown. Torque goes off first, or the servo would snap to its old goal."""
    device.write("torque_enable", 0)
    if device.native_dialect.can_reboot:
        _restart(device, Instruction.REBOOT, b"", device)
        device.write("torque_enable", 0)  # Its startup configuration may have switched it on.
    else:
        device.bus.write(device.id, device.table["torque_limit"], device.read("max_torque"))
    if alarms := device.alarms():
        raise HardwareError(f"The {device} still raises an alarm ({', '.join(alarms)}). Switch its power off and on.")


def _restart(device: Device, instruction: Instruction, parameters: bytes, after: Device) -> Device:
    """The LED is in RAM, so it tells a lost instruction from a lost acknowledgement."""
    clock = device.bus.clock
    device.write("led", 1)
    for _ in range(_TRIES):
        device.bus.instruct(device.id, instruction, parameters)
        deadline = clock.now() + _LONGEST_BOOT
        while clock.now() < deadline:
            clock.sleep_until(clock.now() + BOOT_TIME)
            if after.bus.identify(after.id) == device.number and not after.read("led"):
                return after
    raise HardwareError(f"The {device} did not restart. Switch its power off and on, and run `ukemi servo scan`.")
