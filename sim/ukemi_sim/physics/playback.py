"""Running logged commands in simulation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ukemi_core import rotations
from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_sim.jit import njit
from ukemi_sim.physics import hand, servos
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.servos import Schedule
from ukemi_sim.physics.simulation import Simulation, build_scene, link_inertia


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


@njit()
def _interpolate(history: Array, place: Array, result: Array) -> None:
    last = history.shape[1] - 1
    for variant, tick, column in np.ndindex(result.shape):
        step = min(max(float(place[variant, tick, column]), 0.0), float(last))
        index = min(int(step), last - 1)
        before, after = history[variant, index, column], history[variant, index + 1, column]
        result[variant, tick, column] = before + (step - index) * (after - before)


def interpolate(history: Array, place: Array) -> Array:
    """Sample `history`, shape (variants, steps, columns), at fractional steps that broadcast to the result."""
    result = np.empty((len(history), place.shape[1], history.shape[2]))
    _interpolate(np.ascontiguousarray(history), np.broadcast_to(place, result.shape), result)
    return result


class Playback:
    """Plays logs that share one model. The joints are open loop from the first sample; a hand steadies the torso."""

    def __init__(self, logs: Sequence[Trial]) -> None:
        self.logs = logs
        self.scene = scene = build_scene(logs[0].robot)
        self.timestep = float(scene.model.opt.timestep)
        self.lengths = np.array([int(log.duration / self.timestep) + 1 for log in logs])
        """Physics steps in each log."""
        self.step_times = np.arange(self.lengths.max() + 1) * self.timestep
        self.attitudes = [self._attitude(log) for log in logs]
        """Each log's torso orientation, corrected for how the IMU is mounted; None without one."""
        self._starts = np.array(
            [
                scene.place(log.position[0], None if attitude is None else attitude[0])
                for log, attitude in zip(logs, self.attitudes, strict=True)
            ]
        )
        self.is_pendulum = scene.is_pendulum()
        self._targets = self._hand_targets()
        self.efforts = self._efforts()
        """Each joint's share of its torque limit, shape (steps, logs, joints). None if no log has a softened one."""
        self._stiffness = hand.hand_stiffness(scene)

    def begin(self, dynamics: Dynamics) -> tuple[Simulation, Array]:
        """Return simulations at the logs' first samples, and the log that each belongs to."""
        logs = self.logs
        simulation = Simulation(self.scene, dynamics, [log.robot for log in logs], [log.voltage for log in logs])
        source = np.repeat(np.arange(len(logs)), dynamics.count)
        simulation.start(self._starts[source], np.array([log.velocity[0] for log in logs])[source])
        return simulation, source

    def steady(self, simulation: Simulation, source: Array, step: int) -> None:
        """Apply the soft torque on the torso for one step."""
        if self._targets is not None:
            target = self._targets[step]
            hand.steady(simulation.qpos, simulation.qvel, target, source, self._stiffness, simulation.applied_force)

    def play(self, dynamics: Dynamics, shortcut: bool = False) -> list[Played]:
        """Play every log with every variant.

        With `shortcut`, a plain pendulum is integrated without MuJoCo. A fit needs tens of thousands of replays.
        """
        history, distance = (self._swing if shortcut and self.is_pendulum else self._simulate)(dynamics)
        parts = zip(np.split(history, len(self.logs)), np.split(distance, len(self.logs)), strict=True)
        return [self._sample(index, *part, dynamics) for index, part in enumerate(parts)]

    def _simulate(self, dynamics: Dynamics) -> tuple[Array, Array]:
        """Return qpos as the encoders show it and any markers, shape (simulations, steps, columns), and the advance."""
        simulation, source = self.begin(dynamics)
        schedule = self._schedule(source)
        start = simulation.forward_position()
        nq, rigging = self.scene.model.nq, simulation.rigging
        history = np.empty((simulation.count, len(self.step_times), nq + 3 * len(self.scene.markers)))
        history[:, 0, :nq] = simulation.qpos
        active, endings = None, set(self.lengths.tolist())
        for step in range(len(self.step_times) - 1):
            if step in endings:
                active = np.flatnonzero(self.lengths[source] > step)
            self.steady(simulation, source, step)
            if self.efforts is not None:
                simulation.soften(self.efforts[step, source])
            simulation.step(schedule, active)
            history[:, step + 1, :nq] = simulation.qpos
            if rigging:
                history[:, step : step + 2, nq:] = rigging.marker_position_in_base.reshape(simulation.count, 1, -1)
        history[:, :, self.scene.qpos] -= simulation.encoder_offset[:, None, None]
        return history, simulation.forward_position() - start

    def _swing(self, dynamics: Dynamics) -> tuple[Array, Array]:
        logs, link = self.logs, link_inertia(self.scene)
        figures, tables = servos.servo_figures([log.robot for log in logs], [log.voltage for log in logs], dynamics)
        servos.limit_damping(figures, link, self.timestep)
        source = np.repeat(np.arange(len(logs)), dynamics.count)
        model = self.scene.model
        mass, height = model.body_mass[1] * dynamics["mass"], model.body_ipos[1, 2] + dynamics["centre_of_mass_z"]
        inertia = link[0] * dynamics["mass"] + mass * (height**2 - model.body_ipos[1, 2] ** 2)
        weight = mass * height * model.opt.gravity[2]
        variants = np.column_stack([inertia, weight, dynamics["delay"], dynamics["encoder_offset"]])
        first = np.array([[log.position[0, 0], log.velocity[0, 0]] for log in logs])
        benches = np.hstack([np.tile(variants, (len(logs), 1)), first[source]])
        history = np.empty((len(source), len(self.step_times)))
        servos.swing(figures.ravel(), tables, self._schedule(source), benches, self.timestep, history)
        return history[..., None], np.zeros(len(source))

    def _sample(self, index: int, history: Array, distance: Array, dynamics: Dynamics) -> Played:
        log, attitude, imu_lag = self.logs[index], self.attitudes[index], dynamics["imu_lag"]
        history, places = np.split(history, [self.scene.model.nq], axis=2)
        ticks = log.time[None, :, None] / self.timestep
        tilt_error = None
        if attitude is not None:
            seen = interpolate(history[:, :, 3:7], ticks - imu_lag[:, None, None] / self.timestep)
            tilt_error = (rotations.up_in_body(seen) - rotations.up_in_body(attitude))[..., :2]
        position = interpolate(history[:, :, self.scene.qpos], ticks - log.age / self.timestep)
        markers = None
        if log.markers is not None:
            ages = np.repeat(log.markers.age, 3, axis=1) + dynamics["camera_lag"][:, None, None]
            markers = interpolate(places, ticks - ages / self.timestep).reshape(len(history), len(log.time), -1, 3)
        return Played(
            position=position,
            history=history,
            tilt_error=tilt_error,
            distance=distance,
            marker_position_in_base=markers,
        )

    def _schedule(self, source: Array) -> Schedule:
        shape = len(self.logs), max(len(log.time) for log in self.logs)
        schedule = Schedule(np.full(shape, np.inf), np.zeros((*shape, len(self.scene.dofs))), np.zeros(shape), source)
        for index, log in enumerate(self.logs):
            for target, values in zip(schedule, (log.time, log.goal, log.torque_enabled), strict=False):
                target[index, : len(values)] = values
        return schedule

    def _efforts(self) -> Array | None:
        if all(log.effort is None for log in self.logs):
            return None
        efforts = np.ones((len(self.step_times), len(self.logs), len(self.scene.dofs)))
        for index, log in enumerate(self.logs):
            if log.effort is not None:
                efforts[:, index] = log.effort[np.searchsorted(log.time, self.step_times, "right") - 1]
        return efforts

    def _attitude(self, log: Trial) -> Array | None:
        logged = log.orientation_torso_in_world
        if logged is None or not self.scene.floating:
            return None
        return rotations.multiply(logged, hand.imu_mounting(self.scene, log.position[0], logged[0]))

    def _hand_targets(self) -> Array | None:
        """Return orientation and angular velocity at each step, shape (steps, logs, 7)."""
        targets = []
        for log, attitude in zip(self.logs, self.attitudes, strict=True):
            if attitude is None or log.angular_velocity_in_torso is None:
                return None
            columns = np.hstack([attitude, log.angular_velocity_in_torso]).T
            targets.append([np.interp(self.step_times, log.time, column) for column in columns])
        return np.ascontiguousarray(np.transpose(targets, (2, 0, 1)))


def playbacks(logs: Sequence[Trial]) -> list[Playback]:
    """Gather logs into as few playbacks as their models allow."""
    groups: dict[tuple, list[Trial]] = {}
    for log in logs:
        robot = log.robot
        key = robot.model_xml, robot.rate, robot.imu, *(joint.servo for joint in robot.joints), *robot.tendons.values()
        groups.setdefault(key, []).append(log)
    return [Playback(group) for group in groups.values()]
