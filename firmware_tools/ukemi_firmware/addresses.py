"""Changing how a device is reached: its ID, baud rate and protocol."""

from collections.abc import Mapping
from dataclasses import replace

from ukemi_core.errors import HardwareError, InputError
from ukemi_core.types import Progress, quiet
from ukemi_firmware import effects, supply, units
from ukemi_firmware.device import ADDRESS, Device
from ukemi_firmware.workbench import Workbench, check_id

_TRIES = 3
_WRITE_TIME = 0.05  # For the EEPROM [s].


def set_id(bench: Workbench, device: int, new_id: int) -> Device:
    """Give a device another ID, after asking the operator and saving a backup.

    Args:
        bench: The open ports that the device is on.
        device: Its present ID.
        new_id: The ID to give it, from 0 to 252.

    Returns:
        The device at its new ID.

    Raises:
        InputError: An ID is out of range, two devices have the present ID, or the new one is taken.
        HardwareError: The device does not answer, before or after the change.
        Stopped: The operator gave no go-ahead.
    """
    check_id(new_id)
    return change_address(bench, bench.find(device), {"id": new_id})


def set_baud(bench: Workbench, device: int, baud_rate: int) -> Device:
    """Give a device another baud rate, after asking the operator and saving a backup.

    Args:
        bench: The open ports that the device is on.
        device: Its ID.
        baud_rate: The new rate [baud].

    Returns:
        The device at its new rate.

    Raises:
        InputError: The device has no such rate, or another device has its ID at that rate.
        HardwareError: The device does not answer, before or after the change.
        Stopped: The operator gave no go-ahead.
    """
    found = bench.find(device)
    count = units.parse(found.table, "baud", baud_rate)
    return change_address(bench, found, {"baud": count})


def change_address(bench: Workbench, device: Device, counts: Mapping[str, int]) -> Device:
    """Change a device's ID, baud rate or protocol, after asking the operator and saving a backup.

    Args:
        bench: The open ports that the device is on.
        device: The device.
        counts: The new counts by register. Only the registers in `ADDRESS` are written.

    Returns:
        The device at its new address.

    Raises:
        InputError: It would collide with another device.
        HardwareError: It does not answer at the new address.
        Stopped: The operator gave no go-ahead.
    """
    if steps := route(bench, device, counts):
        changes = " and ".join(f"{name} {units.show(device.table, name, count)}" for name, count in steps.items())
        question = f"Give the {device} {changes.replace('baud ', '', 1).replace('id ', 'ID ', 1)}?"
        bench.safeguard([device], " ".join([question, *effects.describe_changes(device.configured(), steps)]))
    return move(device, steps, bench.progress)


def route(bench: Workbench, device: Device, counts: Mapping[str, int]) -> dict[str, int]:
    """Order the changes of a device's address so that no step collides with another device. Nothing is written.

    Args:
        bench: The open ports that the device is on.
        device: The device.
        counts: The wanted counts by register. Registers that are not in `ADDRESS` are ignored.

    Returns:
        The counts that the device is not known to hold, by register, in the order in which to write them.

    Raises:
        InputError: The new ID is out of range, or the device would collide with another in either order.
    """
    changes = [(name, counts[name]) for name in ADDRESS if name in counts and not device.holds(name, counts[name])]
    taken: list[Device] = []
    for steps in (changes, changes[::-1]):
        moved = device
        taken = []
        for name, count in steps:
            before = moved
            moved = _moved(moved, name, count)
            if (moved.id, moved.baud_rate) != (before.id, before.baud_rate):
                taken += bench.at(device.bus_name, moved.baud_rate, moved.id)
        if not taken:
            return dict(steps)
    raise InputError(f"The {device} would collide with the {taken[-1]}, so nothing was changed. Move that one first.")


def move(device: Device, steps: Mapping[str, int], progress: Progress = quiet) -> Device:
    """Write a device's new address, and check after each step that it answers there.

    If a step makes a board cut its servos' supply, the supply is switched on again.

    Args:
        device: The device.
        steps: The counts to write, from `route`.
        progress: Is told when a supply was switched on again.

    Returns:
        The device at its new address.

    Raises:
        HardwareError: It does not answer where a step should have put it.
    """
    for name, count in steps.items():
        cuts_supply = device.table[name].cuts_supply and supply.is_on(device)
        moved = _moved(device, name, count)
        if moved == device:
            device.write(name, count)
        else:
            with device.storing(moved):
                _take_step(device, moved, name, count)
        device = moved
        if cuts_supply:
            supply.switch_on_again(device, progress)
    return device


def _take_step(device: Device, moved: Device, name: str, count: int) -> None:
    for _ in range(_TRIES):
        device.bus.write_once(device.id, device.table[name], count)
        device.bus.clock.sleep_until(device.bus.clock.now() + _WRITE_TIME)
        if moved.bus.identify(moved.id) == device.number:
            return
    kept = device.bus.identify(device.id) == device.number
    cause = "It may be locked: switch its power off and on." if kept else "Find it with `ukemi servo scan`."
    raise HardwareError(f"The {device} does not answer at ID {moved.id} and {moved.baud_rate} baud. {cause}")


def _moved(device: Device, name: str, count: int) -> Device:
    if name == "protocol":
        return replace(device, line=device.line.speaking(count))
    if name == "id":
        check_id(count)
        return replace(device, id=count)
    return replace(device, baud_rate=round(units.value_of(device.table, name, count)))
