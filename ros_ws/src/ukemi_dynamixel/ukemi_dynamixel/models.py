"""Device models and their data sheets, read from `tables/models.toml`."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

from ukemi_core.errors import InputError
from ukemi_core.files import Document, read_shipped_toml, validate
from ukemi_core.imu import Axes
from ukemi_core.names import plain_name
from ukemi_core.robot import MAIN_BUS, Joint, Robot, RobotFile, Tendon
from ukemi_core.robot.file import LIMIT_SLACK
from ukemi_core.servos import Motor
from ukemi_dynamixel.table import TABLES, ControlTable, ProtocolId, load_table

STRONGEST = 1.3
"""A good servo on a full battery, with a spool a little small, pulls up to this times what its data sheet says."""

_SUPPLY_SLACK = 1.06  # A full battery of three cells, on a servo for 12 V.
_DYNAMIXEL = {1, 2}  # Its protocols.
_BEYOND_TRAVEL = math.radians(10)
_ALIASES = {
    **{"ax12": "ax12a", "ax18": "ax18a", "xl330m288": "xl330", "xl430w250": "xl430", "xm430w350": "xm430"},
    **{"xc330m288": "xc330", "xc430w240": "xc430", "xc430t240bb": "xc430"},
    **{"st3215": "sts3215", "sts3215.12v": "sts3215", "st3250": "sts3250", "sc09": "scs0009"},
    **{f"mx{size}{build}": f"mx{size}" for size in (28, 64, 106) for build in ("", "a")},
}


class Sensors(Document):
    """Where a board's gyro and accelerometer point."""

    gyro_axes: Axes
    acceleration_axes: Axes


class DeviceModel(Document):
    """One kind of device. `tables/models.toml` explains the keys."""

    name: str
    number: int
    table: str
    firmware: int
    supply: tuple[float, float] | None = None
    instructions: dict[str, int] = {}
    without: tuple[str, ...] = ()
    defaults: dict[str, int] = {}
    registers: dict[str, dict[str, Any]] = {}
    motor: Motor | None = None
    watchdog_stops_motor: bool = True
    """False if its watchdog is known to fail. The host then never drives it by current or PWM."""
    imu: Sensors | None = None


@cache
def models() -> dict[str, DeviceModel]:
    """Return all known models by name."""
    path = TABLES / "models.toml"
    entries = read_shipped_toml(path)
    for entry in entries.values():
        if like := entry.get("motor", {}).pop("like", None):
            entry["motor"] = entries[like]["motor"] | entry["motor"]
    return {name: validate(DeviceModel, {"name": name, **entry}, path) for name, entry in entries.items()}


def model_of(number: int, protocol: ProtocolId | None = None) -> DeviceModel | None:
    """Return the model that reports a number, or None if it is unknown.

    Args:
        number: What the device's model register holds.
        protocol: The protocol in which the device answered. It decides between models that share a number, as the
            CM-740 and the OpenCR do. Without it, the first of them in `tables/models.toml` is returned.
    """
    candidates = [model for model in models().values() if model.number == number]
    native = [model for model in candidates if load_table(model.table).protocol == protocol]
    if protocol is not None:  # A Dynamixel may be set to its other protocol. Feetech numbers its models apart.
        candidates = [model for model in candidates if {protocol, load_table(model.table).protocol} <= _DYNAMIXEL]
    return next(iter(native or candidates), None)


def windings(model: DeviceModel) -> list[DeviceModel]:
    """Return the models that nothing but their supply sets apart from one, that one included."""
    return [other for other in models().values() if (other.number, other.table) == (model.number, model.table)]


def winding_of(model: DeviceModel, max_voltage: int) -> DeviceModel:
    """Tell apart servos that report one number and are made for different supplies, as the two STS3215 are.

    Args:
        model: Any of them.
        max_voltage: The count in the servo's register of that name.

    Returns:
        The one whose factory value is nearest.
    """
    return min(windings(model), key=lambda other: abs(table_of(other.name)["max_voltage"].default - max_voltage))


def serves_as(name: str, number: int | None) -> bool:
    """Tell whether a device that reports a number can be used as a model. A CM-740 serves as a CM-730."""
    wanted = models()[name]
    if wanted.imu is None:
        return number == wanted.number
    return any(model.number == number and model.table == wanted.table for model in models().values())


def servo_named(name: str, protocol: int = 1, voltage: float | None = None) -> str:
    """Match another program's spelling (`AX-12`, `xm430-w350`) to Ukemi's. An unknown one is put in capitals.

    Args:
        name: The spelling.
        protocol: Chooses between an MX's two firmwares.
        voltage: The supply [V]. If the servo is also made for a lower one that suffices, that kind is named.
    """
    plain = plain_name(name)
    known = {plain_name(model.name): model.name for model in models().values() if model.motor}
    spellings = [
        f"{plain}.{protocol}.0",  # An MX has a name for each firmware.
        plain,
        _ALIASES.get(plain.removesuffix("t").removesuffix("r"), ""),
    ]
    found = next((models()[known[spelling]] for spelling in spellings if spelling in known), None)
    if found is None:
        return plain.upper()
    if voltage is not None:
        for other in models().values():
            is_same_servo = other.number == found.number
            if is_same_servo and other.supply and found.supply and voltage <= other.supply[1] < found.supply[1]:
                return other.name
    return found.name


def model_name(number: int, protocol: ProtocolId | None = None) -> str:
    """Name the model that reports a number. The arguments are those of `model_of`."""
    model = model_of(number, protocol)
    return model.name if model else f"model number {number}"


