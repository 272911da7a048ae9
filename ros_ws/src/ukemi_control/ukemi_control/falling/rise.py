"""Getting up: stretch out, feel which side is down, play that side's keyframes, and look again."""

import math
from collections.abc import Generator

import numpy as np

from ukemi_control.falling.balance import CapturePointEstimator
from ukemi_control.falling.library import SIDES, Keyframes, Library, Side, interpolate
from ukemi_control.safety import has_fallen
from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation

MOST_MOVES = 5
"""The robot gives up after so many. Rolling off a side counts as one, as does each attempt to stand."""
STRETCH_SPEED = 3.0
"""Of the joint that has furthest to go to the lying pose [rad/s]."""
STRETCH_TIME = 1.2
"""For reaching the rest pose, from another on the feet [s]."""
STILL_TIME = 0.24
"""The robot keeps still so long after each move [s]. The accelerometer is averaged over the second half."""
LEVEL = math.radians(15)
"""A robot whose soles tilt less stands on them."""

UP_WHEN_LYING = np.array([[-1.0, 0, 0], [1, 0, 0], [0, -1, 0], [0, 1, 0]])
"""Which way is up in the torso's frame, for a robot that lies on each of `SIDES`."""

Steps = Generator[Array, Observation, Array]
"""Yields goals, is sent observations, and returns the direction of up in the torso's frame, shape (1, 3)."""


class Rise:
    """One robot's way from the floor to its rest pose.

    Args:
        robot: The description.
        library: Has the keyframes.

    Raises:
        InputError: There is no library, or it has no plans for getting up.
    """

    def __init__(self, robot: Robot, library: Library | None) -> None:
        if library is None or library.lying is None or not library.rises:
            raise InputError(f"{robot.name} has no library that can get it up. Make one with `ukemi fall plan`.")
        self._rate = robot.rate
        self._rises = library.rises
        self._balance = CapturePointEstimator(robot, library.skeleton)
        self._lying = library.lying
        self._rest = Keyframes(times=(STRETCH_TIME,), poses=(tuple(robot.pose("rest")),))
        self.sides: list[Side] = []
        """What it lay on before each move."""
        self.stands = False
        """Whether `steps` has brought it to its feet."""

    def is_on_feet(self, position: Array, up_in_torso: Array) -> bool:
        """Tell whether a still robot stands.

        Args:
            position: Joint angles [rad], shape (1, joints).
            up_in_torso: Of length 1, shape (1, 3).

        Returns:
            Whether the torso is upright and a sole is level. The torso of a robot that sits is upright too.
        """
        sole_is_level = self._balance.tipping(position, up_in_torso)[0] < LEVEL
        return bool(sole_is_level and not has_fallen(rotations.from_up(up_in_torso))[0])

    def steps(self, goal: Array) -> Generator[Array, Observation, None]:
        """Get up, tick by tick, until the robot `stands` or has made `MOST_MOVES`.

        Args:
            goal: The goals that are in force [rad], shape (1, joints).

        Yields:
            Each tick's goals, of that shape. The generator must be sent the next observation in return.
        """
        self._goal = goal
        up = yield from self._stay()
        if self.is_on_feet(self._position, up):
            up = yield from self._play(self._rest)
        while not self.is_on_feet(self._position, up):
            if len(self.sides) == MOST_MOVES:
                return
            stretch_time = np.abs(self._position - self._lying).max() / STRETCH_SPEED + 1 / self._rate
            up = yield from self._play(Keyframes(times=(stretch_time,), poses=(self._lying,)))
            side = SIDES[(UP_WHEN_LYING @ up[0]).argmax()]
            self.sides.append(side)
            if side in self._rises:
                up = yield from self._play(self._rises[side])
        self.stands = True

    def _play(self, keyframes: Keyframes) -> Steps:
        """Follow keyframes from the goals in force, and then keep still."""
        times = np.array([[0, *keyframes.times]])
        poses = np.vstack([self._goal, keyframes.poses])[None]
        for tick in range(math.ceil(keyframes.times[-1] * self._rate)):
            self._goal = interpolate(times, poses, np.array([(tick + 1) / self._rate]))
            yield self._goal
        return (yield from self._stay())

    def _stay(self) -> Steps:
        """Keep still for `STILL_TIME`, and note the joint angles."""
        accelerations = []
        for _ in range(math.ceil(STILL_TIME * self._rate)):
            observation = yield self._goal
            accelerations.append(observation.acceleration_in_torso)
        self._position = observation.position
        second_half = accelerations[len(accelerations) // 2 :]
        mean = np.array(second_half).mean(axis=0)
        return mean / (np.linalg.norm(mean) + 1e-9)
