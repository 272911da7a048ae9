"""Getting up: stretch out, feel which side is down, play that side's keyframes, and look again."""

import math
from collections.abc import Generator

import numpy as np

from ukemi_control.falling.balance import Balance
from ukemi_control.falling.library import SIDES, Keyframes, Library, Side, interpolate
from ukemi_control.safety import has_fallen
from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation

MOST_MOVES = 5
"""Rolling off a side counts as one, as does each attempt to stand."""
STRETCH_TIME = 1.2
STILL_TIME = 0.5
"""After each move; the accelerometer is averaged over its second half [s]."""
LEVEL = math.radians(15)
"""A robot whose soles tilt less stands on them."""

UP_WHEN_LYING = np.array([[-1.0, 0, 0], [1, 0, 0], [0, -1, 0], [0, 1, 0]])
"""In the torso's frame, for each of `SIDES`."""

Steps = Generator[Array, Observation, Array]
"""Yields goals, is sent observations, and returns the direction of up in the torso's frame, shape (1, 3)."""


class Rise:
    """One robot's way from the floor to its rest pose.

    Args:
        robot: The description.
        library: Has the keyframes.
    """

    def __init__(self, robot: Robot, library: Library | None) -> None:
        if library is None or library.lying is None or not library.rises:
            raise InputError(f"{robot.name} has no library that can get it up. Make one with `ukemi fall plan`.")
        self._rate, self._rises, self._balance = robot.rate, library.rises, Balance(robot, library.skeleton)
        self._stretch = Keyframes(times=(STRETCH_TIME,), poses=(library.lying,))
        self._rest = Keyframes(times=(STRETCH_TIME,), poses=(tuple(robot.pose("rest")),))
        self.sides: list[Side] = []
        """What it lay on before each move."""
        self.stands = False

    def is_on_feet(self, position: Array, up_in_torso: Array) -> bool:
        """Tell whether a still robot stands, given shapes (1, joints) and (1, 3). One that sits is upright too."""
        level = self._balance.tipping(position, up_in_torso)[0] < LEVEL
        return bool(level and not has_fallen(rotations.from_up(up_in_torso))[0])

    def steps(self, goal: Array) -> Generator[Array, Observation, None]:
        """Yield each tick's goals, shape (1, joints), from those in force. It must be sent the next observation."""
        self._goal = goal
        up = yield from self._stay()
        if self.is_on_feet(self._position, up):
            up = yield from self._play(self._rest)
        while not self.is_on_feet(self._position, up):
            if len(self.sides) == MOST_MOVES:
                return
            up = yield from self._play(self._stretch)
            self.sides.append(SIDES[(UP_WHEN_LYING @ up[0]).argmax()])
            if keyframes := self._rises.get(self.sides[-1]):
                up = yield from self._play(keyframes)
        self.stands = True

    def _play(self, keyframes: Keyframes) -> Steps:
        times, poses = np.array([[0, *keyframes.times]]), np.vstack([self._goal, keyframes.poses])[None]
        for tick in range(math.ceil(keyframes.times[-1] * self._rate)):
            self._goal = interpolate(times, poses, np.array([(tick + 1) / self._rate]))
            yield self._goal
        return (yield from self._stay())

    def _stay(self) -> Steps:
        felt = []
        for _ in range(math.ceil(STILL_TIME * self._rate)):
            observation = yield self._goal
            felt.append(observation.acceleration_in_torso)
        self._position, mean = observation.position, np.array(felt[len(felt) // 2 :]).mean(axis=0)
        return mean / (np.linalg.norm(mean) + 1e-9)
