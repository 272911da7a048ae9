"""A tick's messages as bytes.

Serialising them anew would take longer than all else in a tick. So each kind is serialised once with telltale numbers,
which show where the real ones go.
"""

import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ukemi_core.trial import messages
from ukemi_core.types import Array, Observation

_STAMP, _STAMP_AT = struct.Struct("<iI"), 4  # A header's stamp follows the four bytes that name the encoding.


class _Form:
    """A message whose vectors of some sizes, and stamp if it has one, are left to fill in."""

    def __init__(self, build: Callable[..., Any], *sizes: int) -> None:
        telltales = [math.pi * (place + 1) + np.arange(size) for place, size in enumerate(sizes)]
        self._bytes = bytearray(messages.serialise(build(*telltales)))
        self._vectors = [
            np.frombuffer(self._bytes, "<f8", len(one), self._bytes.index(one.astype("<f8").tobytes()))
            for one in telltales
        ]

    def filled(self, stamp: int | None, *vectors: Array) -> bytes:
        if stamp is not None:
            _STAMP.pack_into(self._bytes, _STAMP_AT, *divmod(stamp, 10**9))
        for target, vector in zip(self._vectors, vectors, strict=True):
            target[:] = vector
        return bytes(self._bytes)


class TickEncoder:
    """Serialises the ticks of a robot with some joints. It serves one thread at a time."""

    def __init__(self, joint_names: Sequence[str]) -> None:
        names, count = list(joint_names), len(joint_names)
        self._state = _Form(lambda position, velocity: messages.joint_state(0, names, position, velocity), count, count)
        self._command = _Form(lambda goal: messages.joint_state(0, names, goal), count)
        self._numbers = _Form(messages.numbers, count)
        self._imu = _Form(lambda xyz, w, *rest: messages.imu(0, np.append(w, xyz), *rest), 3, 1, 3, 3)

    def encode(
        self, stamp: int, observation: Observation, goal: Array | None, effort: Array | None = None
    ) -> dict[str, bytes]:
        """Return one tick's messages by topic, in the order in which they go out. A limp robot has no goal."""
        encoded = {
            messages.STATES: self._state.filled(stamp, observation.position[0], observation.velocity[0]),
            messages.AGES: self._numbers.filled(None, observation.age[0]),
        }
        turn = observation.orientation_torso_in_world
        gyro, acceleration = observation.angular_velocity_in_torso, observation.acceleration_in_torso
        if turn is not None and gyro is not None and acceleration is not None:
            encoded[messages.IMU] = self._imu.filled(stamp, turn[0, 1:], turn[0, 0], gyro[0], acceleration[0])
        if frame := messages.markers(stamp, observation.markers):
            encoded[messages.MARKERS] = messages.serialise(frame)
        if effort is not None:
            encoded[messages.EFFORTS] = self._numbers.filled(None, effort)
        if goal is not None:
            encoded[messages.COMMANDS] = self._command.filled(stamp, goal)
        return encoded