@cache
def table_of(name: str) -> ControlTable:
    """Return a model's own control table."""
    model = models()[name]
    content = load_table(model.table).model_dump()
    registers = content["registers"]
    defaults = model.defaults | {"model": model.number, "firmware": model.firmware}
    for register in model.without:
        del registers[register]
        content["startup"].pop(register, None)
    for register, count in defaults.items():
        registers[register]["default"] = count
    for register, changes in model.registers.items():
        registers[register] |= changes
    content["instructions"] |= model.instructions
    return validate(ControlTable, content, name)


def servo_motor(name: str) -> Motor:
    """Return a servo's data sheet, or refuse a servo that cannot be driven."""
    motor = models()[name].motor if name in models() else None
    if motor is None:
        driven = [model.name for model in models().values() if model.motor]
        raise InputError(f"Ukemi cannot drive the servo {name!r} on a bus. It drives: {', '.join(driven)}.")
    return motor


def travel(servo: str, direction: int, zero: float) -> tuple[float, float] | None:
    """Return the joint angles that a servo can be sent to [rad], or None if it can count turns."""
    table = table_of(servo)
    if table.series == "x":
        return None
    ends = table.value("position", 0), table.value("position", table.last_tick)
    lowest, highest = sorted(direction * (end - zero) for end in ends)
    return lowest, highest


def check_drivable(robot: RobotFile) -> None:
    """Refuse a robot with a servo that cannot be driven as its file says, before a port is opened for it."""
    for _, cause in obstacles(robot):
        raise InputError(cause)


def overvoltages(robot: RobotFile) -> list[str]:
    """Return a sentence for each model of servo whose supply in the robot's file is more than its maker allows."""
    sentences = []
    for joint in robot.joints:
        supply = models()[joint.servo].supply
        voltage = robot.bus(joint.bus).voltage
        if supply and voltage > _SUPPLY_SLACK * supply[1]:
            sentences.append(f"The {joint.servo} is made for up to {supply[1]:g} V, and {voltage:g} V may ruin it.")
    return list(dict.fromkeys(sentences))


def check_can_rest(robot: Robot) -> None:
    """Refuse a calibration whose limits leave out the rest pose, in which every run must end.

    A horn that is a little off may put that pose just beyond where its servo can be sent. The joint then rests there.
    """
    for joint, angle in zip(robot.calibrated_joints, robot.pose("rest").tolist(), strict=True):
        lowest, highest = joint.limits
        nearest = min(max(angle, lowest), highest)
        ends = travel(joint.servo, joint.direction, joint.zero) or ()
        at_an_end = any(abs(math.remainder(nearest - end, math.tau)) < LIMIT_SLACK for end in ends)
        if abs(angle - nearest) > (_BEYOND_TRAVEL if at_an_end else LIMIT_SLACK):
            raise InputError(
                f"The calibrated limits of {joint.name}, {lowest:g} to {highest:g} rad, leave out its rest pose at "
                f"{angle:g}. Check its horn and run `ukemi calibrate joints {joint.name}`, or change the pose `rest`."
            )


def obstacles(robot: RobotFile) -> Iterator[tuple[str, str]]:
    """Yield the key and the cause, wherever a servo cannot be driven as the robot's file says."""
    for joint in robot.joints:
        key = "servo"
        try:
            servo_motor(joint.servo)
            table = table_of(joint.servo)
            key = "gain"
            if joint.gain:
                highest = table[table.gain[0]].highest
                if joint.gain > highest:
                    raise InputError(
                        f"The gain of {joint.name} is {joint.gain:g}. Its {joint.servo} takes up to {highest}."
                    )
            key = "torque_limit"
            if tendon := robot.tendons.get(joint.name):
                _check_cap(robot, joint, tendon)
        except InputError as error:
            yield f"joints.{joint.name}.{key}", str(error)
    unsuited = [
        part
        for part in robot.parts
        if part.model in models() and table_of(part.model).baud_count(robot.bus(part.bus).baud_rate) is None
    ]
    first_on_bus = {part.bus: part for part in reversed(unsuited)}
    for bus, part in first_on_bus.items():
        cause = f"{part} cannot run at {robot.bus(bus).baud_rate} baud, as no {part.model} can. Change `baud_rate`."
        yield "baud_rate" if bus == MAIN_BUS else f"buses.{bus}.baud_rate", cause


def _check_cap(robot: RobotFile, joint: Joint, tendon: Tendon) -> None:
    """The cap lives in the servo's own torque limit, so that it holds whatever the host and the camera do."""
    motor = servo_motor(joint.servo)
    full = motor.stall_torque * max(robot.bus(joint.bus).voltage / motor.voltage, 1.0) / tendon.radius
    most = STRONGEST * full * joint.torque_limit
    if most > tendon.cap:
        raise InputError(
            f"The {joint.servo} of {joint.name} could pull with {most:.0f} N, and its tendon's cap is {tendon.cap:g} N."
            f" Set its torque_limit to {math.floor(1000 * tendon.cap / (STRONGEST * full)) / 1000:g} or less."
        )
    if full * joint.torque_limit < tendon.tension[1]:
        raise InputError(
            f"At its torque_limit the {joint.servo} of {joint.name} pulls with {full * joint.torque_limit:.1f} N, "
            f"short of its highest tension of {tendon.tension[1]:g} N. Lower that, or raise torque_limit and cap."
        )
