"""A batch of simulations that answers as a robot does: coarsely, late, and sometimes not at all."""

from typing import NamedTuple

import numpy as np

from ukemi_control.families import find_family
from ukemi_control.runtime.pipeline import Actuation, Measurement, Pipeline
from ukemi_core.rotations import GRAVITY, up_in_body
from ukemi_core.servos import Readout
from ukemi_core.types import Array, Sighting
from ukemi_sim.jit import njit
from ukemi_sim.physics.playback import interpolate
from ukemi_sim.physics.readings import ReadingQuality
from ukemi_sim.physics.servos import GoalHistory
from ukemi_sim.physics.simulation import Simulation
from ukemi_sim.physics.stepping import Record

GYRO_NOISE = 0.012
"""Standard deviation [rad/s]."""
MARKER_NOISE = 0.00015
"""Standard deviation [m]."""
USUAL_CAMERA_AGE = 0.06
"""Of a frame when it arrives, until a log has shown it [s]."""

_SETTLE_TICKS = 10
_brief = njit(_nrt=False)  # For kernels that take less time than handing the interpreter to another thread would.


class SensorErrors(NamedTuple):
    """How the readings of a run depart from the truth. Whatever is None is exact."""

    read_ages: Array
    """How long before a tick's command each joint is read [s], shape (joints,)."""
    stale: Array | None = None
    """Which joints bring no new reading in each tick, in every simulation alike, shape (ticks, joints)."""
    speed_lag: float = 0.0
    """The time constant by which the reported speeds follow the true ones [s]."""
    gyro: Array | None = None
    """Noise [rad/s], shape (ticks, simulations, 3)."""
    markers: Array | None = None
    """Noise [m], shape (ticks, simulations, markers, 3). A rig without it has no camera."""
    camera_age: float = USUAL_CAMERA_AGE
    """How old a frame is when it arrives [s]."""


def draw_stale(quality: ReadingQuality, ticks: int, random: np.random.Generator) -> Array:
    """Return `SensorErrors.stale` for a run. Its first tick is fresh, as a robot's is."""
    stale = random.random((ticks, len(quality.stale_shares))) < quality.stale_shares
    stale[0] = False
    return stale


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
        readouts = [_readout_of(joint.servo) for joint in robot.joints]
        speed_steps = [readout.speed_step for readout in readouts]
        load_steps = [readout.load_step for readout in readouts]
        self._reported = np.zeros((3, *goal.shape))
        self._nothing_stale = np.zeros(goal.shape[1], dtype=bool)
        self._lagging_speed = np.zeros(goal.shape)
        self._registers = _Registers(
            angle_column=simulation.batch.start_of("qpos") + simulation.scene.qpos,
            speed_column=simulation.batch.start_of("qvel") + simulation.scene.dofs,
            steps=np.array([simulation.servos["tick"][0], speed_steps, load_steps]),
            load_is_duty=np.array([readout.load_is_duty for readout in readouts]),
            ticks_stale=np.zeros(goal.shape[1]),
            servos=simulation.servos,
            encoder_offset=simulation.encoder_offset,
            duty=simulation.duty,
            lagging_speed=self._lagging_speed,
            rate=float(robot.rate),
        )
        self._speed_weight = simulation.timestep / (simulation.timestep + errors.speed_lag)
        self._camera = None if errors.markers is None else _Camera(simulation, errors.camera_age, errors.markers)
        self._is_softened = False
        self._gain: Array | None = None

        # MuJoCo's sensors show the start of the last step, which is already most of a short lag.
        extra_lag = np.maximum(simulation.per_simulation("imu_lag") - simulation.timestep, 0.0)
        self._imu_weight = simulation.timestep / (simulation.timestep + extra_lag)
        self._imu = np.zeros((count, 6)) if robot.imu else None

        slots = count, ticks + _SETTLE_TICKS
        self._sent = GoalHistory(
            np.full(slots, np.inf), np.zeros((*slots, goal.shape[1])), np.ones(slots), np.arange(count)
        )
        imu_columns = 6 if robot.imu else 0
        self._record = Record.empty(count, self._steps_per_tick, qvel=simulation.scene.model.nv, sensors=imu_columns)
        self._first_goal = goal
        self._tick = -_SETTLE_TICKS
        for _ in range(_SETTLE_TICKS):
            self.write(Actuation(goal))

    def hand_to(self, pipeline: Pipeline) -> None:
        """Give a pipeline the goals in force and the true first tilt, which a robot finds by averaging at rest."""
        pipeline.hold(self._first_goal)
        if self._imu is not None:
            pipeline.level(GRAVITY * up_in_body(self._simulation.qpos[:, 3:7]))

    def read(self) -> Measurement:
        """Return what the sensors show in this tick. Call it once between two writes."""
        simulation = self._simulation
        errors = self._errors
        stale = self._nothing_stale if errors.stale is None else errors.stale[self._tick]
        self._reported = self._reported.copy()  # Earlier observations keep theirs.
        age = np.empty(self._reported.shape[1:])
        is_stale = np.empty(age.shape, dtype=bool)
        _report(self._registers, simulation.batch.state, errors.read_ages, stale, self._reported, age, is_stale)
        return Measurement(
            time=self._tick / self._rate,
            position=self._reported[0],
            velocity=self._reported[1],
            load=self._reported[2],
            age=age,
            stale=is_stale,
            imu=self._read_imu(),
            imu_interval=1 / self._rate,
            markers=self._camera.read(self._tick) if self._camera else None,
        )

    def write(self, actuation: Actuation, active: Array | None = None) -> None:
        """Send an actuation, and let one tick pass for the `active` simulations, by index, or for all."""
        simulation = self._simulation
        if actuation.effort is not None or self._is_softened:
            simulation.soften(1.0 if actuation.effort is None else actuation.effort)
            self._is_softened = actuation.effort is not None
        if actuation.gain is not self._gain:
            simulation.set_gains(actuation.gain)
            self._gain = actuation.gain
        slot = self._tick + _SETTLE_TICKS
        self._sent.time[:, slot] = simulation.time
        self._sent.goal[:, slot] = actuation.goal
        self._tick += 1
        simulation.advance(self._sent, simulation.steps_for(active, self._steps_per_tick), self._record)
        _follow_speeds(self._lagging_speed, self._record.qvel, simulation.scene.dofs, self._speed_weight)
        if self._imu is not None:
            _low_pass(self._imu, self._record.sensors, self._imu_weight)

    def go_on(self, errors: SensorErrors) -> None:
        """After the last tick's write, make room for as many ticks again, whose time begins at zero."""
        sent = self._sent
        sent.time[:, :_SETTLE_TICKS] = sent.time[:, -_SETTLE_TICKS:]
        sent.goal[:, :_SETTLE_TICKS] = sent.goal[:, -_SETTLE_TICKS:]
        sent.time[:, _SETTLE_TICKS:] = np.inf
        self._simulation.rewind_schedule()
        self._errors = errors
        self._tick = 0

    def adopt(self, rows: Array, other: "SimulatedRobot", other_rows: Array) -> None:
        """Put some robots of another batch, which is at its first tick, in the place of some of these."""
        self._simulation.adopt(rows, other._simulation, other_rows)
        self._sent.goal[rows] = other._first_goal[other_rows, None]
        self._reported = self._reported.copy()
        self._reported[:, rows] = other._reported[:, other_rows]
        self._lagging_speed[rows] = other._lagging_speed[other_rows]
        self._imu_weight[rows] = other._imu_weight[other_rows]
        if self._imu is not None and other._imu is not None:
            self._imu[rows] = other._imu[other_rows]

    def _read_imu(self) -> Array | None:
        if self._imu is None:
            return None
        sample = self._imu.copy()
        if self._errors.gyro is not None:
            sample[:, :3] += self._errors.gyro[self._tick]
        return sample


