"""Running logged commands in simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ukemi_core import rotations
from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_sim.jit import njit
from ukemi_sim.physics import hand, servos
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.mechanisms import mechanism_model_of
from ukemi_sim.physics.servos import GoalHistory
from ukemi_sim.physics.simulation import Simulation, build_scene, link_inertia
from ukemi_sim.physics.stepping import Record, Replayed


@dataclass(frozen=True, kw_only=True)
class Played:
    """One log as each variant of the dynamics plays it, at the log's own ticks."""

    position: Array
    """Joint angles when each was read [rad], shape (variants, ticks, joints)."""
    history: Array
    """qpos at every physics step, shape (variants, steps, nq)."""
    tilt_error: Array | None
    """Simulated less logged up direction, x and y in the torso's frame, shape (variants, ticks, 2)."""
    distance: Array
    """Advance of the feet [m], shape (variants,)."""
    marker_position_in_base: Array | None = None
    """A rig's markers when the camera last saw each [m], shape (variants, ticks, markers, 3)."""


@dataclass(frozen=True, kw_only=True)
class ServoTrace:
    """What the servos went through in the replay of one log. Arrays have shape (steps, joints)."""

    angle: Array
    """As the encoders show it [rad]."""
    duty: Array
    speed: Array
    """[rad/s]"""
    load: Array
    """The torque that the link puts on the gears [N m]."""


@njit(nogil=True)
def _interpolate(history: Array, fractional_steps: Array, result: Array) -> None:
    last = history.shape[1] - 1
    for variant, tick, column in np.ndindex(result.shape):
        step = min(max(float(fractional_steps[variant, tick, column]), 0.0), float(last))
        index = min(int(step), last - 1)
        before = history[variant, index, column]
        after = history[variant, index + 1, column]
        result[variant, tick, column] = before + (step - index) * (after - before)


def interpolate(history: Array, fractional_steps: Array) -> Array:
    """Sample a history linearly between its physics steps. Beyond its ends it keeps their values.

    Args:
        history: Shape (variants, steps, columns).
        fractional_steps: Where to sample. It has three axes, and broadcasts to (variants, ticks, columns).

    Returns:
        Shape (variants, ticks, columns).
    """
    result = np.empty((len(history), fractional_steps.shape[1], history.shape[2]))
    _interpolate(np.ascontiguousarray(history), np.broadcast_to(fractional_steps, result.shape), result)
    return result


