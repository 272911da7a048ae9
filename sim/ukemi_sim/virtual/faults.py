"""Faults that a virtual robot can be given on demand."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ukemi_core.errors import InputError, unknown
from ukemi_core.robot import Robot
from ukemi_sim.virtual.boards import ImuBoard, Mounted
from ukemi_sim.virtual.hand import Hand
from ukemi_sim.virtual.hardware import Hardware
from ukemi_sim.virtual.plant import Plant
from ukemi_sim.virtual.rig import Rig
from ukemi_sim.virtual.unit import Unit

_HORN_STREAM = 0x686F726E
_DROP_STREAM = 0x64726F70
_AXES_STREAM = 0x61786573


class Fault(NamedTuple):
    """What it takes, what it does, and how. A device's `ID` arrives as its index."""

    value: str
    effect: str
    apply: Callable[[Hardware, Any], None]
    lowest: float = 0.0
    highest: float = 1.0


def _on_wires(name: str) -> Callable[[Hardware, float], None]:
    def apply(hardware: Hardware, value: float) -> None:
        for wire in hardware.wires:
            setattr(wire, name, value)

    return apply


def _on_motor(name: str, value: float) -> Callable[[Hardware, int], None]:
    return lambda hardware, index: hardware.plant.servos[index].__setitem__(name, value)


def _wear(hardware: Hardware, index: int) -> None:
    """Worn brushes let less current through, so the motor both drives and brakes less."""
    servo = hardware.plant.servos[index]
    servo["torque_per_volt"] /= 2
    servo["back_emf"] /= 2
    servo["resistance"] *= 2


def _duplicate(hardware: Hardware, index: int) -> None:
    original = hardware.devices[index]
    twin = original.bare_copy()
    twin["position"] = 333
    twin["temperature"] = 41
    next(wire for wire in hardware.wires if original in wire.devices).devices.append(twin)


def _cycle_power(hardware: Hardware, seconds: float) -> None:
    for device in hardware.devices:
        device.restart(hardware.plant.time, seconds)


def _remount(hardware: Hardware, index: int, turned: float = 0.0, reverse: bool = False) -> None:
    hardware.plant.remount(index, turned, reverse)
    hardware.servos[index].boot(hardware.plant.time)


def _turn_horns(hardware: Hardware, degrees: float) -> None:
    random = np.random.default_rng([_HORN_STREAM, hardware.plant.unit.number])
    for index, angle in enumerate(np.radians(random.uniform(-degrees, degrees, len(hardware.servos)))):
        _remount(hardware, index, angle)


def _as_new(servo: Mounted) -> None:
    for name in ("id", "baud", "return_delay"):
        servo.store(name, servo.table[name].default)


def _box(hardware: Hardware, _: float) -> None:
    for servo in hardware.servos:
        _as_new(servo)
        servo.plugged = False


def _delay_returns(hardware: Hardware, _: float) -> None:
    for servo in hardware.servos:
        servo.store("return_delay", servo.table["return_delay"].default)


def _board(hardware: Hardware) -> ImuBoard:
    return next(device for device in hardware.devices if isinstance(device, ImuBoard))


def _freeze(hardware: Hardware, _: float) -> None:
    board = _board(hardware)
    board.refresh(hardware.plant.time)
    board.frozen = True


def _shuffle_axes(hardware: Hardware, _: float) -> None:
    board = _board(hardware)
    random = np.random.default_rng([_AXES_STREAM, hardware.plant.unit.number])
    for matrix in (board.board_to_gyro, board.board_to_accelerometer):
        matrix[:] = random.permutation(matrix) * random.choice([-1, 1], (3, 1))


def _scale_gyro(hardware: Hardware, factor: float) -> None:
    _board(hardware).board_to_gyro *= factor


def _scale_accelerometer(hardware: Hardware, factor: float) -> None:
    _board(hardware).board_to_accelerometer *= factor


def _remove_board(hardware: Hardware, _: float) -> None:
    if hardware.plant.robot.imu:
        _board(hardware).plugged = False


