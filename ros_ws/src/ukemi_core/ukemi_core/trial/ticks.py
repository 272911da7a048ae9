"""A tick's messages as bytes.

Serialising them anew would take longer than all else in a tick. So each kind is serialised once as a template, with
placeholder numbers that show where the real ones go.
"""

import math
import struct
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ukemi_core.trial import messages
from ukemi_core.types import Array, Observation

_STAMP = struct.Struct("<iI")  # Seconds and nanoseconds.
_STAMP_OFFSET = 4  # A header's stamp follows the four bytes that name the encoding.


class _Template:
    """A serialised message whose vectors, and stamp if it has one, are left to fill in.

    Args:
        build: Makes the message from its vectors.
        *sizes: The length of each vector.
    """

    def __init__(self, build: Callable[..., Any], *sizes: int) -> None:
        placeholders = [math.pi * (index + 1) + np.arange(size) for index, size in enumerate(sizes)]
        self._bytes = bytearray(messages.serialise(build(*placeholders)))
        self._vectors = []  # Views into the bytes.
        for placeholder in placeholders:
            offset = self._bytes.index(placeholder.astype("<f8").tobytes())
            self._vectors.append(np.frombuffer(self._bytes, "<f8", len(placeholder), offset))

    def filled(self, stamp: int | None, *vectors: Array) -> bytes:
        """Return the message with some vectors, and with a stamp [ns] unless it has no header."""
        if stamp is not None:
            _STAMP.pack_into(self._bytes, _STAMP_OFFSET, *divmod(stamp, 10**9))
        for target, vector in zip(self._vectors, vectors, strict=True):
            target[:] = vector
        return bytes(self._bytes)


def _imu_message(quaternion_xyz: Array, quaternion_w: Array, gyro: Array, acceleration: Array) -> Any:
    """Build an Imu message. Its quaternion comes in two parts, because ROS stores w last."""
    return messages.imu(0, np.append(quaternion_w, quaternion_xyz), gyro, acceleration)


class TickEncoder:
    """Serialises the ticks of a robot with some joints. It serves one thread at a time."""

    def __init__(self, joint_names: Sequence[str]) -> None:
        names = list(joint_names)
        count = len(names)
        self._state = _Template(partial(messages.joint_state, 0, names), count, count)
        self._command = _Template(partial(messages.joint_state, 0, names), count)
        self._numbers = _Template(messages.numbers, count)
        self._imu = _Template(_imu_message, 3, 1, 3, 3)

    def encode(
        self, stamp: int, observation: Observation, goal: Array | None, effort: Array | None = None
    ) -> dict[str, bytes]:
        """Serialise one tick.

        Args:
            stamp: [ns]
            observation: Of one robot.
            goal: The goals that were sent [rad], shape (joints,). None for a limp robot.
            effort: Each joint's share of its torque limit, shape (joints,). None if none is softened.

        Returns:
            The messages by topic, in the order in which they go out. The goals come last.
        """
        encoded = {
            messages.STATES: self._state.filled(stamp, observation.position[0], observation.velocity[0]),
            messages.AGES: self._numbers.filled(None, observation.age[0]),
            messages.LOADS: self._numbers.filled(None, observation.load[0]),
        }
        orientation = observation.orientation_torso_in_world
        gyro = observation.angular_velocity_in_torso
        acceleration = observation.acceleration_in_torso
        if orientation is not None and gyro is not None and acceleration is not None:
            encoded[messages.IMU] = self._imu.filled(
                stamp, orientation[0, 1:], orientation[0, 0], gyro[0], acceleration[0]
            )
        frame = messages.markers(stamp, observation.markers)
        if frame is not None:
            encoded[messages.MARKERS] = messages.serialise(frame)
        if effort is not None:
            encoded[messages.EFFORTS] = self._numbers.filled(None, effort)
        if goal is not None:
            encoded[messages.COMMANDS] = self._command.filled(stamp, goal)
        return encoded
