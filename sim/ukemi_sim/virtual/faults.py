"""Faults that a virtual robot can be given on demand."""

import math
from functools import partial

from ukemi_core.errors import InputError, unknown
from ukemi_sim.virtual.plant import Plant
from ukemi_sim.virtual.wire import Wire

FAULTS = {
    "loss": "loss=SHARE of replies that never arrive",
    "silent": "silent=ID of a device that stops answering",
    "hot": "hot=ID of a servo that reaches 68 °C",
    "supply": "supply=VOLTS of a flat battery",
}

_HOT = 68.0


def inject(fault: str, plant: Plant, wire: Wire) -> None:
    """Arrange a fault written as `KIND=VALUE`, or `KIND=VALUE@SECONDS` to begin later."""
    kind, _, rest = fault.partition("=")
    if kind not in FAULTS:
        raise unknown("fault", kind, FAULTS)
    text, _, delay = rest.partition("@")
    try:
        value, at = float(text), float(delay or 0)
    except ValueError:
        value = at = math.nan
    devices = {device["id"]: device for device in wire.devices}
    servos = {joint.id: plant.servos[index] for index, joint in enumerate(plant.robot.joints)}
    if at >= 0 and kind == "loss" and 0 <= value <= 1:
        plant.later(at, partial(setattr, wire, "loss", value))
    elif at >= 0 and kind == "silent" and value in devices:
        plant.later(at, partial(setattr, devices[int(value)], "powered", False))
    elif at >= 0 and kind == "hot" and value in servos:
        plant.later(at, partial(servos[int(value)].__setitem__, "temperature", _HOT))
    elif at >= 0 and kind == "supply" and 0 <= value <= 25:
        plant.later(at, partial(plant.set_supply, value))
    else:
        raise InputError(f"The fault {fault!r} cannot be used. Write {FAULTS[kind]}, then @SECONDS if it comes later.")