def _readout_of(servo: str) -> Readout:
    """A servo that no family drives is taken to report its speed and load exactly."""
    family = find_family(servo)
    return family.readout(servo) if family else Readout(0.0)


class _Registers(NamedTuple):
    """What compiled code needs to read the servos. The first five arrays have a column for each joint."""

    angle_column: Array
    """Where the true angle stands in the batch's state."""
    speed_column: Array
    steps: Array
    """Of angle, speed and load, or zero where one is exact, shape (3, joints)."""
    load_is_duty: Array
    """Otherwise the servo reports its current, so the motor's torque as a share of stall."""
    ticks_stale: Array
    servos: Array
    """As in `Simulation`. So for the next two."""
    encoder_offset: Array
    duty: Array
    lagging_speed: Array
    """[rad/s], shape (simulations, joints)."""
    rate: float
    """[Hz]"""


@_brief
def _report(
    registers: _Registers, state: Array, read_ages: Array, stale: Array, reported: Array, age: Array, is_stale: Array
) -> None:
    """Read every servo once.

    Args:
        registers: Of the batch.
        state: As in `OpenBatch`.
        read_ages: As in `SensorErrors`.
        stale: Which joints bring no new reading, shape (joints,).
        reported: Receives angle, speed and load in their registers' steps, shape (3, simulations, joints).
        age: Receives each reading's age [s], shape (simulations, joints).
        is_stale: Receives `stale` for each simulation.
    """
    for joint in range(len(stale)):
        registers.ticks_stale[joint] = (registers.ticks_stale[joint] + 1) * stale[joint]
        for sim in range(len(state)):
            age[sim, joint] = read_ages[joint] + registers.ticks_stale[joint] / registers.rate
            is_stale[sim, joint] = stale[joint]
            if stale[joint]:
                continue
            servo = registers.servos[sim, joint]
            speed = state[sim, registers.speed_column[joint]]
            angle = state[sim, registers.angle_column[joint]] - registers.encoder_offset[sim, joint]
            load = registers.duty[sim, joint]
            if not registers.load_is_duty[joint]:
                load = (servo.torque_per_duty * load - servo.back_emf * speed) / servo.stall_torque
            values = angle - speed * read_ages[joint], registers.lagging_speed[sim, joint], load
            for quantity, value in enumerate(values):
                step = registers.steps[quantity, joint]
                reported[quantity, sim, joint] = np.rint(value / step) * step if step else value


@_brief
def _follow_speeds(lagging: Array, qvel: Array, dofs: Array, weight: float) -> None:
    """Move the lagging speeds towards those of each step, which have shape (simulations, steps, nv)."""
    for sim in range(len(qvel)):
        for step in range(qvel.shape[1]):
            for joint in range(len(dofs)):
                lagging[sim, joint] += weight * (qvel[sim, step, dofs[joint]] - lagging[sim, joint])


@_brief
def _low_pass(state: Array, signal: Array, weight: Array) -> None:
    """Move each row of `state` towards each step of its signal, which has shape (rows, steps, columns)."""
    for row in range(len(signal)):
        for step in range(signal.shape[1]):
            for column in range(signal.shape[2]):
                state[row, column] += weight[row] * (signal[row, step, column] - state[row, column])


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
