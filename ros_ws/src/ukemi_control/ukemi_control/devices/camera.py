"""A rig's camera beside its servos. Frames come slower than the loop runs, late, and with markers missing."""

import contextlib
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from ukemi_control.devices.sensors import WithSensor, listening
from ukemi_control.tendons.watch import MAX_UNSEEN, lost_markers
from ukemi_core.devices import Checkpoint, Devices, Reading, carry_on
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.robot import Robot
from ukemi_core.side_channel import SideChannel, VirtualCamera
from ukemi_core.types import Array, Sighting

FARTHEST = 100.0
"""No marker is further from the base [m]."""

_EARLIEST = -0.02  # s


class Camera(Protocol):
    """Where frames come from."""

    source: str
    patience: float
    """How long the first may take to come [s]."""
    refusal: str
    """Why frames or markers are missing, if that is known."""

    def take(self) -> tuple[Array, float] | None:
        """Return the newest frame [m], shape (markers, 3) with NaN for the missing, and its age [s]; or None."""


class MarkerFeed:
    """Frames that another thread receives from `source`."""

    patience = 5.0  # A topic takes a while to be discovered.

    def __init__(self, robot: Robot, source: str) -> None:
        self.source = source
        self.refusal = ""
        self._names = robot.marker_names
        self._lock = threading.Lock()
        self._frame: tuple[Array, float] | None = None

    def put(self, position_in_base: Array, stamp: float = 0.0) -> None:
        """Hand over a camera frame, which replaces any that has not been taken. Any thread may call this.

        Args:
            position_in_base: The markers' positions [m], shape (markers, 3), with NaN for one that is not seen.
            stamp: When the frame was taken, on the wall clock [s]. Zero means just now.

        Raises:
            InputError: If the number of markers is wrong, one lies too far away, or the stamp is too old or in the
                future.
        """
        age = time.time() - stamp if stamp else 0.0
        refusal = ""
        if position_in_base.shape != (len(self._names), 3):
            refusal = f"A frame has {len(position_in_base)} markers, not {len(self._names)}: {', '.join(self._names)}."
        elif (np.abs(position_in_base) > FARTHEST).any():
            refusal = f"A marker lies more than {FARTHEST:g} m away. Send metres, and NaN for one that is not seen."
        elif not _EARLIEST <= age <= MAX_UNSEEN:
            refusal = f"A frame is stamped {abs(age):.2g} s {'ago' if age > 0 else 'ahead'}. Synchronise the clocks."
        self.refusal = refusal
        if refusal:
            raise InputError(refusal)
        with self._lock:
            self._frame = position_in_base, time.monotonic() - max(age, 0.0)

    def take(self) -> tuple[Array, float] | None:
        """Remove the newest frame from the feed.

        Returns:
            The markers' positions in the base frame [m], shape (markers, 3), and the frame's age [s]. None if no frame
            has come since the last call.
        """
        with self._lock:
            frame = self._frame
            self._frame = None
        return frame and (frame[0], time.monotonic() - frame[1])


@contextlib.contextmanager
def open_camera(robot: Robot, channel: SideChannel | None) -> Iterator[Camera]:
    """Open a virtual rig's camera, or else listen to the topic in the robot's file, which takes the extra `ros`."""
    assert robot.camera is not None
    if channel:
        yield VirtualCamera(robot, channel)
        return
    with listening("ukemi.cameras", MarkerFeed(robot, robot.camera.topic)) as feed:
        yield feed


class WithCamera(WithSensor):
    """A rig's servos, and its camera."""

    def __init__(self, robot: Robot, servos: Devices, camera: Camera) -> None:
        super().__init__(robot, servos)
        self._camera = camera
        count = len(robot.marker_names)
        self._position = np.zeros((1, count, 3))
        self._taken = np.full((1, count), -np.inf)

    def read_fresh(self, checkpoint: Checkpoint = carry_on) -> Reading:
        deadline = self.clock.now() + self._camera.patience
        while True:
            reading = self._completed(self._servos.read_fresh(checkpoint))
            if not (lost := lost_markers(self.robot, self.clock.now() - self._taken[0])):
                return reading
            if self.clock.now() > deadline:
                break
            self.clock.sleep_until(self.clock.now() + 1 / self.robot.rate)
        if self._camera.refusal:
            lost = f"The camera's frames cannot be used. {self._camera.refusal}"
        raise HardwareError(f"{lost} It is read from {self._camera.source}.")

    def _completed(self, reading: Reading) -> Reading:
        now = self.clock.now()
        fresh = np.zeros(self._taken.shape, dtype=bool)
        if frame := self._camera.take():
            fresh = np.isfinite(frame[0]).all(axis=1) & (now - frame[1] > self._taken)
            self._position = np.where(fresh[..., None], frame[0], self._position)
            self._taken = np.where(fresh, now - frame[1], self._taken)
        return replace(reading, markers=Sighting(position_in_base=self._position, age=now - self._taken, fresh=fresh))
