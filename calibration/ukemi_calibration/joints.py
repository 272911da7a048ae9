"""Finding each joint's zero, direction and range, while the operator poses the limp robot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ukemi_calibration.posing import describe_pose, reference_angles
from ukemi_calibration.sitting import CalibrationSession
from ukemi_core.calibration import JointCalibration
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.types import Array
from ukemi_dynamixel.chain import Chain
from ukemi_dynamixel.servo import Servo

PLACEMENT_ERROR = math.radians(1.0)
"""The standard deviation that is assumed of a joint set by hand, unless the poses scatter more."""
POSES = 18
"""At that error, four standard errors of a zero are then just under a degree."""

_BLUNDER = math.radians(8)  # A joint that is further than this from agreeing with its other poses was not set.
_READINGS = 3
_DEAD_TICKS = 2  # A potentiometer reads as one of its ends in the 60 degrees that it does not cover.
_SWEEP_INTERVAL = 0.02  # s


@dataclass(frozen=True)
class JointResult:
    """What `calibrate_joints` found for one joint."""

    name: str
    """The joint's name."""
    calibration: JointCalibration
    """Its zero, direction and limits, as they were written to the file."""
    error: float
    """The standard error of its zero [rad]."""
    shift: float
    """Its zero minus the robot file's [rad], between -π and π."""
    reversed: bool
    """Whether it turns the other way than the robot file says."""


def calibrate_joints(sitting: CalibrationSession, names: Sequence[str] = (), poses: int = POSES) -> list[JointResult]:
    """Find the zero, direction and limits of some joints, and write them to the calibration file.

    Torque goes off. The operator sets the joints to a series of poses by hand, and then moves each from stop to stop.

    Args:
        sitting: The connected robot, from `open_sitting`.
        names: The names of the joints; by default all.
        poses: How many poses the operator sets. Three give directions, and zeros with a standard error of about 0.6°.

    Returns:
        A result for each joint, in the robot's order.

    Raises:
        InputError: The robot has no such joint, or there are fewer than 3 poses.
        HardwareError: A servo is silent. Also if a joint did not follow the poses, lies in its encoder's dead zone or
            cannot reach its travel; the other joints are saved in those cases.
        Stopped: The operator gave no go-ahead.
    """
    robot = sitting.description.model_copy(update={"calibration": None})
    robot.check_has_joints(names)
    if poses < 3:
        raise InputError(f"Telling a joint's direction takes at least 3 poses, not {poses}.")
    chosen = [name for name in robot.joint_names if name in names or not names]
    chain = sitting.servos_alone(robot, strict=False)
    sitting.confirm(f"Torque goes off. Is {robot.name} lying down or supported?")
    chain.release_torque()

    reference_poses = np.array([reference_angles(joint) for joint in robot.joints]).T
    asked = np.array([reference_poses[number % 3] for number in range(poses)])
    shafts = []
    for number, position in enumerate(asked, 1):
        opening = f"Pose {number} of {poses}. Set each joint afresh, counting from the model's zero pose:"
        sitting.operator.pose(f"{opening}\n{describe_pose(robot, chosen, position)}", position)
        readings = np.array([_shaft_angles(chain) for _ in range(_READINGS)])
        shafts.append(_circular_mean(readings))
    swept = []
    for _ in sitting.operator.sweep(f"Move {', '.join(names) or 'every joint'} slowly from stop to stop."):
        chain.clock.sleep_until(chain.clock.now() + _SWEEP_INTERVAL)
        swept.append(_shaft_angles(chain))
    results = []
    failures = []
    for index in robot.indices(chosen):
        columns = (np.array(rows)[:, index] for rows in (asked, shafts, swept))
        try:
            results.append(_fit(sitting, chain.servos[index], *columns))
        except HardwareError as error:
            failures.append(str(error))
    if results:
        sitting.keep(joints=sitting.calibration.joints | {result.name: result.calibration for result in results})
    if failures:
        if results:
            failures.append(f"The other joints are saved in {sitting.path}.")
        raise HardwareError(" ".join(failures))
    return results


def _shaft_angles(chain: Chain) -> Array:
    """Return the angles from the encoders' centres [rad], shape (joints,); NaN in a dead zone."""
    chain.read_fresh()
    return np.array(
        [
            servo.table.value("position", servo.counts[0])
            if servo.table.circular or _DEAD_TICKS <= servo.counts[0] <= servo.table.last_tick - _DEAD_TICKS
            else math.nan
            for servo in chain.servos
        ]
    )


def _wrapped(angle: Array | float) -> Array:
    return (np.asarray(angle) + math.pi) % math.tau - math.pi


def _circular_mean(angles: Array) -> Array:
    return np.angle(np.exp(1j * angles).mean(axis=0))


