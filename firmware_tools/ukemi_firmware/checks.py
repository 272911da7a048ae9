"""Matching the devices on a bus with a robot's parts, and putting right what does not match."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from ukemi_core.robot import Part
from ukemi_dynamixel.bus import ADAPTER
from ukemi_dynamixel.models import models, serves_as, table_of
from ukemi_firmware import units
from ukemi_firmware.addresses import move, route
from ukemi_firmware.device import Device
from ukemi_firmware.workbench import Workbench


@dataclass(frozen=True)
class Finding:
    """Something amiss, and what to do about it. A `problem` keeps the robot from running well; the rest are hints."""

    kind: str
    text: str
    remedy: str
    problem: bool = True
    fix: Callable[[], object] | None = None
    """Carries out the remedy."""
    changes: tuple[Device, ...] = ()
    """Whose stored settings the fix changes."""


def match(bench: Workbench, bus: str, found: Sequence[Device]) -> tuple[dict[Part, Device], list[Finding]]:
    """Compare the devices that answered on a bus with the robot file.

    Args:
        bench: The robot's open ports.
        bus: The name of the bus.
        found: The devices that answered on it, at any rate.

    Returns:
        The device of each part that is in order, and a finding for each part or device that is missing, wrong or extra.
    """
    rate = bench.robot.bus(bus).baud_rate
    parts = [part for part in bench.robot.parts if part.bus == bus]
    matched = {}
    findings = []
    missing = []
    strays = [device for device in found if device.id != ADAPTER]
    for part in parts:
        here = [device for device in strays if (device.id, device.baud_rate) == (part.id, rate)]
        if not here:
            missing.append(part)
            continue
        device = max(here, key=lambda one: one.model_name == part.model)
        strays.remove(device)
        if finding := _mismatch(bench, part, device):
            findings.append(finding)
        else:
            matched[part] = device
    for part in missing:
        alike = [device for device in strays if _is_servo_of(device, part) or device.model_name == part.model]
        sure = len(alike) == 1 == sum(models()[other.model].number == models()[part.model].number for other in missing)
        if stray := next((device for device in alike if sure or device.id == part.id), None):
            strays.remove(stray)
            text = f"{part} does not answer at {rate} baud, but there is an {stray}."
            fix = partial(_move, bench, stray, {"id": part.id, "baud": units.parse(stray.table, "baud", rate)})
            findings.append(Finding("missing", text, f"Give that ID {part.id} and {rate} baud.", True, fix, (stray,)))
        else:
            if part.name in bench.robot.joint_names:
                otherwise = f"If it is new, run `ukemi servo setup {part.name}`."
            else:
                otherwise = "Without an IMU the robot can follow motions, as in `ukemi run track`, but not walk."
            findings.append(Finding("missing", f"{part} does not answer.", f"Check its cable. {otherwise}"))
    for device in strays:
        text = device.obstacle if device.trouble else f"There is an extra {device}."
        findings.append(Finding("extra", text, "It stays limp: unplug it, or add it to the robot file.", problem=False))
    return matched, findings


def _is_servo_of(device: Device, part: Part) -> bool:
    """Any winding counts, so that the servo is brought within reach and then named."""
    return device.is_servo and serves_as(part.model, device.number)


def _mismatch(bench: Workbench, part: Part, device: Device) -> Finding | None:
    table = table_of(part.model)
    if device.trouble == "shared":
        text = f"{part} sends garbled replies: two servos share its ID, or a cable is bad."
        return Finding("duplicate", text, "Connect them one at a time, and use `ukemi servo setup` or `set-id`.")
    if device.trouble:
        text = f"{part} answers pings only."
        if device.line.protocol != table.protocol:
            return Finding("mute", text, "Connect it alone, and reset it with ROBOTIS's DYNAMIXEL Wizard.")
        raise_level = partial(_write_blind, device, part)
        return Finding("mute", text, "Set its status return level to 2.", fix=raise_level)
    if not serves_as(part.model, device.model.number if device.model else None):
        flash = device.model_name.partition("(")[0] == part.model.partition("(")[0]
        remedy = "Flash the other firmware with ROBOTIS's DYNAMIXEL Wizard" if flash else "Swap it"
        return Finding(
            "model", f"{part} is {device.model_name}, not {part.model}.", f"{remedy}, or edit the robot file."
        )
    if device.line.protocol != table.protocol:
        fix = partial(_move, bench, device, {"protocol": int(table.protocol)})
        return Finding("protocol", f"{part} speaks protocol 1.0.", "Switch it to 2.0.", True, fix, (device,))
    return None


def _move(bench: Workbench, device: Device, counts: dict[str, int]) -> None:
    move(device, route(bench, device, counts), bench.progress)


def _write_blind(device: Device, part: Part) -> None:
    device.bus.write(device.id, table_of(part.model)["status_return_level"], 2)
