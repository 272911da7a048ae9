"""How hard a simulated fall is. Every method is measured by the same sensors, contact and window."""

from typing import NamedTuple

import mujoco
import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.robot import Falling, Robot
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array

WINDOW = 0.01
"""Over which impulse, acceleration and torque are averaged, unless another is stated [s]."""

CENTRE_VELOCITY = "ukemi_centre_velocity"
HEAD_VELOCITY = "ukemi_head_velocity"
_HEAD = "ukemi_head"


class Impact(NamedTuple):
    """Figures of each window, with the windows on the last axis; or of the worst one."""

    impulse: Array
    """Of all vertical contact forces, the robot's weight included [N s]."""
    head: Array
    """Acceleration as an accelerometer on the head would feel it [m/s²]."""
    torque: Array
    """Through the gears of the joint that has most [N m]."""

    def peak(self) -> "Impact":
        """Return the largest of each figure."""
        return Impact(*(values.max(axis=-1) for values in self))


def falling_of(robot: Robot) -> Falling:
    """Return the robot's `[fall]` table."""
    if robot.fall is None or robot.biped is None:
        raise InputError(f"Falls need a [biped] and a [fall] table, and {robot.name}'s file lacks one. Add it.")
    return robot.fall


def add_sensors(spec: mujoco.MjSpec, robot: Robot) -> None:
    """Add the velocity of the centre of mass, then of the head: six values along the world's axes."""
    torso = next(joint.parent for joint in spec.joints if joint.type == mujoco.mjtJoint.mjJNT_FREE)
    torso.add_site(name=_HEAD, pos=falling_of(robot).head_in_torso)
    sensor = mujoco.mjtSensor
    kind = mujoco.mjtObj
    spec.add_sensor(name=CENTRE_VELOCITY, type=sensor.mjSENS_SUBTREELINVEL, objtype=kind.mjOBJ_BODY, objname=torso.name)
    spec.add_sensor(name=HEAD_VELOCITY, type=sensor.mjSENS_FRAMELINVEL, objtype=kind.mjOBJ_SITE, objname=_HEAD)


def measure(velocities: Array, torques: Array, mass: Array | float, step: float, window: float = WINDOW) -> Impact:
    """Work out the impact in every window of whole steps. Pushes are level, so only the floor adds vertical momentum.

    Args:
        velocities: The six values of `add_sensors` at each step, shape (..., steps, 6).
        torques: Through each joint's gears [N m], shape (..., steps, joints).
        mass: Of the whole robot [kg], shape (...).
        step: [s]
        window: [s]
    """
    steps = max(1, round(window / step))
    span = steps * step
    change = velocities[..., steps:, :] - velocities[..., :-steps, :]
    change[..., 2::3] += GRAVITY * span
    total = np.cumsum(torques, axis=-2)
    return Impact(
        impulse=change[..., 2] * np.asarray(mass)[..., None] * (window / span),
        head=np.linalg.norm(change[..., 3:], axis=-1) / span,
        torque=np.abs(total[..., steps:, :] - total[..., :-steps, :]).max(axis=-1) / steps,
    )
