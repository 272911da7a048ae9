"""The corrected model beside the live robot: it gets the same commands, and notices when the two part."""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.physics import hand
from ukemi_sim.physics.dynamics import drive_trains
from ukemi_sim.physics.playback import interpolate
from ukemi_sim.physics.servos import GoalHistory
from ukemi_sim.physics.simulation import Simulation, build_scene

WINDOW = 4.0
"""Drift is judged over so long a stretch of motion [s]."""
WEAK = 0.6
"""The strength of a second model's servos, as a share of the bias's."""
FLAT = 0.08
"""A supply so far below the bias's, as a share of it, has drifted."""

_MEMORY = 0.25  # Commands and poses are kept for longer than any delay [s].
_LONGEST_GAP = 0.2  # After so long without a tick it begins anew [s].
_SETTLING = 0.3  # For so long after beginning or missing a command, errors say nothing about the robot [s].
_NOISE = 0.01  # A weak servo's extra error must be of this size to count [rad].
_ALARM, _ALL_CLEAR = 0.4, 0.25  # As shares of the weak model's extra error.
_UNEXPLAINED = 2.5  # Times the error that the bias has on its own logs.


class Sample(NamedTuple):
    """One tick of a robot whose torque is on. Angles are in radians, of shape (joints,)."""

    time: float
    position: Array
    goal: Array
    imu: Array | None = None
    """The torso's quaternion (w, x, y, z) in the world, then its angular velocity [rad/s], shape (7,)."""


