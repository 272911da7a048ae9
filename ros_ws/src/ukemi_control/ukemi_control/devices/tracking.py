"""Measuring a walk by a tracking system, in place of the operator's tape."""

import math
import time
from typing import Protocol

import numpy as np

from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.operator import HeadingMeasurer, Operator, Pusher, Remeasurer, measure_prop, place_prop
from ukemi_core.props import Prop
from ukemi_core.types import Array

_POSE_LIFETIME = 0.5  # s


class PoseSource(Protocol):
    """Whatever tells where a robot at rest is."""

    def take(self, after_run: bool = False) -> Array | None:
        """Return the pose before a run or after it, or None if it is unknown.

        It is a position [m] and a quaternion (w, x, y, z) in a frame whose z points up, shape (7,).
        """


def advance_between(start: Array, end: Array) -> tuple[float, float]:
    """Return how far a pose lies ahead of another [m], and how far it is turned to the left [rad]. See `PoseSource`."""
    yaw = rotations.roll_pitch_yaw(start[3:])[2]
    distance = float((end - start)[:2] @ [np.cos(yaw), np.sin(yaw)])
    return distance, math.remainder(rotations.roll_pitch_yaw(end[3:])[2] - yaw, math.tau)


class PoseFeed:
    """The torso's pose as a tracking system reports it, to another thread."""

    def __init__(self) -> None:
        self._latest: tuple[float, Array] = -math.inf, np.zeros(7)

    def put(self, pose: Array) -> None:
        """Take a position [m] and a quaternion (w, x, y, z) in a frame whose z points up, shape (7,)."""
        if not (np.abs(pose) < 1e7).all() or abs(np.linalg.norm(pose[3:]) - 1) > 0.05:
            raise InputError("A pose is not finite, or its orientation is no unit quaternion.")
        self._latest = time.monotonic(), pose

    def take(self, after_run: bool = False) -> Array | None:
        """Return the pose, unless it is old."""
        heard, pose = self._latest
        return pose if time.monotonic() - heard < _POSE_LIFETIME else None


class TrackingOperator:
    """Measures distances by a pose feed, and leaves all else to `person`: that too, if the feed is silent.

    A trial begins and ends in the rest pose, so the torso advances as far as the feet.
    """

    def __init__(self, feed: PoseSource, person: Operator) -> None:
        self._feed = feed
        self._person = person
        self._start: Array | None = None
        self._distance: float | None = None
        self._tracked = False
        self._heading = 0.0

    def place(self, instruction: str) -> None:
        self._person.place(instruction)

    def go_ahead(self, question: str) -> bool:
        allowed = self._person.go_ahead(question)
        self._start = self._feed.take() if allowed else None
        return allowed

    def place_prop(self, instruction: str, prop: Prop) -> None:
        place_prop(self._person, prop, instruction)

    def measure_prop(self, prop: Prop) -> float | None:
        self._tracked = False
        self._distance = measure_prop(self._person, prop)
        return self._distance

    def push(self) -> None:
        if isinstance(self._person, Pusher):
            self._person.push()

    def measure_distance(self) -> float | None:
        start = self._start
        end = None if start is None else self._feed.take(after_run=True)
        self._tracked = start is not None and end is not None
        if start is None or end is None:
            self._distance = self._person.measure_distance()
        else:
            self._distance, self._heading = advance_between(start, end)
        return self._distance

    def measured_heading(self) -> float | None:
        if self._tracked:
            return self._heading
        return self._person.measured_heading() if isinstance(self._person, HeadingMeasurer) else None

    def measure_again(self, doubt: str) -> float | None:
        """Only a person makes slips, so any other answer stands."""
        if self._tracked or not isinstance(self._person, Remeasurer):
            return self._distance
        return self._person.measure_again(doubt)
