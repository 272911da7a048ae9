"""Rebooting a device, resetting it, and bringing a servo back after an alarm."""

from collections.abc import Sequence
from dataclasses import replace

from ukemi_core.errors import HardwareError, InputError
from ukemi_dynamixel.board import BOOT_TIME
from ukemi_dynamixel.packets import Instruction
from ukemi_firmware import supply
from ukemi_firmware.addresses import move
from ukemi_firmware.alarms import faults, is_overdriven, lasting_cause
from ukemi_firmware.backup import stored_names
from ukemi_firmware.device import ADDRESS, Device
from ukemi_firmware.workbench import Workbench

_TRIES = 3
_LONGEST_BOOT = 3.0  # s
_MARK = 0x10  # No factory's `alarm_led` has this bit alone, because no alarm has it.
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
        lack = f"The {found} has no reboot instruction. {found.native_dialect.reboot_hazard}".rstrip()
        raise InputError(f"{lack} Switch its power off and on{alternative}.")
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
    spares_id = found.line.dialect.reset_spares_id
    if spares_id:
        _check_room_at_factory_rate(bench, found)
    restarts = everything or found.line.dialect.can_reset_in_part  # Otherwise it would take the ID too.
    cuts_supply = restarts and supply.is_on(found)
    question = f"Reset the {found} to its factory settings{', ID and rate included' if everything else ''}?"
    if cuts_supply:
        question += " That cuts the power of its servos for a moment, so support the robot."
    if spares_id:
        question += " That clears any calibration that LeRobot has stored in it."
    bench.safeguard([found], question)
    if found.is_servo:
        found.write("torque_enable", 0)
        bench.progress("Its torque is off.")
    if spares_id:
        return _reset_and_move(found, after)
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
    servos = [device for device in bench.devices(ids) if device.is_servo]
    for device in servos:
        if "voltage" in device.alarms() and is_overdriven(device):
            bench.progress(f"The {device} gets {device.value('voltage'):.1f} V, and its voltage alarm is disarmed.")
    alarmed = [device for device in servos if faults(device)]
    causes = {device: lasting_cause(device) for device in alarmed}
    for device in alarmed:
        if causes[device]:
            continue
        holds = device.read("torque_enable") and ("torque_limit" not in device.table or device.read("torque_limit"))
        if holds:
            bench.confirm(f"The {device} still holds, and will go limp. Is the robot supported?")
        alarms = ", ".join(faults(device))
        clear_alarm(device)
        rebooted = " It was rebooted, which resets its gains." if device.native_dialect.can_reboot else ""
        bench.progress(f"Cleared {alarms} on the {device}. Its torque is off.{rebooted}")
    lasting_causes = [cause for cause in causes.values() if cause]
    if lasting_causes:
        raise HardwareError(" ".join(lasting_causes))
    return alarmed


def clear_alarm(device: Device) -> None:
    """Clear a shutdown. Torque goes off first, or the servo would snap to its old goal."""
    device.bus.write(device.id, device.table["torque_enable"], 0)  # Even if it is off: this clears a Feetech's alarm.
    if device.native_dialect.can_reboot:
        _restart(device, Instruction.REBOOT, b"", device)
        device.write("torque_enable", 0)  # Its startup configuration may have switched it on.
    elif "torque_limit" in device.table:
        device.bus.write(device.id, device.table["torque_limit"], device.read("max_torque"))
    if alarms := faults(device):
        raise HardwareError(f"The {device} still raises an alarm ({', '.join(alarms)}). Switch its power off and on.")


def _at_factory_rate(device: Device) -> Device:
    table = device.table
    return replace(device, baud_rate=table.baud_rates[table["baud"].default])


def _check_room_at_factory_rate(bench: Workbench, device: Device) -> None:
    rate = _at_factory_rate(device).baud_rate
    if rate != device.baud_rate and (taken := bench.at(device.bus_name, rate, device.id)):
        raise InputError(f"A reset takes the {device} to {rate} baud, where it would collide with the {taken[0]}.")


def _reset_and_move(device: Device, after: Device) -> Device:
    """Reset a servo that keeps its ID but not its rate, and give it the address of `after`.

    Only the servo knows its own factory values: a wrong `phase` from a table could make it run away. A mark in its RAM
    tells a lost instruction from a lost acknowledgement.
    """
    table = device.table
    clock = device.bus.clock
    address = {"baud": table.baud_count(after.baud_rate) or 0, "id": after.id}
    unmarked = device.read("alarm_led")
    device.write("lock", 1)
    device.bus.write(device.id, table["alarm_led"], _MARK)
    for _ in range(_TRIES):
        device.bus.instruct(device.id, Instruction.FACTORY_RESET)
        clock.sleep_until(clock.now() + BOOT_TIME)
        for place in (_at_factory_rate(device), device):
            if place.bus.identify(place.id) == device.number and place.read("alarm_led") != _MARK:
                limit = None if device.voltage_limit is None else place.read("max_voltage")
                return move(replace(place, voltage_limit=limit), address)
    if device.bus.identify(device.id) != device.number:
        raise HardwareError(f"The {device} does not answer after its reset. Find it with `ukemi servo scan`.")
    device.bus.write(device.id, table["alarm_led"], unmarked)
    raise HardwareError(f"The {device} ignores the instruction to reset, so its settings are as they were.")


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
