"""Measuring a walk by a marker on top of the torso.

A task counts how far the feet advance, and a torso's lean would add centimetres to that. So the joints are read along
with the frames, and say where the feet are below the marker.
"""

import sys
from collections import deque

import numpy as np

from ukemi_control.devices.sensors import WithSensor
from ukemi_control.odometry import feet_from_torso
from ukemi_control.vision.feeds import Tracking
from ukemi_control.vision.tracker import Sample
from ukemi_control.vision.tracking import REST_TIME, pose_at_rest
from ukemi_core.devices import Checkpoint, Devices, Reading, carry_on
from ukemi_core.robot import Robot
from ukemi_core.types import Array

_MEMORY = 1.0  # s
_TRIES = 4


class WithTracker(WithSensor):
    """A walking robot's devices, and the cameras that follow it. It is the `PoseSource` of its feet."""

    def __init__(self, robot: Robot, servos: Devices, tracking: Tracking) -> None:
        super().__init__(robot, servos)
        self._tracking = tracking
        self._joints: deque[tuple[float, Array]] = deque(maxlen=round(2 * _MEMORY * robot.rate))
        self._samples: deque[Sample] = deque(maxlen=round(_MEMORY * robot.rate))
        self._released_at = -np.inf

    def read_fresh(self, checkpoint: Checkpoint = carry_on) -> Reading:
        return self._completed(self._servos.read_fresh(checkpoint))

    def release_torque(self) -> str:
        self._released_at = self.clock.now()
        return super().release_torque()

    def take(self, after_run: bool = False) -> Array | None:
        """Return the pose of the point between the feet, or None with a warning.

        Before a run, it waits until that is still. After one, it is from just before the robot went limp and sank.
        """
        pose = self._pose_until(self._released_at) if after_run else self._await_rest()
        if pose is None:
            cause = self._tracking.refusal or "The camera does not see the marker on a robot at rest."
            print(f"Warning: {cause} This walk is measured by tape.", file=sys.stderr)
        return pose

    def _await_rest(self) -> Array | None:
        for _ in range(_TRIES):
            deadline = self.clock.now() + 1.2 * REST_TIME  # Frames are late, and the first are from before.
            while (now := self.clock.now()) < deadline:
                self.read()
                self.clock.sleep_until(now + 1 / self.robot.rate)
            if (pose := self._pose_until(self.clock.now())) is not None:
                return pose
        return None

    def _pose_until(self, end: float) -> Array | None:
        return pose_at_rest([self._at_feet(one) for one in self._samples if end - REST_TIME <= one.stamp <= end])

    def _at_feet(self, sample: Sample) -> Sample:
        """Move a biped's sample to its feet. Any other robot is measured at its torso."""
        if not self.robot.biped:
            return sample
        times, positions = zip(*self._joints, strict=True)
        position = np.array([np.interp(sample.stamp, times, angles) for angles in np.transpose(positions)])
        x, y, height = sample.position_in_base[0]
        ahead, left = feet_from_torso(self.robot, position, height)
        cosine = np.cos(sample.heading[0])
        sine = np.sin(sample.heading[0])
        feet = x + ahead * cosine - left * sine, y + ahead * sine + left * cosine, 0.0
        return sample._replace(position_in_base=np.array([feet]))

    def _completed(self, reading: Reading) -> Reading:
        self._joints.append((float(reading.time.mean()), reading.position.copy()))
        if newest := self._tracking.newest():
            sample, age = newest
            self._tracking.refusal = sample.trouble
            self._samples.append(sample._replace(stamp=self.clock.now() - age))
        return reading
