"""Mixed mode: a few real servos on the bench, and a virtual body whose matching joints follow them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_dynamixel.chain import Chain, Reading
from ukemi_dynamixel.polling import Checkpoint, carry_on
from ukemi_dynamixel.side_channel import Request, SideChannel

_PER_JOINT = ("time", "stale", "position", "velocity", "load", "voltage", "temperature")


def split(robot: Robot, real_joints: Sequence[str]) -> tuple[Robot, Robot]:
    """Return what answers on the real bus and what on the virtual one, which keeps the IMU."""
    robot.check_has_joints(real_joints)
    real = tuple(joint for joint in robot.joints if joint.name in real_joints)
    simulated = tuple(joint for joint in robot.joints if joint.name not in real_joints)
    if not simulated:
        raise InputError(f"Every joint of {robot.name} is named as real, so nothing is left to simulate. Name none.")
    body = robot.model_copy(update={"joints": simulated, "calibration": None})
    return robot.model_copy(update={"joints": real, "imu": None}), body


class Mixed:
    """Two chains as one robot, on the virtual body's clock. The real servos do not feel the body's load."""

    starts_at_rest = True
    """The virtual operator holds the body in its rest pose until the real joints have come there too."""
    imu_is_doubted = False

    def __init__(self, robot: Robot, bench: Chain, body: Chain, channel: SideChannel) -> None:
        self.robot, self.clock = robot, body.clock
        self._bench, self._body, self._channel = bench, body, channel
        self._real, self._simulated = (robot.indices(chain.robot.joint_names) for chain in (bench, body))
        self._order = np.argsort(self._real + self._simulated)

    @property
    def lost_packets(self) -> Array:
        return self._merged(self._bench.lost_packets, self._body.lost_packets)

    def read(self, checkpoint: Checkpoint = carry_on) -> Reading:
        return self._joined(self._passed_on(self._bench.read(checkpoint)), self._body.read(checkpoint))

    def read_fresh(self, checkpoint: Checkpoint = carry_on) -> Reading:
        return self._joined(self._passed_on(self._bench.read_fresh(checkpoint)), self._body.read_fresh(checkpoint))

    def write_goals(self, goal: Array) -> Array:
        return self._merged(self._bench.write_goals(goal[self._real]), self._body.write_goals(goal[self._simulated]))

    def soften(self, effort: Array | None) -> None:
        for chain, joints in ((self._bench, self._real), (self._body, self._simulated)):
            chain.soften(None if effort is None else effort[joints])

    def enable_torque(self, checkpoint: Checkpoint = carry_on) -> Array:
        return self._merged(self._bench.enable_torque(checkpoint), self._body.enable_torque(checkpoint))

    def release_torque(self) -> str:
        try:
            return self._bench.release_torque()
        finally:
            self._body.release_torque()

    def _passed_on(self, real: Reading) -> Reading:
        """Have the body follow a reading of the bench, and return it with times on the body's clock."""
        for index, angle in zip(self._real, real.position, strict=True):
            self._channel.ask(Request.SELECT, index)
            self._channel.ask(Request.FOLLOW, angle)
        return replace(real, time=real.time - self._bench.clock.now() + self.clock.now())

    def _joined(self, real: Reading, simulated: Reading) -> Reading:
        faults = real.faults + simulated.faults
        merged: dict = {name: self._merged(getattr(real, name), getattr(simulated, name)) for name in _PER_JOINT}
        # A low supply is judged by the mean, in which the virtual battery must not hide the bench's.
        shares = self.robot.supply_shares
        like_bench = (real.voltage / shares[self._real]).mean() * shares[self._simulated]
        merged["voltage"][self._simulated] = np.minimum(simulated.voltage, like_bench)
        merged["recoveries"] = real.recoveries + simulated.recoveries
        return replace(simulated, faults=tuple(faults[index] for index in self._order), **merged)

    def _merged(self, real: Array, simulated: Array) -> Array:
        return np.concatenate([real, simulated])[self._order]
