"""A batch of simulations that answers as a robot does: late, in encoder steps, and one tick at a time."""

from typing import NamedTuple

import numpy as np

from ukemi_control.runtime.pipeline import Actuation, Measurement, Pipeline
from ukemi_core.rotations import GRAVITY, up_in_body
from ukemi_core.types import Array, Sighting
from ukemi_sim.jit import njit
from ukemi_sim.physics.playback import interpolate
from ukemi_sim.physics.servos import GoalHistory
from ukemi_sim.physics.simulation import Simulation

GYRO_NOISE = 0.012
"""Standard deviation [rad/s]."""
MARKER_NOISE = 0.00015
"""Standard deviation [m]."""
USUAL_CAMERA_AGE = 0.06
"""Of a frame when it arrives, until a log has shown it [s]."""

_SETTLE_TICKS = 10


class SensorErrors(NamedTuple):
    """How the readings of a run depart from the truth. Whatever is None is exact."""

    read_ages: Array
    """How long before a tick's command each joint is read [s], shape (joints,)."""
    gyro: Array | None = None
    """Noise [rad/s], shape (ticks, simulations, 3)."""
    markers: Array | None = None
    """Noise [m], shape (ticks, simulations, markers, 3). A rig without it has no camera."""
    camera_age: float = USUAL_CAMERA_AGE
    """How old a frame is when it arrives [s]."""


class SimulatedRobot:
    """Stands where the devices stand on a robot: a `Pipeline` reads it, and writes to it.

    Args:
        simulation: Started in the pose of `goal`. It is first left to settle there.
        goal: What the servos hold [rad], shape (simulations, joints).
        ticks: The most that will be run.
        errors: Of its sensors.
    """

    def __init__(self, simulation: Simulation, goal: Array, ticks: int, errors: SensorErrors) -> None:
        robot = simulation.scene.robot
        count = simulation.count
        self._simulation = simulation
        self._errors = errors
        self._rate = robot.rate
        self._steps_per_tick = round(1 / robot.rate / simulation.timestep)
        self._age = np.broadcast_to(errors.read_ages, goal.shape)
        self._stale = np.zeros(goal.shape, dtype=bool)
        self._encoder_step = simulation.servos["tick"][0]
        self._camera = None if errors.markers is None else _Camera(simulation, errors.camera_age, errors.markers)
        self._is_softened = False

        # MuJoCo's sensors show the start of the last step, which is already most of a short lag.
        extra_lag = np.maximum(simulation.per_simulation("imu_lag") - simulation.timestep, 0.0)
        self._imu_weight = simulation.timestep / (simulation.timestep + extra_lag)
        self._imu = np.zeros((count, 6)) if robot.imu else None

        slots = count, ticks + _SETTLE_TICKS
        self._sent = GoalHistory(
            np.full(slots, np.inf), np.zeros((*slots, goal.shape[1])), np.ones(slots), np.arange(count)
        )
        self._first_goal = goal
        self._tick = -_SETTLE_TICKS
        for _ in range(_SETTLE_TICKS):
            self.write(Actuation(goal))

    def hand_to(self, pipeline: Pipeline, levelled: bool = False) -> None:
        """Give a pipeline the goals in force and the first tilt.

        That comes from one sample of the accelerometer, or if `levelled` is the true one.
        """
        pipeline.hold(self._first_goal)
        if self._imu is not None:
            pipeline.level(GRAVITY * up_in_body(self._simulation.qpos[:, 3:7]) if levelled else self._imu[:, 3:])

    def read(self) -> Measurement:
        """Return what the sensors show in this tick. Call it once between two writes."""
        simulation = self._simulation
        velocity = simulation.qvel[:, simulation.scene.dofs]
        position_when_read = simulation.position() - velocity * self._age
        return Measurement(
            time=self._tick / self._rate,
            position=np.rint(position_when_read / self._encoder_step) * self._encoder_step,
            velocity=velocity,
            load=simulation.duty.copy(),
            age=self._age,
            stale=self._stale,
            imu=self._read_imu(),
            imu_interval=1 / self._rate,
            markers=self._camera.read(self._tick) if self._camera else None,
        )

    def write(self, actuation: Actuation, active: Array | None = None) -> None:
        """Send goals and torque limits, and let one tick pass for the `active` simulations, by index, or for all."""
        simulation = self._simulation
        if actuation.effort is not None or self._is_softened:
            simulation.soften(1.0 if actuation.effort is None else actuation.effort)
            self._is_softened = actuation.effort is not None
        slot = self._tick + _SETTLE_TICKS
        self._sent.time[:, slot] = simulation.time
        self._sent.goal[:, slot] = actuation.goal
        self._tick += 1
        for _ in range(self._steps_per_tick):
            simulation.step(self._sent, active)
            if self._imu is not None:
                _low_pass(self._imu, simulation.sensors, self._imu_weight)

    def _read_imu(self) -> Array | None:
        if self._imu is None:
            return None
        sample = self._imu.copy()
        if self._errors.gyro is not None:
            sample[:, :3] += self._errors.gyro[self._tick]
        return sample


@njit()
def _low_pass(state: Array, signal: Array, weight: Array) -> None:
    """Move each row of `state` towards the first columns of `signal`."""
    for row, column in np.ndindex(state.shape):
        state[row, column] += weight[row] * (signal[row, column] - state[row, column])


class _Camera:
    """Shows a rig's markers at the camera's own rate, late and with noise. `SensorErrors` explains the arguments."""

    def __init__(self, simulation: Simulation, age: float, noise: Array) -> None:
        robot = simulation.scene.robot
        assert simulation.rigging is not None and robot.camera is not None
        self._rigging = simulation.rigging
        self._noise = noise
        self._period = 1 / robot.rate
        self._frames_per_tick = robot.camera.rate * self._period
        self._age = age
        # MuJoCo's sensors are one step old already.
        self._ticks_late = (age + simulation.per_simulation("camera_lag") - simulation.timestep) / self._period
        self._history = np.zeros((simulation.count, len(noise), noise[0, 0].size))

    def read(self, tick: int) -> Sighting:
        shape = self._noise.shape[1:3]
        self._history[:, tick] = self._rigging.marker_position_in_base.reshape(shape[0], -1)
        is_fresh = tick == 0 or int(tick * self._frames_per_tick) > int((tick - 1) * self._frames_per_tick)
        if is_fresh:
            taken_at = np.clip(tick - self._ticks_late, 0, tick)
            self._frame = interpolate(self._history, taken_at[:, None, None]).reshape(*shape, 3) + self._noise[tick]
            self._arrived_at = tick
        age = self._age + (tick - self._arrived_at) * self._period
        return Sighting(position_in_base=self._frame, age=np.full(shape, age), fresh=np.full(shape, is_fresh))
