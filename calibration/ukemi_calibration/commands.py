"""`ukemi calibrate`."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import click
import numpy as np

from ukemi_calibration.delay import calibrate_delay
from ukemi_calibration.imu import calibrate_imu_by_hand
from ukemi_calibration.imu_standing import calibrate_imu_standing
from ukemi_calibration.joints import POSES, calibrate_joints
from ukemi_calibration.sitting import CalibrationSession, open_sitting
from ukemi_control.cli.flags import camera_option
from ukemi_core import options, rotations
from ukemi_core.imu import axes_matrix, nearest_axes
from ukemi_core.operator import ConsoleOperator
from ukemi_core.types import Array

Shown = tuple[dict[str, Any], list[dict[str, str]]]
"""A result for programs, and as a table."""


_OF_THE_SITTING = "robot", "calibration", "seed", "imu_topic", "camera"


@click.group()
def calibrate() -> None:
    """Measure what sets one copy of a robot apart.

    Each step adds to the robot's calibration file, which every later command on that robot uses.
    """


def _step(*flags: Callable) -> Callable[[Callable[..., Shown]], click.Command]:
    """Make a subcommand of a function that takes an open sitting."""

    def register(function: Callable[..., Shown]) -> click.Command:
        @functools.wraps(function)
        def command(port: str, yes: bool, as_json: bool, **given: Any) -> None:
            opening = {name: given.pop(name) for name in _OF_THE_SITTING if name in given}
            with open_sitting(port, operator=ConsoleOperator(yes), progress=options.progress, **opening) as sitting:
                document, rows = function(sitting, **given)
            if as_json:
                options.print_json({"calibration": str(sitting.path), **document})
            else:
                options.print_table(rows)
                click.echo(f"\nCalibration: {sitting.path}")

        shared = options.robot_option, options.port_option, options.calibration_option, options.seed_option
        for flag in reversed((*flags, *shared, options.yes_option, options.json_option)):
            command = flag(command)
        return calibrate.command()(command)

    return register


def _degrees(*angles: float, between: str = ", ") -> str:
    return between.join(f"{math.degrees(angle):.1f}°" for angle in angles)


@_step(
    click.argument("names", nargs=-1, metavar="[JOINT]..."),
    click.option("--poses", type=click.IntRange(3, 300), default=POSES, show_default=True, help="More are more exact."),
)
def joints(sitting: CalibrationSession, names: Sequence[str], poses: int) -> Shown:
    """Find zeros, directions and ranges, while you pose the limp robot."""
    results = calibrate_joints(sitting, names, poses)
    rows = [
        {
            "joint": one.name,
            "zero": f"{_degrees(one.calibration.zero)} ± {_degrees(one.error)}",
            "from the robot file": _degrees(one.shift) + (", reversed" if one.reversed else ""),
            "range": _degrees(*one.calibration.limits or (), between=" to "),
        }
        for one in results
    ]
    return {"joints": {one.name: one.calibration.model_dump() | {"error": one.error} for one in results}}, rows


@_step(
    click.option("--standing", is_flag=True, help="Let the robot sway on its feet, in place of turning it by hand."),
    click.option("--imu-topic", metavar="TOPIC", help="Calibrate the IMU on this ROS topic, not the one on the bus."),
)
def imu(sitting: CalibrationSession, standing: bool) -> Shown:
    """Find the IMU's axes, signs, scales and mounting."""
    result = calibrate_imu_standing(sitting) if standing else calibrate_imu_by_hand(sitting)
    found = result.calibration
    for sentence in result.unobserved:
        options.progress(f"Not observed: {sentence}")
    to_torso, _ = found.to_torso()
    sensors = (
        ("gyro", to_torso[:3, :3], found.gyro_scale, f"{_degrees(*found.gyro_bias)} a second"),
        ("accelerometer", to_torso[3:, 3:], found.acceleration_scale, _accelerations(found.acceleration_bias)),
    )
    rows = [
        {
            "sensor": name,
            "forwards, left, up": ", ".join(nearest_axes(matrix)),
            "askew by": _degrees(_askew(matrix / scale)),
            "scale": f"{scale:.2f}",
            "bias": bias,
        }
        for name, matrix, scale, bias in sensors
    ]
    return {"imu": found.model_dump(), "unobserved": list(result.unobserved)}, rows


def _askew(sensor_to_torso: Array) -> float:
    """Return the angle by which a sensor is turned from the nearest axes of the torso [rad]."""
    turn = sensor_to_torso @ axes_matrix(nearest_axes(sensor_to_torso)).T
    return float(np.linalg.norm(rotations.to_rotation_vector(rotations.from_matrix(turn))))


def _accelerations(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.2f}" for value in values) + " m/s²"


@_step(click.option("--joint", metavar="NAME", help="A lightly loaded one.  [default: the first]"))
def delay(sitting: CalibrationSession, joint: str | None) -> Shown:
    """Time how long a goal takes to move a joint."""
    seconds = calibrate_delay(sitting, joint)
    return {"delay": seconds}, [{"delay": f"{seconds * 1e3:.1f} ms"}]


@_step(click.option("--duration", type=float, default=12.0, show_default=True, metavar="SECONDS"))
def servo(sitting: CalibrationSession, duration: float) -> Shown:
    """Move a fixed or suspended robot, and learn the bias that transfers start from."""
    from ukemi_calibration.servo import calibrate_servo

    found = calibrate_servo(sitting, duration, click.get_current_context().params["seed"])
    errors = {"error_before": found.bias.error_before or 0.0, "error_after": found.bias.error_after or 0.0}
    row = {"replay error, before and after": ", ".join(f"{math.degrees(one):.2f}°" for one in errors.values())}
    return {"bias": str(found.path), "log": str(found.log), **errors}, [{"bias": str(found.path), **row}]


@_step(
    click.option("--places", type=click.IntRange(1, 30), default=5, show_default=True, help="More are more exact."),
    camera_option,
)
def tendons(sitting: CalibrationSession, places: int) -> Shown:
    """Take up a rig's slack, and measure its spools, cords and activation-velocity matrices."""
    from ukemi_calibration.tendons import calibrate_tendons

    found = calibrate_tendons(sitting, places, click.get_current_context().params["seed"])
    spools = found.calibration.joints
    cords = found.calibration.tendons or {}
    rows = [
        {
            "tendon": name,
            "direction": f"{spools[name].direction:+d}",
            "taut at": _degrees(spools[name].zero + spools[name].direction * cord.slack / cord.radius),
            "radius": f"{cord.radius * 1e3:.2f} mm",
            "stiffness": f"{cord.stiffness:.0f} N/m",
            "friction": f"{cord.friction:.0%}",
        }
        for name, cord in cords.items()
    ]
    document = found.calibration.model_dump(include={"joints", "tendons", "responses"}, exclude_none=True)
    return document | {
        "bias": str(found.path),
        "log": str(found.log),
        "marker_error": found.bias.marker_error_after,
    }, rows
