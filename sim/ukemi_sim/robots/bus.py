"""Finding out from a bus which servo turns which joint. Their torque stays off."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ukemi_core.errors import HardwareError, InputError, unknown
from ukemi_core.files import PathLike
from ukemi_core.operator import Operator
from ukemi_core.ports import is_virtual, virtual_unit
from ukemi_core.robot import MAIN_BUS, BusSettings, Imu, Part, Robot, load_robot
from ukemi_core.types import Array, Progress
from ukemi_dynamixel.board import power_servos
from ukemi_firmware.device import Device
from ukemi_firmware.workbench import Workbench, open_workbench
from ukemi_sim.robots.bodies import Hinge
from ukemi_sim.robots.stance import axis_name
from ukemi_sim.robots.wiring import ServoEntry, Wiring

_TURN = 0.5  # What the operator is asked for [rad].
_READINGS = 5
_ATTEMPTS = 3
_SEEN_FROM = {"x": "the front", "-x": "behind", "y": "its left", "-y": "its right", "z": "above", "-z": "below"}


def scan_servos(
    port: str,
    hinges: Sequence[Hinge],
    *,
    match: Mapping[str, str],
    by_hand: bool,
    on_port: Robot | PathLike,
    baud_rate: int | None,
    operator: Operator | None,
    progress: Progress,
) -> Wiring:
    """Scan a port for servos, and pair them with a model's hinges.

    Args:
        port: The serial port, or several with commas between.
        hinges: The hinges of the model, stood upright. Without any, the servos are named after their IDs.
        match: The IDs of some hinges, by name.
        by_hand: Whether the operator turns each joint, to show its servo. That is not done if there is a `match`.
        on_port: The robot that a virtual port has on it.
        baud_rate: The only rate to try [baud], or None for all.
        operator: Who turns the joints, or None for whoever is at the terminal.
        progress: Is called with a line of text for each step.

    Returns:
        The servos, each bus's rate, any IMU, and notes of what was assumed.

    Raises:
        InputError: The servos cannot be paired with the hinges.
        HardwareError: No servo answers, the rates on a bus differ, or turning the joints by hand fails.
    """
    robot = stand_in = load_robot(on_port)
    if virtual_unit(port) is None:  # Of a real bus nothing is assumed.
        buses = {f"bus_{number}": BusSettings(voltage=12) for number in range(2, port.count(",") + 2)}
        joints = tuple(robot.joints[0].model_copy(update={"bus": bus}) for bus in (MAIN_BUS, *buses))
        stand_in = robot.model_copy(update={"joints": joints, "buses": buses, "imu": None, "tendons": {}})
    with open_workbench(
        port,
        robot=stand_in,
        baud_rate=baud_rate,
        operator=operator,
        progress=progress,
    ) as bench:
        found = bench.scan()
        boards = [device for device in found if device.model and not device.is_servo]
        if boards and not any(device.is_servo for device in found):  # A board starts with its servos' supply off.
            part = Part("the IMU", boards[0].id, boards[0].model_name, boards[0].bus_name)
            power_servos(part, boards[0].bus, force=True)
            found = bench.scan([boards[0].baud_rate])
        devices = [device for device in found if device.is_servo and not device.obstacle]
        if not devices:
            raise HardwareError(
                "No servo that Ukemi knows answers. Check the power and the cable, or run `ukemi servo scan`."
            )
        wiring = Wiring([ServoEntry(f"servo_{one.id}", one.id, one.model_name, bus=one.bus_name) for one in devices])
        wiring.notes += [
            f"Left out: the {one}." for one in found if one not in devices and not (one.model and not one.is_servo)
        ]
        for device in devices:
            if wiring.baud_rates.setdefault(device.bus_name, device.baud_rate) != device.baud_rate:
                raise HardwareError(f"The {device} has another rate than its neighbours. Use `ukemi servo set-baud`.")
        for board in boards[:1]:
            wiring.imu = Imu.model_validate({"id": board.id, "board": board.model_name, "bus": board.bus_name})
        posable = not is_virtual(port) or {hinge.name for hinge in hinges} <= set(robot.joint_names)
        if hinges and by_hand and posable and not match:
            _identify(bench, devices, hinges, wiring, robot.joint_names if is_virtual(port) else ())
        elif hinges:
            _in_order(hinges, match, wiring)
    return wiring


def _in_order(hinges: Sequence[Hinge], match: Mapping[str, str], wiring: Wiring) -> None:
    """Joints that `match` gives no ID get the remaining ones in ascending order."""
    by_id = {str(servo.id): servo for servo in wiring.servos}
    for device in set(match.values()) - set(by_id):
        raise unknown("servo on the bus", device, by_id)
    free = [servo for servo in wiring.servos if str(servo.id) not in match.values()]
    rest = [hinge.name for hinge in hinges if hinge.name not in match]
    if free and len(free) != len(rest):
        raise InputError(
            f"{len(wiring.servos)} servos answer, and the model has {len(hinges)} hinges. Pair them by hand, or give "
            "each servo its joint with --match JOINT=ID."
        )
    named = [replace(by_id[device], name=name) for name, device in match.items()]
    wiring.servos = named + [replace(servo, name=name) for servo, name in zip(free, rest, strict=False)]
    guessed = "The IDs were handed out in the order of the model's joints. " if free else ""
    wiring.notes.append(f"{guessed}Directions and zeros are not known. Run `ukemi calibrate joints` before any trial.")


def _identify(
    bench: Workbench, devices: Sequence[Device], hinges: Sequence[Hinge], wiring: Wiring, virtual_joints: Sequence[str]
) -> None:
    if holding := [device for device in devices if device.read("torque_enable")]:
        raise HardwareError(f"The {holding[0]} has its torque on. Support the robot, and switch its power off and on.")
    order = list(virtual_joints or (hinge.name for hinge in hinges))

    def posed(instruction: str, joint: str | None = None, angle: float = 0.0) -> Array:
        bench.ports.bench_operator.pose(instruction, np.array([angle * (name == joint) for name in order]))
        readings = [[one.value("position") for one in devices] for _ in range(_READINGS)]
        return np.median(readings, axis=0)

    zeros = posed("Hold every joint at its zero, as the model has it.")
    servos = dict[int, ServoEntry]()
    for hinge in hinges:
        angle = _TURN if not hinge.limits or hinge.limits[1] >= -hinge.limits[0] else -_TURN
        how = f"{math.degrees(angle):+.0f}°: anticlockwise, as seen from {_SEEN_FROM[axis_name(hinge.axis * angle)]}"
        for _ in range(_ATTEMPTS if len(servos) < len(devices) else 0):
            moved = posed(
                f"From there, turn {hinge.name} alone by about {how}. Skip it if it has no servo.", hinge.name, angle
            )
            moved = np.remainder(moved - zeros + math.pi, math.tau) - math.pi
            first, second = np.append(np.sort(np.abs(moved))[::-1], 0.0)[:2]
            if first < _TURN / 3:
                break
            if second < first / 2 and (index := int(np.abs(moved).argmax())) not in servos:
                direction = int(np.sign(moved[index] * angle))
                servos[index] = replace(
                    wiring.servos[index], name=hinge.name, direction=direction, zero=float(zeros[index])
                )
                bench.progress(f"{hinge.name} is the {devices[index]}")
                break
            bench.progress("Other servos have moved too. Put every other joint back to its zero.")
    if len(servos) < len(devices):
        wiring.notes.append(
            f"No joint turned ID {', '.join(str(one.id) for i, one in enumerate(devices) if i not in servos)}."
        )
    if not servos:
        raise HardwareError("No servo moved when a joint was to be turned. Check --port, or use --in-order.")
    wiring.servos = list(servos.values())