def _lay_down(hardware: Hardware, degrees: float) -> None:
    hardware.plant.lay_down(math.radians(degrees))


def _push(hardware: Hardware, degrees: float) -> None:
    hardware.plant.topple(math.radians(degrees))


def _nudge(hardware: Hardware, degrees: float) -> None:
    hardware.plant.topple(math.radians(degrees), share=1 / 3)


def lift_and_drop(plant: Plant, height: float) -> None:
    """Have a hand lift the robot so high [m], turn it to an attitude that the unit's number picks, and let go."""
    attitude = np.random.default_rng([_DROP_STREAM, plant.unit.number]).normal(size=4)
    Hand(plant, height, attitude / np.linalg.norm(attitude))


def _drop(hardware: Hardware, height: float) -> None:
    lift_and_drop(hardware.plant, height)


def _rig(hardware: Hardware) -> Rig:
    assert hardware.plant.rig is not None
    return hardware.plant.rig


def _loosen(hardware: Hardware, index: int) -> None:
    _rig(hardware).length[index] += 0.004


FAULTS = {
    "loss": Fault("SHARE", "that share of replies never arrives", _on_wires("loss")),
    "burst": Fault("COUNT", "losses come in runs of that mean length", _on_wires("burst"), 1, 1000),
    "corrupt": Fault("SHARE", "that share of replies has a wrong bit or burst of bytes", _on_wires("corrupt")),
    "late": Fault("SHARE", "that share of replies is held up for 5 to 45 ms", _on_wires("late")),
    "echo": Fault("", "the adapter returns what the host sends", _on_wires("echo")),
    "latency": Fault("SECONDS", "the adapter holds each reply that long", _on_wires("latency")),
    "usb2ax": Fault("", "the adapter is a USB2AX", _on_wires("usb2ax")),
    "unplug": Fault("", "the adapter is unplugged", lambda hardware, _: hardware.close()),
    "silent": Fault("ID", "the device stops answering", lambda h, index: setattr(h.devices[index], "powered", False)),
    "duplicate": Fault("ID", "a second servo has the same ID", _duplicate),
    "hot": Fault("ID", "the servo reaches 68 °C", _on_motor("temperature", 68.0)),
    "overheat": Fault("ID", "the servo reaches 90 °C, and shuts down", _on_motor("temperature", 90.0)),
    "overload": Fault("ID", "the servo shuts down as overloaded", lambda h, i: h.servos[i].overload(h.plant.time)),
    "jam": Fault("ID", "the servo's gears jam", _on_motor("jam", 50.0)),
    "worn": Fault("ID", "the servo loses half its torque", _wear),
    "used": Fault("", "the robot has had years of use", lambda hardware, _: None),  # See `unit_under`.
    "supply": Fault("VOLTS", "the battery has that voltage", lambda h, volts: h.plant.set_supply(volts), 0, 25),
    "brownout": Fault("ID", "a dip in its supply restarts the servo", lambda h, i: h.servos[i].restart(h.plant.time)),
    "power_cycle": Fault("SECONDS", "every device loses power for that long", _cycle_power, 0, 60),
    "horns": Fault("DEGREES", "each horn is off by up to that much", _turn_horns, 0, 180),
    "reversed": Fault("ID", "the servo is mounted the other way round", lambda h, i: _remount(h, i, reverse=True)),
    "imu": Fault("DEGREES", "the IMU is turned about z", lambda h, by: h.plant.turn_imu(math.radians(by)), -180, 180),
    "axes": Fault("", "each of the IMU's sensors has random axes and signs", _shuffle_axes),
    "gyro": Fault("FACTOR", "the gyro reads so many times too much", _scale_gyro, 0.1, 10),
    "accelerometer": Fault("FACTOR", "the accelerometer reads so many times too much", _scale_accelerometer, 0.1, 3),
    "no_imu": Fault("", "the bus has no IMU, as on a stock Bioloid", _remove_board),
    "button": Fault("", "the board's button cuts the servos' supply", lambda h, _: _board(h).press_stop_button()),
    "frozen": Fault("", "the IMU repeats its last sample", _freeze),
    "push": Fault("DEGREES", "a push topples it, from forwards towards its left", _push, -180, 180),
    "nudge": Fault("DEGREES", "it gets a third of such a push", _nudge, -180, 180),
    "lying": Fault("DEGREES", "it lies on the floor, as after such a push", _lay_down, -180, 180),
    "drop": Fault("METRES", "it is lifted that high, turned to any attitude and let go", _drop, 0.2, 2),
    "table": Fault("METRES", "it is on a small table that high", lambda h, top: h.plant.put_on_table(top), 0.2, 2),
    "snap": Fault("ID", "the spool's tendon snaps", lambda hardware, index: _rig(hardware).snap(index)),
    "loose": Fault("ID", "the spool's tendon gets 4 mm longer", _loosen),
    "block": Fault("", "something holds the rig's body fast", lambda hardware, _: _rig(hardware).block()),
    "covered": Fault("", "the camera loses the first marker", lambda h, _: _rig(h).covered.__setitem__(0, True)),
    "factory": Fault("ID", "the servo is replaced by a new one", lambda hardware, i: _as_new(hardware.servos[i])),
    "slow": Fault("", "every servo has the factory's return delay", _delay_returns),
    "boxed": Fault("", "every servo is new, and not yet connected", _box),
}

