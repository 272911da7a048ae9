"""Pulling at one tendon after another, to see what each does."""

from collections.abc import Generator
from typing import Literal, NamedTuple

import numpy as np

from ukemi_control.families import family_of
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation

SPEED = 1.0
"""Of a tug [rad/s]."""

_MOVED = 0.25  # Of the camera's tolerance.
_RESISTED = 0.55  # Of the servo's torque limit. The gears of a worn servo take up to a third.
_SMOOTHING = 0.05  # s
_SETTLE = 0.25  # s


class Tug(NamedTuple):
    """How a tug ended: a marker moved, the spool met a load with no marker moving, or it ran out of travel."""

    result: Literal["moved", "resisted", "free"]
    angles: Array
    """Where the spool was when each frame was taken [rad], shape (frames,)."""
    distances: Array
    """How far the marker that went furthest had come by then [m]."""


class Pull:
    """Turns the servos' load readings into shares of their stall torque."""

    def __init__(self, robot: Robot) -> None:
        motors = [family_of(joint.servo).motors()[joint.servo] for joint in robot.joints]
        by_duty = [family_of(joint.servo).readout(joint.servo).load_is_duty for joint in robot.joints]
        self._idling = np.array([duty / motor.no_load_speed for duty, motor in zip(by_duty, motors, strict=True)])
        self.limit = np.array([joint.torque_limit for joint in robot.joints])
        self.newtons = np.array([motor.stall_torque for motor in motors]) / robot.tendon_values("radius")
        """The tension at a share of 1, by the data sheet [N], shape (tendons,)."""

    def __call__(self, observation: Observation) -> Array:
        """Return the first robot's shares, shape (tendons,). They include the friction of the gears."""
        return observation.load[0] - self._idling * observation.velocity[0]


def tug(robot: Robot, goal: Array, index: int, way: int = 1) -> Generator[Array, Observation, Tug]:
    """Turn one spool until something happens, and back. Yields goals [rad] of shape (1, tendons), from `goal` on."""
    assert robot.camera is not None
    pull = Pull(robot)
    step = way * SPEED / robot.rate
    goal = goal.copy()
    start = goal[0, index]
    end = robot.calibrated_joints[index].limits[way > 0]
    for _ in range(round(_SETTLE * robot.rate)):
        observation = yield goal.copy()
    assert observation.markers is not None
    origin = observation.markers.position_in_base[0]
    load = 0.0
    track = []
    frames = []
    result: Literal["moved", "resisted", "free"] = "free"
    while result == "free" and way * (end - goal[0, index]) > abs(step):
        goal[0, index] += step
        observation = yield goal.copy()
        seen = observation.markers
        assert seen is not None
        track.append((observation.time - observation.age[0, index], observation.position[0, index]))
        load += (way * pull(observation)[index] - load) * min(1.0, 1 / (_SMOOTHING * robot.rate))
        if (fresh := seen.fresh[0]).any():
            distance = np.linalg.norm(seen.position_in_base[0] - origin, axis=1)[fresh].max()
            frames.append((observation.time - seen.age[0, fresh].min(), distance))
            result = "moved" if distance > _MOVED * robot.camera.tolerance else result
        if result == "free" and load > _RESISTED * pull.limit[index]:
            result = "resisted"
    while way * (goal[0, index] - start) > abs(step) / 2:
        goal[0, index] -= way * min(2 * abs(step), abs(goal[0, index] - start))
        yield goal.copy()
    times, distances = np.reshape(frames, (-1, 2)).T
    return Tug(result, np.interp(times, *np.transpose(track)) if frames else times, distances)