class Playback:
    """Plays logged commands in simulation.

    The joints are open loop from the first sample, and the soft `hand` steadies a floating torso.

    Args:
        logs: Trials that share one model, as `playbacks` groups them.
        free: Whether the torso is left to itself, so that the simulation can fall.
    """

    def __init__(self, logs: Sequence[Trial], free: bool = False) -> None:
        self.logs = logs
        # Only the fall guard brings limbs together. Other people's logs may pass the stops that a robot's file implies.
        has_guard_acted = any(log.effort is not None for log in logs)
        self.scene = build_scene(logs[0].robot, solid_within=np.inf if has_guard_acted else 0.0)
        self.timestep = float(self.scene.model.opt.timestep)
        self.lengths = np.array([int(log.duration / self.timestep) + 1 for log in logs])
        """Physics steps in each log."""
        self.step_times = np.arange(self.lengths.max() + 1) * self.timestep
        self.attitudes = [self._attitude(log) for log in logs]
        """Each log's torso orientation, corrected for how the IMU is mounted; None without one."""
        self._first_qpos = np.array([self.logged_qpos(index, 0) for index in range(len(logs))])
        self.is_pendulum = self.scene.is_pendulum()
        self._targets = None if free else self.hand_targets(self.step_times)
        self.efforts = self._efforts()
        """Each joint's share of its torque limit, shape (steps, logs, joints). None if no log has a softened one."""
        self._stiffness = hand.hand_stiffness(self.scene)
        logged = {"hand_targets": self._targets, "efforts": self.efforts}
        known: dict[str, Any] = {name: values for name, values in logged.items() if values is not None}
        self._replayed = Replayed(hand_stiffness=self._stiffness, **known)

    def logged_qpos(self, index: int, tick: int) -> Array:
        """Return the pose that the log at `index` measured at a tick, placed on the floor, shape (nq,)."""
        attitude = self.attitudes[index]
        orientation = None if attitude is None else attitude[tick]
        return self.scene.place(self.logs[index].position[tick], orientation)

    def begin(self, dynamics: Dynamics) -> tuple[Simulation, Array]:
        """Start a simulation at each log's first sample, for each variant.

        Args:
            dynamics: The variants.

        Returns:
            The batch of simulations, ordered by log and then by variant, and the index of each one's log.
        """
        robots = [log.robot for log in self.logs]
        voltages = [log.voltage for log in self.logs]
        simulation = Simulation(self.scene, dynamics, robots, voltages)
        source = np.repeat(np.arange(len(self.logs)), dynamics.count)
        first_velocity = np.array([log.velocity[0] for log in self.logs])
        simulation.start(self._first_qpos[source], first_velocity[source])
        if self.scene.floating and simulation.encoder_offset.any():  # Wrong zeros make the legs longer or shorter.
            for qpos in simulation.qpos:
                qpos[2] = self.scene.place(qpos[self.scene.qpos], qpos[3:7])[2]
        return simulation, source

    def steady(self, simulation: Simulation, source: Array, step: int) -> None:
        """Apply the soft hand's torque to the torso for one step, if the logs have an attitude.

        Args:
            simulation: From `begin`.
            source: From `begin`.
            step: The index of the physics step that comes next.
        """
        if self._targets is not None:
            target = self._targets[step]
            hand.steady(simulation.qpos, simulation.qvel, target, source, self._stiffness, simulation.applied_force)

    def play(self, dynamics: Dynamics, shortcut: bool = False, until: Array | None = None) -> list[Played]:
        """Play every log with every variant.

        Args:
            dynamics: The variants.
            shortcut: Whether a plain pendulum is integrated without MuJoCo. A fit needs tens of thousands of replays.
            until: When each replay may stop [s], shape (logs, variants). By default it runs to its log's end.

        Returns:
            A result for each log.
        """
        if shortcut and self.is_pendulum:
            return self._sample_all(*self._swing(dynamics), dynamics)
        simulation, source = self.begin(dynamics)
        steps = self.lengths[source]
        if until is not None:
            steps = np.minimum(steps, (until.ravel() / self.timestep).astype(np.int64) + 1)
        history, distance, _ = self._simulate(simulation, source, steps, sensors=3 * len(self.scene.markers))
        return self._sample_all(history, distance, dynamics)

    def fell(self, played: Played) -> Array:
        """Tell for each variant whether it went down. One that began lying has fallen only if it also ends so."""
        variants, steps, nq = played.history.shape
        is_down = (
            mechanism_model_of(self.scene.robot).has_fallen(played.history.reshape(-1, nq)).reshape(variants, steps)
        )
        return np.where(is_down[:, 0], is_down[:, -1], is_down.any(axis=1))

    def trace(self, dynamics: Dynamics) -> tuple[list[Played], list[ServoTrace]]:
        """Do as `play` does in MuJoCo for one variant of a robot that is no rig, and tell what its servos met."""
        scene = self.scene
        simulation, source = self.begin(dynamics)
        columns = {"qvel": scene.model.nv, "sensors": scene.model.nsensordata, "duty": len(scene.dofs)}
        history, distance, record = self._simulate(simulation, source, self.lengths[source], **columns)
        traces = [
            ServoTrace(
                angle=history[log, 1 : end + 1][:, scene.qpos],
                duty=record.duty[log, :end],
                speed=record.qvel[log, :end][:, scene.dofs],
                load=simulation.load_in(record.sensors[log, :end]),
            )
            for log, end in enumerate(self.lengths)
        ]
        return self._sample_all(history, distance, dynamics), traces

    def _sample_all(self, history: Array, distance: Array, dynamics: Dynamics) -> list[Played]:
        histories = np.split(history, len(self.logs))
        distances = np.split(distance, len(self.logs))
        return [self._sample(index, histories[index], distances[index], dynamics) for index in range(len(self.logs))]

    def _simulate(
        self, simulation: Simulation, source: Array, steps: Array, **columns: int
    ) -> tuple[Array, Array, Record]:
        """Play the logs in MuJoCo, from what `begin` returned, for each simulation's number of `steps`.

        `columns` says what the record holds besides qpos.

        Returns:
            The history, shape (simulations, steps, nq + 3 markers): qpos as the encoders show it, and then any markers'
            positions [m]. Also the advance of the feet [m], shape (simulations,), and the record.
        """
        nq = self.scene.model.nq
        markers = 3 * len(self.scene.markers)
        start = simulation.forward_position()
        history = np.empty((simulation.count, len(self.step_times), nq + markers))
        history[:, 0, :nq] = simulation.qpos
        record = Record.empty(simulation.count, len(self.step_times) - 1, qpos=nq, **columns)
        simulation.advance(self.commands(source), steps, record, self._replayed)
        history[:, 1:, :nq] = record.qpos
        # A step's sensors are those from before it. The last also stand in for the end.
        history[:, :-1, nq:] = record.sensors[..., :markers]
        history[:, -1, nq:] = history[:, -2, nq:]
        for own, last in zip(history, steps, strict=True):
            own[last + 1 :] = own[last]
        history[:, :, self.scene.qpos] -= simulation.encoder_offset[:, None]
        return history, simulation.forward_position() - start, record

    def _swing(self, dynamics: Dynamics) -> tuple[Array, Array]:
        """Do as `_simulate` does for a plain pendulum, without MuJoCo."""
        logs = self.logs
        nominal_inertia = link_inertia(self.scene)
        figures, tables = servos.servo_figures([log.robot for log in logs], [log.voltage for log in logs], dynamics)
        servos.limit_damping(figures, nominal_inertia, self.timestep)

        model = self.scene.model
        mass = model.body_mass[1] * dynamics["mass"]
        nominal_height = model.body_ipos[1, 2]  # Of the centre of mass over the axis, so negative.
        height = nominal_height + dynamics["centre_of_mass_z"]
        inertia = nominal_inertia[0] * dynamics["mass"] + mass * (height**2 - nominal_height**2)
        level_torque = mass * height * model.opt.gravity[2]

        source = np.repeat(np.arange(len(logs)), dynamics.count)
        variants = np.column_stack([inertia, level_torque, dynamics["delay"], dynamics["encoder_offset"]])
        first_states = np.array([[log.position[0, 0], log.velocity[0, 0]] for log in logs])
        benches = np.hstack([np.tile(variants, (len(logs), 1)), first_states[source]])
        history = np.empty((len(source), len(self.step_times)))
        servos.swing(figures.ravel(), tables, self.commands(source), benches, self.timestep, history)
        return history[..., None], np.zeros(len(source))

    def _sample(self, index: int, history: Array, distance: Array, dynamics: Dynamics) -> Played:
        """Read one log's history at the moments when the robot's sensors were read."""
        log = self.logs[index]
        qpos_history, marker_history = np.split(history, [self.scene.model.nq], axis=2)
        tick_steps = log.time[None, :, None] / self.timestep
        position = interpolate(qpos_history[:, :, self.scene.qpos], tick_steps - log.age / self.timestep)

        tilt_error = None
        attitude = self.attitudes[index]
        if attitude is not None:
            imu_steps = tick_steps - dynamics["imu_lag"][:, None, None] / self.timestep
            simulated_attitude = interpolate(qpos_history[:, :, 3:7], imu_steps)
            tilt_error = (rotations.up_in_body(simulated_attitude) - rotations.up_in_body(attitude))[..., :2]

        markers = None
        if log.markers is not None:
            ages = np.repeat(log.markers.age, 3, axis=1) + dynamics["camera_lag"][:, None, None]
            coordinates = interpolate(marker_history, tick_steps - ages / self.timestep)
            markers = coordinates.reshape(len(history), len(log.time), -1, 3)

        return Played(
            position=position,
            history=qpos_history,
            tilt_error=tilt_error,
            distance=distance,
            marker_position_in_base=markers,
        )

    def commands(self, source: Array) -> GoalHistory:
        """Return the logs' commands, padded to the length of the longest. `source` is each simulation's log."""
        shape = (len(self.logs), max(len(log.time) for log in self.logs))
        time = np.full(shape, np.inf)
        goal = np.zeros((*shape, len(self.scene.dofs)))
        enabled = np.zeros(shape)
        for index, log in enumerate(self.logs):
            ticks = len(log.time)
            time[index, :ticks] = log.time
            goal[index, :ticks] = log.goal
            enabled[index, :ticks] = log.torque_enabled
        return GoalHistory(time, goal, enabled, source)

    def _efforts(self) -> Array | None:
        if all(log.effort is None for log in self.logs):
            return None
        efforts = np.ones((len(self.step_times), len(self.logs), len(self.scene.dofs)))
        for index, log in enumerate(self.logs):
            if log.effort is not None:
                latest_ticks = np.searchsorted(log.time, self.step_times, "right") - 1
                efforts[:, index] = log.effort[latest_ticks]
        return efforts

    def _attitude(self, log: Trial) -> Array | None:
        logged = log.orientation_torso_in_world
        if logged is None or not self.scene.floating:
            return None
        return rotations.multiply(logged, hand.imu_mounting(self.scene, log.position[0], logged[0]))

    def hand_targets(self, times: Array) -> Array | None:
        """Return orientation and angular velocity at times [s], shape (times, logs, 7), or None if a log lacks them."""
        targets = []
        for log, attitude in zip(self.logs, self.attitudes, strict=True):
            if attitude is None or log.angular_velocity_in_torso is None:
                return None
            columns = np.hstack([attitude, log.angular_velocity_in_torso]).T
            targets.append([np.interp(times, log.time, column) for column in columns])
        return np.ascontiguousarray(np.transpose(targets, (2, 0, 1)))


def playbacks(logs: Sequence[Trial], free: bool = False) -> list[Playback]:
    """Gather logs into as few playbacks as their models allow. `Playback` explains `free`."""
    groups: dict[tuple, list[Trial]] = {}
    for log in logs:
        robot = log.robot
        servo_models = tuple(joint.servo for joint in robot.joints)
        model = (robot.model_xml, robot.rate, robot.imu, servo_models, tuple(robot.tendons.values()))
        groups.setdefault(model, []).append(log)
    return [Playback(group, free) for group in groups.values()]
