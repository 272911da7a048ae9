"""Mixed mode: a few real servos on the bench, and a virtual body whose matching joints follow them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ukemi_control.devices.combined import Combined
from ukemi_core.devices import Devices, Reading
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.side_channel import Request, SideChannel


def split(robot: Robot, real_joints: Sequence[str]) -> tuple[Robot, Robot]:
    """Return what answers on the real bus and what on the virtual one, which keeps the IMU."""
    robot.check_has_joints(real_joints)
    real = tuple(joint for joint in robot.joints if joint.name in real_joints)
    simulated = tuple(joint for joint in robot.joints if joint.name not in real_joints)
    if not simulated:
        raise InputError(f"Every joint of {robot.name} is named as real, so nothing is left to simulate. Name none.")
    body = robot.model_copy(update={"joints": simulated, "calibration": None})
    return robot.model_copy(update={"joints": real, "imu": None}), body


class Mixed(Combined):
    """Two sets of devices as one robot, on the virtual body's clock. The real servos do not feel the body's load.

    Args:
        robot: The whole description.
        bench: The real joints' devices.
        body: The others', with the IMU.
        channel: The line to the virtual body.
    """

    starts_at_rest = True
    """The virtual operator holds the body in its rest pose until the real joints have come there too."""

    def __init__(self, robot: Robot, bench: Devices, body: Devices, channel: SideChannel) -> None:
        super().__init__(robot, [bench, body])
        self.clock = body.clock
        self._bench = bench
        self._channel = channel
        self._real, self._simulated = self._joints

    def _taken(self, part: Devices, reading: Reading) -> Reading:
        """Have the body follow a reading of the bench, and return it with times on the body's clock."""
        if part is not self._bench:
            return reading
        for index, angle in zip(self._real, reading.position, strict=True):
            self._channel.ask(Request.SELECT, index)
            self._channel.ask(Request.FOLLOW, angle)
        return replace(reading, time=reading.time - self._bench.clock.now() + self.clock.now())

    def _joined(self, readings: Sequence[Reading]) -> Reading:
        """A low supply is judged by the mean, in which the virtual battery must not hide the bench's."""
        real, simulated = readings
        shares = self.robot.supply_shares
        like_bench = (real.voltage / shares[self._real]).mean() * shares[self._simulated]
        return super()._joined([real, replace(simulated, voltage=np.minimum(simulated.voltage, like_bench))])