def _fit(sitting: CalibrationSession, servo: Servo, asked: Array, shaft: Array, swept: Array) -> JointResult:
    """Each pose says that shaft = zero + direction * asked. The direction is the one under which more poses agree."""
    seen = np.isfinite(shaft)
    if len(set(asked[seen])) < 2:
        raise HardwareError(f"{servo} is in its encoder's dead zone. Put its horn on again, nearer to the centre.")
    asked = asked[seen]
    shaft = shaft[seen]
    fits = []
    for direction in (1, -1):
        zeros = shaft - direction * asked
        agreeing = max(np.abs(_wrapped(zeros - zeros[:, None])) < _BLUNDER, key=np.sum)
        zero = float(_circular_mean(zeros[agreeing]))
        scatter = float(np.sqrt((_wrapped(zeros[agreeing] - zero) ** 2).sum() / max(1, agreeing.sum() - 1)))
        fits.append((int(agreeing.sum()), -scatter, direction, zero, len(set(asked[agreeing]))))
    count, scatter, direction, zero, distinct = max(fits)
    if distinct < 2 or count < 2 * len(asked) / 3 or -scatter > np.ptp(asked) / 4:
        raise HardwareError(f"{servo} did not follow the poses. Check that the ID is that joint's, and try again.")
    if not servo.table.circular:  # Its travel must not cross the dead zone, so the zero may lie beyond it.
        zero += math.tau * round((shaft.mean() - direction * asked.mean() - zero) / math.tau)
    joint = servo.joint
    limits = _find_limits(sitting, servo, zero, direction, swept)
    found = JointCalibration(zero=round(zero, 5), direction=1 if direction > 0 else -1, limits=limits)
    error = max(-scatter, PLACEMENT_ERROR) / math.sqrt(count)
    return JointResult(joint.name, found, error, float(_wrapped(zero - joint.zero)), direction != joint.direction)


def _within_angle_limits(
    sitting: CalibrationSession, servo: Servo, limits: tuple[float, float], centre: float, direction: int
) -> tuple[float, float]:
    """Narrow a joint's limits [rad] to its servo's own, in which LeRobot keeps its range.

    `centre` is the joint's angle at the encoder's centre [rad].
    """
    table = servo.table
    first, last = (servo.bus.read_surely(servo.id, table[name]) for name in ("min_position", "max_position"))
    if first >= last:  # They are a mode, and no range.
        return limits
    ends = sorted(centre + direction * table.value("position", count) for count in (first + 1, last - 1))
    narrowed = max(limits[0], ends[0]), min(limits[1], ends[1])
    if (lost := np.ptp(limits) - np.ptp(narrowed)) > _BLUNDER:
        sitting.progress(f"Warning: the angle limits of {servo} take {math.degrees(lost):.0f}° off its travel.")
    return narrowed


def _find_limits(
    sitting: CalibrationSession, servo: Servo, zero: float, direction: int, swept: Array
) -> tuple[float, float]:
    """Return the travel that the operator showed, as far as the servo can drive it."""
    robot = sitting.description
    joint = servo.joint
    table = servo.table
    (lowest, highest) = joint.limits
    middle = sum(joint.limits) / 2
    reach = table.value("position", table.last_tick - _DEAD_TICKS)
    seen = swept[np.isfinite(swept)]
    if 0 < len(seen) < len(swept):  # It went on into the dead zone.
        seen = np.append(seen, math.copysign(reach, max(seen, key=abs)))
    shown = middle + _wrapped(direction * (seen - zero) - middle)
    if len(shown) and np.ptp(shown) > (highest - lowest) / 2 and highest - lowest < math.tau:
        lowest = max(lowest, shown.min())
        highest = min(highest, shown.max())
    else:
        sitting.progress(f"Warning: {joint.name} was not moved through its range, so the robot file's limits stand.")
    if "operating_mode" not in table:  # Only servos that have one can be driven across the encoder's wrap.
        rest = robot.pose("rest")[robot.joint_names.index(joint.name)]
        centre = rest - _wrapped(zero + direction * rest) * direction if table.circular else -zero * direction
        lowest = max(lowest, float(centre) - reach)
        highest = min(highest, float(centre) + reach)
        lowest, highest = _within_angle_limits(sitting, servo, (lowest, highest), float(centre), direction)
    if lowest >= highest:
        raise HardwareError(f"{servo} cannot reach its joint's travel. Put its horn on again, nearer to the centre.")
    if lost := [name for name, pose in robot.poses.items() if not lowest <= pose.get(joint.name, 0.0) <= highest]:
        sitting.progress(f"Warning: {joint.name} does not reach the pose {lost[0]}. Check its stops, or turn its horn.")
    return math.ceil(lowest * 1e4) / 1e4, math.floor(highest * 1e4) / 1e4