_OF_THE_BODY = ("push", "nudge", "lying", "drop", "table")


def unit_under(faults: Sequence[str], robot: Robot, unit: Unit) -> Unit:
    """Return the unit to build. The fault `used` changes its links, so it cannot be injected afterwards."""
    uses = [fault for fault in faults if fault.partition("@")[0].partition("=")[0] == "used"]
    if not uses:
        return unit
    if set(uses) != {"used"}:
        raise InputError("The fault used takes no value, and cannot come later. Write it as used.")
    if robot.tendons:
        raise InputError(f"The fault 'used' is emulated only for a servo in each joint, and {robot.name} has tendons.")
    return unit.used(robot)


def inject(fault: str, hardware: Hardware) -> None:
    """Arrange a fault written as `KIND` or `KIND=VALUE`, with `@SECONDS` added to begin later."""
    what, _, delay = fault.partition("@")
    kind, _, text = what.partition("=")
    if kind not in FAULTS:
        raise unknown("fault", kind, FAULTS)
    if hardware.has_guests and kind not in (*_OF_THE_BODY, "used"):
        raise InputError(
            f"The fault {fault!r} is emulated only for a robot whose servos are all ROBOTIS's or Feetech's."
        )
    entry = FAULTS[kind]
    plant = hardware.plant
    try:
        value = float(text if entry.value else text or 1)
        at = float(delay or 0)
    except ValueError:
        value = at = math.nan
    value += 0.0  # Minus zero becomes zero.
    ids = [device.part.id for device in (hardware.devices if kind == "silent" else hardware.servos)]
    usable = value in ids if entry.value == "ID" else entry.lowest <= value <= entry.highest
    for what, kinds, part in (
        ("IMU", ("imu", "axes", "gyro", "accelerometer", "button", "frozen"), plant.robot.imu),
        ("legs", _OF_THE_BODY, plant.robot.has_legs),
        ("tendons", ("snap", "loose", "block", "covered"), plant.rig),
    ):
        if kind in kinds and not part:
            raise InputError(f"The fault {fault!r} cannot be used: {plant.robot.name} has no {what}.")
    if not (usable and 0 <= at < math.inf):
        span = f"one of {', '.join(map(str, ids))}" if entry.value == "ID" else f"{entry.lowest:g} to {entry.highest:g}"
        form = f"{kind}={entry.value} ({span})" if entry.value else kind
        raise InputError(f"The fault {fault!r} cannot be used. Write {form}, then @SECONDS if it comes later.")

    def apply() -> None:
        entry.apply(hardware, ids.index(int(value)) if entry.value == "ID" else value)
        for wire in hardware.wires:
            wire.forget_ids()

    if at:
        plant.later(at, apply)
    else:
        apply()