class Shadow:
    """Runs the bias's mean, and beside it the same with weak servos, which shows what wear would look like.

    Args:
        robot: The description.
        bias: Without one it predicts by the prior's mean, and warns of nothing.
    """

    def __init__(self, robot: Robot, bias: Bias | None = None) -> None:
        self._robot = robot
        self._learned = bias is not None
        self._bias = bias or Bias.prior(robot)
        self._bias.check_fits(robot)
        if not self._bias.quantities:
            raise InputError("A state-space bias cannot show which servo is weak. Learn one without --kind state.")
        coordinates = np.array([self._bias.mean] * 2)
        for train in drive_trains(robot):
            coordinates[1, self._bias.quantities.index(f"{train}.strength")] += math.log(WEAK)
        self._dynamics = self._bias.dynamics(coordinates)
        self._scene = build_scene(robot)
        self._stiffness = hand.hand_stiffness(self._scene)
        self._ages = np.array(self._bias.read_ages)
        self._samples: deque[Sample] = deque(maxlen=math.ceil(_MEMORY * robot.rate) + 1)
        self._errors: deque[Array] = deque(maxlen=math.ceil(WINDOW * robot.rate))
        self._voltages: deque[float] = deque(maxlen=3)
        self._weak = np.zeros(len(robot.joints), dtype=bool)
        self._unexplained = self._flat = False
        self._gain: Array | None = None

    def step(self, sample: Sample) -> Array:
        """Return the joint angles that the model expects the robot to have measured [rad], shape (joints,)."""
        gap = sample.time - self._samples[-1].time if self._samples else math.inf
        if 0 < gap <= _LONGEST_GAP and (sample.imu is None) == (self._samples[-1].imu is None):
            self._advance(sample)
        else:
            self._begin(sample)
        self._samples.append(sample)
        if not 0 < gap < 1.9 / self._robot.rate:
            self._settled = sample.time + _SETTLING
        poses = np.stack(self._poses, axis=1)
        behind = (self._simulation.time - sample.time + self._epoch + self._ages) / self._simulation.timestep
        expected, weak = interpolate(poses, (poses.shape[1] - 1 - behind)[None, None])[:, 0]
        if sample.time >= self._settled:
            # Where a joint at rest has stuck is chance, so only moving ones are compared with the weak model.
            moving = np.abs(sample.goal - self._samples[0].goal) > _NOISE
            self._errors.append(np.array([sample.position - expected, (weak - expected) * moving]))
        return expected

    @property
    def qpos(self) -> Array:
        """The model's pose after the last `step`, shape (nq,)."""
        return self._simulation.qpos[0].copy()

    def warm_up(self) -> None:
        """Compile the simulation, which would otherwise take the shadow past the robot's first seconds."""
        rest = self._robot.pose("rest")
        for tick in range(2):
            self.step(Sample(tick / self._robot.rate, rest, rest, np.eye(7)[0] if self._robot.imu else None))

    def hear_gains(self, gains: Mapping[str, float]) -> None:
        """Take the gain registers that a controller has set, by joint. With none, they are the robot's own again."""
        self._gain = np.array([gains[name] for name in self._robot.joint_names]) if gains else None
        self._samples.clear()  # The news may have come a few ticks late, so the prediction begins anew.

    def hear_voltage(self, voltage: float) -> None:
        """Take the servos' mean supply [V], about once a second."""
        self._voltages.append(voltage)

    def weakness(self) -> Array:
        """Return how much of the weak model's extra error each joint shows, from 0 to about 1, shape (joints,)."""
        if len(self._errors) < WINDOW * self._robot.rate / 2:
            return np.zeros(len(self._weak))
        error, pattern = np.swapaxes(self._errors, 0, 1)
        shared = (error * pattern).mean(axis=0)
        size = (pattern**2).mean(axis=0)
        likeness = np.abs(shared) / np.sqrt(size * (error**2 * (pattern != 0)).mean(axis=0) + 1e-18)
        return likeness * shared / (size + _NOISE**2)

    def drift(self) -> dict[str, str]:
        """Return warnings by subject: `supply`, a joint's name, or `model`. One stands until clearly untrue."""
        if not self._learned:
            return {}
        warnings = {}
        usual = self._bias.voltage
        voltage = max(self._voltages, default=usual)  # A dip under load is no flat battery.
        self._flat = voltage < usual * (1 - FLAT * (0.75 if self._flat else 1))
        if self._flat:
            warnings["supply"] = f"The supply is {voltage:.1f} V, and the bias was learned at {usual:.1f} V. Charge it."
        self._weak = self.weakness() > np.where(self._weak, _ALL_CLEAR, _ALARM)
        for name in np.array(self._robot.joint_names)[self._weak & (not self._flat)].tolist():
            warnings[name] = f"{name} lags as a weak servo would. Look for wear, heat or a load, or learn a new bias."
        error = float(np.abs(np.array(self._errors)[:, 0]).mean()) if len(self._errors) == self._errors.maxlen else 0.0
        usual = max(self._bias.error_after or 0.0, _NOISE / 2)
        self._unexplained = error > _UNEXPLAINED * usual * (0.75 if self._unexplained else 1)
        if self._unexplained and not warnings:
            angles = f"{math.degrees(error):.1f}°, against {math.degrees(usual):.1f}° on its own logs"
            warnings["model"] = f"The bias is off by {angles}. Look for what has changed, or learn a new one."
        return warnings

    def _begin(self, sample: Sample) -> None:
        scene = self._scene
        self._epoch = sample.time
        attitude = None
        self._samples.clear()
        self._simulation = simulation = Simulation(scene, self._dynamics, [self._robot], [self._bias.voltage])
        if self._gain is not None:
            simulation.set_gains(self._gain)
        if sample.imu is not None and scene.floating:
            # The heading is the IMU's own, and only the tilt is corrected.
            heading = rotations.from_rotation_vector(rotations.roll_pitch_yaw(sample.imu[:4]) * [0, 0, -1])
            self._mounting = hand.imu_mounting(scene, sample.position, rotations.multiply(heading, sample.imu[:4]))
            attitude = self._target(sample)[:4]
        simulation.start(scene.place(sample.position, attitude))
        self._poses = deque([simulation.position()] * 2, maxlen=math.ceil(_MEMORY / simulation.timestep))

    def _advance(self, sample: Sample) -> None:
        simulation = self._simulation
        last = self._samples[-1]
        source = np.zeros(2, dtype=np.int64)
        sent = [*self._samples, sample]
        times = np.array([[one.time for one in sent]]) - self._epoch
        goals = np.array([[one.goal for one in sent]])
        schedule = GoalHistory(times, goals, np.ones_like(times), source)
        simulation.rewind_schedule()
        steadied = sample.imu is not None and self._scene.floating
        before, after = (self._target(last), self._target(sample)) if steadied else np.zeros((2, 7))
        before[:4] *= math.copysign(1, before[:4] @ after[:4])
        while simulation.time < times[0, -1]:
            if steadied:
                target = before + (after - before) * (simulation.time - times[0, -2]) / (sample.time - last.time)
                hand.steady(
                    simulation.qpos, simulation.qvel, target[None], source, self._stiffness, simulation.applied_force
                )
            simulation.step(schedule)
            self._poses.append(simulation.position())

    def _target(self, sample: Sample) -> Array:
        assert sample.imu is not None
        return np.append(rotations.multiply(sample.imu[:4], self._mounting), sample.imu[4:])
