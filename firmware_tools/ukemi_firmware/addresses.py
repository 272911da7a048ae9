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
    """Give a device another ID, unless that is taken, and return it as it then answers."""
    check_id(new_id)
    return change_address(bench, bench.find(device), {"id": new_id})


def set_baud(bench: Workbench, device: int, baud_rate: int) -> Device:
    """Give a device another rate, unless its ID is taken there, and return it as it then answers."""
    found = bench.find(device)
    return change_address(bench, found, {"baud": units.parse(found.table, "baud", baud_rate)})


def change_address(bench: Workbench, device: Device, counts: Mapping[str, int]) -> Device:
    """Check, ask, save a backup, and write some of the registers in `ADDRESS`."""
    if steps := route(bench, device, counts):
        changes = " and ".join(f"{name} {units.show(device.table, name, count)}" for name, count in steps.items())
        question = f"Give the {device} {changes.replace('baud ', '', 1).replace('id ', 'ID ', 1)}?"
        bench.safeguard([device], " ".join([question, *effects.describe_changes(device.configured(), steps)]))
    return move(device, steps, bench.progress)


def route(bench: Workbench, device: Device, counts: Mapping[str, int]) -> dict[str, int]:
    """Return the changes of address among some counts, in an order in which no step collides with another device."""
    changes = [(name, counts[name]) for name in ADDRESS if name in counts and counts[name] != device.read(name)]
    taken: list[Device] = []
    for steps in (changes, changes[::-1]):
        moved, taken = device, []
        for name, count in steps:
            before, moved = moved, _moved(moved, name, count)
            if (moved.id, moved.baud_rate) != (before.id, before.baud_rate):
                taken += bench.at(device.bus_name, moved.baud_rate, moved.id)
        if not taken:
            return dict(steps)
    raise InputError(f"The {device} would collide with the {taken[-1]}, so nothing was changed. Move that one first.")


def move(device: Device, steps: Mapping[str, int], progress: Progress = quiet) -> Device:
    """Take the steps of a `route`, and make sure after each that the device answers where it should.

    Where a step makes a board cut its servos' supply, that is switched on again, and `progress` hears of it.
    """
    for name, count in steps.items():
        device.unlock()
        cuts_supply = device.table[name].cuts_supply and supply.is_on(device)
        moved = _moved(device, name, count)
        for _ in range(_TRIES):
            device.bus.write_once(device.id, device.table[name], count)
            device.bus.clock.sleep_until(device.bus.clock.now() + _WRITE_TIME)
            if moved.bus.identify(moved.id) == device.number:
                break
        else:
            kept = device.bus.identify(device.id) == device.number
            cause = "It may be locked: switch its power off and on." if kept else "Find it with `ukemi servo scan`."
            raise HardwareError(f"The {device} does not answer at ID {moved.id} and {moved.baud_rate} baud. {cause}")
        device = moved
        if cuts_supply:
            supply.switch_on_again(device, progress)
    return device


def _moved(device: Device, name: str, count: int) -> Device:
    if name == "protocol":
        return replace(device, line=device.line.speaking(count))
    if name == "id":
        check_id(count)
        return replace(device, id=count)
    return replace(device, baud_rate=round(units.value_of(device.table, name, count)))
