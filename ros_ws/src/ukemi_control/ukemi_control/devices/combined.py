"""Several sets of devices as one robot, such as the servos of two families."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ukemi_core.devices import Checkpoint, Devices, Reading, carry_on
from ukemi_core.errors import TorqueStillOn
from ukemi_core.robot import Robot
from ukemi_core.types import Array

_PER_JOINT = ("time", "stale", "position", "velocity", "load", "voltage", "temperature")


class Combined(Devices):
    """Asks its parts in turn. They share one clock.

    Args:
        robot: The whole description.
        parts: Each has some of its joints, and at most one the IMU.
    """

    def __init__(self, robot: Robot, parts: Sequence[Devices]) -> None:
        self.robot = robot
        self.clock = parts[0].clock
        self._parts = parts
        self._joints = [robot.indices(part.robot.joint_names) for part in parts]
        self._order = np.argsort(np.concatenate(self._joints))

    @property
    def lost_packets(self) -> Array:
        return self._merged([part.lost_packets for part in self._parts])

    def read(self, checkpoint: Checkpoint = carry_on) -> Reading:
        return self._joined([self._taken(part, part.read(checkpoint)) for part in self._parts])

    def read_fresh(self, checkpoint: Checkpoint = carry_on) -> Reading:
        return self._joined([self._taken(part, part.read_fresh(checkpoint)) for part in self._parts])

    def write_goals(self, goal: Array) -> Array:
        return self._merged(
            [part.write_goals(goal[joints]) for part, joints in zip(self._parts, self._joints, strict=True)]
        )

    def soften(self, effort: Array | None) -> None:
        for part, joints in zip(self._parts, self._joints, strict=True):
            part.soften(None if effort is None else effort[joints])

    def set_gains(self, gain: Array | None) -> None:
        for part, joints in zip(self._parts, self._joints, strict=True):
            part.set_gains(None if gain is None else gain[joints])

    def enable_torque(self, checkpoint: Checkpoint = carry_on) -> Array:
        return self._merged([part.enable_torque(checkpoint) for part in self._parts])

    def release_torque(self) -> str:
        """Every part is released, whatever another does. The warning to cut the power outranks any other error."""
        remarks = []
        errors: list[Exception] = []
        for part in self._parts:
            try:
                remarks.append(part.release_torque())
            except Exception as error:
                errors.append(error)
        if errors:
            raise next((error for error in errors if isinstance(error, TorqueStillOn)), errors[0])
        return " ".join(filter(None, remarks))

    def _taken(self, part: Devices, reading: Reading) -> Reading:
        """Return a part's reading as it should count, before the next part is read."""
        return reading

    def _joined(self, readings: Sequence[Reading]) -> Reading:
        fields: dict[str, Any] = {
            name: self._merged([getattr(reading, name) for reading in readings]) for name in _PER_JOINT
        }
        faults = [of_servo for reading in readings for of_servo in reading.faults]
        fields["faults"] = tuple(faults[index] for index in self._order)
        fields["recoveries"] = tuple(text for reading in readings for text in reading.recoveries)
        with_imu = next((reading for reading in readings if reading.imu is not None), readings[-1])
        return replace(with_imu, **fields)

    def _merged(self, per_part: Sequence[Array]) -> Array:
        return np.concatenate(per_part)[self._order]
