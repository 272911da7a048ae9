"""Values that no robot can have. They are refused in a user's files, but not in a trial that was recorded with them."""

import math
import re
from collections.abc import Iterator

from ukemi_core.robot.entries import MAIN_BUS
from ukemi_core.robot.file import RobotFile

_MOST_TURNS = 256  # The X series counts no further.
# For each kind of value, the largest size and its unit.
_LARGEST = {
    "angle": (_MOST_TURNS * math.tau, "rad"),
    "baud_rate": (12e6, "baud"),
    "damping": (1e4, "N m s/rad"),
    "force": (1e5, "N"),
    "length": (3.0, "m"),
    "max_speed": (1e4, "rad/s"),
    "max_temperature": (100.0, "°C"),
    "stiffness": (1e5, "N m/rad"),
    "voltage": (60.0, "V"),
}
_SLOWEST = 0.01  # rad/s
_LARGEST_IN_MODEL = 1e15
_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.DOTALL)
_ATTRIBUTE = re.compile(r"""\b(\w++)\s*+=\s*+(["'])([^"'<]*+)\2""")
# These hold a name, which may look like any number.
_NAMING = re.compile(r"\w*(name|class|file|dir)|target|model|mesh|material|texture|(body|geom|joint|site|tendon)\d?")


def impossible_settings(robot: RobotFile) -> Iterator[tuple[str, str]]:
    """Yield the key and the cause, wherever a robot's file has a value that no robot can have."""
    for key, kind, values in _bounded(robot):
        largest, unit = _LARGEST[kind]
        for value in values:
            if value is not None and abs(value) > largest:
                yield key, f"{value:g} {unit} is impossible. The limit is {largest:g}; check the unit"
                break
    for joint in robot.joints:
        if joint.max_speed < _SLOWEST:
            yield f"joints.{joint.name}.max_speed", f"at under {_SLOWEST:g} rad/s, a stop would take minutes"
    for name in (MAIN_BUS, *robot.buses):
        bus = robot.bus(name)
        if bus.min_voltage > 1.5 * bus.voltage:
            yield _bus_key(name, "min_voltage"), f"a supply of {bus.voltage:g} V never reaches {bus.min_voltage:g} V"


def impossible_number(model_xml: str) -> str | None:
    """Say where an MJCF model has a number that is not finite, which MuJoCo would take, or return None."""
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), model_xml)
    for found in _ATTRIBUTE.finditer(text):
        name, _, value = found.groups()
        try:
            numbers = [float(word) for word in value.split()]
        except ValueError:
            continue
        is_range = name.endswith("range")  # It may be endless.
        wrong = any(map(math.isnan, numbers)) if is_range else not all(abs(n) < _LARGEST_IN_MODEL for n in numbers)
        if wrong and not _NAMING.fullmatch(name):
            line = text.count("\n", 0, found.start()) + 1
            return f'line {line} has {name}="{value[:60]}", which no robot can have'
    return None


def _bounded(robot: RobotFile) -> Iterator[tuple[str, str, tuple[float | None, ...]]]:
    """Yield each key that has a bound, its kind and its values."""
    yield "max_temperature", "max_temperature", (robot.max_temperature,)
    for name in (MAIN_BUS, *robot.buses):
        yield _bus_key(name, "voltage"), "voltage", (robot.bus(name).voltage,)
        yield _bus_key(name, "baud_rate"), "baud_rate", (robot.bus(name).baud_rate,)
    for joint in robot.joints:
        yield f"joints.{joint.name}.zero", "angle", (joint.zero,)
        yield f"joints.{joint.name}.limits", "angle", joint.limits
        for key in ("max_speed", "stiffness", "damping"):
            yield f"joints.{joint.name}.{key}", key, (getattr(joint, key),)
    if robot.imu:
        yield "imu.position_in_torso", "length", robot.imu.position_in_torso
    if robot.biped:
        yield "biped.thigh", "length", (robot.biped.thigh,)
        yield "biped.shank", "length", (robot.biped.shank,)
    if robot.fall:
        yield "fall.head_in_torso", "length", robot.fall.head_in_torso
        for name, contact in robot.fall.contacts.items():
            yield f"fall.contacts.{name}.on", "length", tuple(x for point in contact.on.values() for x in point)
    for name, tendon in robot.tendons.items():
        yield f"tendons.{name}.cap", "force", (tendon.cap,)
    if robot.camera:
        yield "camera.tolerance", "length", (robot.camera.tolerance,)


def _bus_key(bus: str, key: str) -> str:
    return key if bus == MAIN_BUS else f"buses.{bus}.{key}"
