"""Swimming in the plane by a library of laws, with NumPy alone.

The laws know one target and no obstacles. They are given a steered one, which passes the nearest obstacle in the way.
"""

import cmath
import math
from collections.abc import Mapping

import numpy as np

from ukemi_control.representations.laws import LawLibrary
from ukemi_core.types import Array
from ukemi_sim.bodies.swimmer.course import Sight

FAR = 3.0
"""The cost is linear from about here, so a further target is stored as if it were this near [m]."""


class OwnFrame:
    """A swimmer's state, seen from its nose and along the mean heading of its links.

    The columns are the target's place [m], the joints' angles [rad], the nose's velocity [m/s], and the speeds of the
    mean heading and of the joints [rad/s].
    """

    def __init__(self, links: int) -> None:
        self.links = links
        self.columns = 2 * links + 3
        self._shares = np.arange(links, 0, -1) / links  # Of the links, those that each angle turns.
        self.mirror = np.array([1, -1, *[-1] * (links - 1), 1, -1, *[-1] * links])
        """What turns a stored state into its mirror image."""

    def heading(self, state: Array) -> float:
        """Return the links' mean heading [rad]."""
        return float(state[2] + self._shares[1:] @ self._angles(state))

    def stored(self, state: Array, target: Array) -> Array:
        """Return the columns, given the model's state and the target's place in the world [m]."""
        to_own = _rotation(-self.heading(state))
        speeds = state[self.links + 2 :]
        way = to_own @ (target - state[:2])
        moving = to_own @ speeds[:2], [self._shares @ speeds[2:]], speeds[3:]
        return np.concatenate([way / max(math.hypot(*way) / FAR, 1.0), self._angles(state), *moving])

    def state_by_stored(self, state: Array, target: Array) -> Array:
        """Return how the model's state changes with each column while the target and the mean heading stay."""
        links = self.links
        to_world = _rotation(self.heading(state))
        slopes = np.zeros((2 * links + 4, self.columns))
        slopes[3:, 2:] = np.eye(2 * links + 1)
        slopes[:2, :2] = -to_world * max(math.dist(target, state[:2]) / FAR, 1.0)
        slopes[links + 2 : links + 4, links + 1 : links + 3] = to_world
        slopes[2, 2 : links + 1] = slopes[links + 4, links + 4 :] = -self._shares[1:]
        return slopes

    def _angles(self, state: Array) -> Array:
        return (state[3 : self.links + 2] + np.pi) % (2 * np.pi) - np.pi


def steered(nose: Array, heading: float, sight: Sight, steering: Mapping[str, float]) -> Array:
    """Return the target that the laws are given, in the world [m], shape (2,).

    It lies along a tangent of the nearest obstacle in the way. Without one it lies in the true target's direction, but
    further: laws made for a near target are so gentle that the swimmer comes to rest under one of them.

    Args:
        nose: Its place [m], shape (2,).
        heading: The swimmer's [rad]. It helps to pick a side, so that the choice does not waver.
        sight: The target and the obstacles.
        steering: `berth`, how far to keep from an obstacle's centre [m]; `lead`, how far to look ahead along
            everything's velocity [s]; and `eagerness`, by which the way to the target is multiplied.
    """
    target, *obstacles = (complex(*way) for way in sight.places + steering["lead"] * sight.velocities - nose)
    way = steering["eagerness"] * target
    berth = steering["berth"]
    for obstacle in sorted(obstacles, key=abs):
        seen = obstacle * cmath.rect(1.0, -cmath.phase(target))  # Along the way, and across it.
        if 0 < seen.real < abs(target) and abs(seen.imag) < berth:
            meant = target / abs(target) + cmath.rect(1.0, heading)
            angle = math.asin(min(berth / abs(obstacle), 1.0)) + max(1 - abs(obstacle) / berth, 0.0)
            way = cmath.rect(abs(way), cmath.phase(obstacle) + math.copysign(angle, (meant / obstacle).imag))
            break
    return nose + np.array([way.real, way.imag])


class Steersman:
    """Runs a library of laws, each of which also serves for its mirror image. `steering` is that of `steered`."""

    def __init__(self, links: int, library: LawLibrary, steering: Mapping[str, float]) -> None:
        self._frame = OwnFrame(links)
        self._library = library
        self._steering = steering

    def aim(self, state: Array, sight: Sight) -> Array:
        """Return the steered target [m], shape (2,)."""
        return steered(state[:2], self._frame.heading(state), sight, self._steering)

    def torques(self, time: float, state: Array, sight: Sight) -> Array:
        """Return the torques [N m], shape (joints,)."""
        stored = self._frame.stored(state, self.aim(state, sight))
        both = np.array([stored, stored * self._frame.mirror])
        side = self._library.nearest(both)[1].argmin()
        return (1 - 2 * side) * self._library.control(both[side, None])[0]


def _rotation(angle: float) -> Array:
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
