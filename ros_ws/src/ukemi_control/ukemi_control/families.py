"""Finding a servo's family: Ukemi's own, one from a user's Python file, or one from an entry point."""

from functools import cache

import numpy as np

from ukemi_control import plugins
from ukemi_core.errors import InputError
from ukemi_core.family import ServoFamily
from ukemi_core.robot import Joint, Robot
from ukemi_core.servos import Drive, Motor
from ukemi_core.types import Array
from ukemi_dynamixel.family import Dynamixel

DYNAMIXEL = Dynamixel()


def families() -> list[ServoFamily]:
    """Return every family that is at hand, Ukemi's own first."""
    return [DYNAMIXEL, *(_instance(plugins.named(name, ServoFamily, ())) for name in plugins.names(ServoFamily))]


def find_family(servo: str) -> ServoFamily | None:
    """Return the family that drives a servo, or None."""
    if servo in DYNAMIXEL.motors():  # This spares a look at the entry points.
        return DYNAMIXEL
    return next((family for family in families() if servo in family.motors()), None)


def family_of(servo: str) -> ServoFamily:
    """Return the family that drives a servo. Raises `InputError` if none does."""
    family = find_family(servo)
    if family is None:
        driven = ", ".join(name for other in families() for name in other.motors())
        raise InputError(f"Ukemi cannot drive the servo {servo!r} on a bus. It drives: {driven}. {plugins.HINT}")
    return family


def find_motor(servo: str) -> Motor | None:
    """Return a servo's data sheet, or None if no family has it."""
    family = find_family(servo)
    return family.motors()[servo] if family else None


def by_family(robot: Robot) -> dict[ServoFamily, Robot]:
    """Split a robot into the parts that each family drives. Each has its own joints, and one of them the IMU.

    Raises:
        InputError: If no family drives a servo, two families share a bus, or none of them can read the IMU.
    """
    joints: dict[ServoFamily, list[Joint]] = {}
    on_bus: dict[str, ServoFamily] = {}
    for joint in robot.joints:
        family = family_of(joint.servo)
        joints.setdefault(family, []).append(joint)
        if on_bus.setdefault(joint.bus, family) is not family:
            raise InputError(
                f"The bus {joint.bus} has servos of the families {on_bus[joint.bus].name} and {family.name}. "
                "Give each family a bus of its own."
            )
    imu_reader = None
    if imu := robot.imu:
        able = (family for family in joints if family.reads_imu(imu.board) and on_bus.get(imu.bus, family) is family)
        imu_reader = next(able, None)
        if imu_reader is None:
            raise InputError(
                f"The servos of {robot.name} cannot share the bus {imu.bus} with its {imu.board}, or none of their "
                "families reads one. Read the IMU from a ROS topic, or remove the table [imu]."
            )
    if len(joints) == 1:
        return dict.fromkeys(joints, robot)
    return {
        family: robot.model_copy(update={"joints": tuple(own), "imu": robot.imu if family is imu_reader else None})
        for family, own in joints.items()
    }


def check_drivable(robot: Robot) -> None:
    """Raise `InputError` for a robot with a servo that cannot be driven as its file says."""
    for family, part in by_family(robot).items():
        family.check(part)


def drive_of(robot: Robot, joint: Joint) -> Drive | None:
    """Return how a joint gets the `stiffness` and `damping` in its file, or None if the servo's own loop acts."""
    family = family_of(joint.servo) if joint.stiffness else find_family(joint.servo)
    return family.drive(robot, joint) if family else None


def joint_gains(robot: Robot) -> tuple[Array, Array]:
    """Return every joint's stiffness [N m/rad] and damping [N m s/rad] by the data sheets, each of shape (joints,)."""
    gains = []
    for joint in robot.joints:
        motor = family_of(joint.servo).motors()[joint.servo]
        if drive := drive_of(robot, joint):
            gains.append((drive.stiffness, drive.damping))
        else:
            stall_torque = motor.stall_torque * robot.bus(joint.bus).voltage / motor.voltage
            gains.append((stall_torque * motor.duty_slope(joint.gain), motor.back_emf))
    stiffness, damping = np.array(gains).T
    return stiffness, damping


def duty_slopes(robot: Robot, gain: Array | None) -> Array:
    """Return each servo's duty per radian of error with some gain registers, or its own. Both have shape (joints,)."""
    gains = [joint.gain for joint in robot.joints] if gain is None else gain.tolist()
    motors = [family_of(joint.servo).motors()[joint.servo] for joint in robot.joints]
    return np.array([motor.duty_slope(one) for motor, one in zip(motors, gains, strict=True)])


@cache
def _instance(kind: type[ServoFamily]) -> ServoFamily:
    with plugins.blamed(kind, "__init__"):
        return kind()
