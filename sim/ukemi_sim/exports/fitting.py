"""Fitting MuJoCo's own actuators to what a bias does with some logs' goals."""

from collections.abc import Sequence

import mujoco
import numpy as np
from mujoco.batch import Batch

from ukemi_core import rotations
from ukemi_core.links import FramePose
from ukemi_core.trial import Trial
from ukemi_core.types import Array, Progress
from ukemi_sim.exports.actuators import (
    ARMATURE,
    DAMPING,
    DELAY,
    FIELDS,
    FORCE_LIMIT,
    FRICTION,
    KP,
    OFFSET,
    actuator_of,
    set_servos,
)
from ukemi_sim.exports.scene import PlainScene
from ukemi_sim.physics import hand
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.playback import Playback, interpolate
from ukemi_sim.threads import thread_count

ITERATIONS = 6

# How far each of the `FIELDS` is expected to lie from its translation: as a logarithm, but for delay and offset.
_SPREADS = np.array([0.3, 0.3, 0.4, 0.8, 0.4, 0.01, 0.01])
_NUDGE = 0.25  # In spreads. A narrower difference would measure the roughness of friction and contact.
_STEPS = np.array([0.25, 0.5, 1.0, 1.6])  # Shares of a Gauss-Newton step, which are all tried.
_SMALL_ERROR = 0.002  # Errors beyond this count by their size, and not by their square [rad].
_INDEPENDENT_TICKS = 300  # All of a joint's errors count as so many, against the pull towards the translation.


class PlainPlayback:
    """Plays logs' goals in a plain model, with a soft hand on a free torso as `Playback` has.

    Args:
        scene: The model.
        dynamics: Gives its masses, zeros and floor.
        logs: Of the scene's robot, with torque on throughout.
    """

    def __init__(self, scene: PlainScene, dynamics: Dynamics, logs: Sequence[Trial]) -> None:
        self._logs = logs
        names = scene.robot.joint_names
        spec = scene.corrected(dynamics)
        undelayed = np.tile([1.0] * DELAY + [0.0, 0.0], (len(names), 1))
        set_servos(spec, scene.robot, undelayed)
        self._model = model = spec.compile()
        self._actuators = np.array([actuator_of(spec, name).id for name in names])
        self._qpos = np.array([model.joint(name).qposadr[0] for name in names])
        self._dofs = np.array([model.joint(name).dofadr[0] for name in names])
        self._timestep = model.opt.timestep
        self._times = np.arange(0.0, max(log.duration for log in logs) + 2 * self._timestep, self._timestep)

        playback = Playback(logs)
        self._first_qpos = np.tile(model.qpos0, (len(logs), 1))
        self._first_qpos[:, self._qpos] = [log.position[0] for log in logs]
        self._targets: Array | None = None
        if scene.own.floating:
            free = model.joint(model.body_jntadr[scene.torso])
            self._free = int(free.qposadr[0]), int(free.dofadr[0])
            self._first_qpos[:, self._free[0] : self._free[0] + 7] = self._root_poses(scene, playback, dynamics)
            self._targets = self._root_targets(scene, playback)
            self._stiffness = hand.hand_stiffness(scene.own)

    def _root_poses(self, scene: PlainScene, playback: Playback, dynamics: Dynamics) -> Array:
        """Return the free body's first pose in each log, shape (logs, 7)."""
        simulation, _ = playback.begin(dynamics)
        root = FramePose(simulation.qpos[:, :3], simulation.qpos[:, 3:7]).then(scene.root_in_torso)
        data = mujoco.MjData(self._model)
        mujoco.mj_kinematics(self._model, data)
        floor = np.flatnonzero(self._model.geom_type == mujoco.mjtGeom.mjGEOM_PLANE.value)[0]
        return np.hstack([root.position + data.geom_xpos[floor] * [0, 0, 1], root.orientation])

    def _root_targets(self, scene: PlainScene, playback: Playback) -> Array | None:
        """Return the hand's targets for the free body, shape (steps, logs, 7), or None if a log has no attitude."""
        targets = playback.hand_targets(self._times)
        if targets is None:
            return None
        turn = scene.root_in_torso.orientation
        rates = rotations.rotate(rotations.inverse(turn), targets[..., 4:])
        return np.concatenate([rotations.multiply(targets[..., :4], turn), rates], axis=-1)

    def play(self, servos: Array) -> list[Array]:
        """Play every log with every variant.

        Args:
            servos: Shape (logs, variants, joints, `FIELDS`).

        Returns:
            For each log, the joint angles when each was read [rad], shape (variants, ticks, joints).
        """
        variants = servos.shape[1]
        source = np.repeat(np.arange(len(self._logs)), variants)
        batch = self._batch(servos.reshape(len(source), *servos.shape[2:]))
        qpos, qvel, controls, forces = batch.qpos, batch.qvel, batch.ctrl, batch.qfrc_applied
        qpos[:] = self._first_qpos[source]
        qvel[:, self._dofs] = np.array([log.velocity[0] for log in self._logs])[source]
        goals = np.concatenate([self._delayed_goals(*pair) for pair in zip(self._logs, servos, strict=True)])
        history = np.empty(goals.shape)
        for step in range(len(self._times)):
            history[:, step] = qpos[:, self._qpos]
            controls[:, self._actuators] = goals[:, step]
            if self._targets is not None:
                first, dof = self._free
                hand.steady(
                    qpos[:, first:], qvel[:, dof:], self._targets[step], source, self._stiffness, forces[:, dof:]
                )
            batch.step()
        return [
            interpolate(own, (log.time[None, :, None] - log.age) / self._timestep)
            for log, own in zip(self._logs, np.split(history, len(self._logs)), strict=True)
        ]

    def _batch(self, servos: Array) -> Batch:
        batch = Batch(self._model, len(servos), min(thread_count(), len(servos)))
        actuators = self._actuators
        batch.expand("actuator_gainprm")[:, actuators, 0] = servos[..., KP]
        batch.expand("actuator_biasprm")[:, actuators, 0] = servos[..., KP] * servos[..., OFFSET]
        batch.expand("actuator_biasprm")[:, actuators, 1] = -servos[..., KP]
        batch.expand("actuator_forcerange")[:, actuators] = servos[..., FORCE_LIMIT, None] * [-1, 1]
        for name, field in (("dof_damping", DAMPING), ("dof_frictionloss", FRICTION), ("dof_armature", ARMATURE)):
            batch.expand(name)[:, self._dofs] = servos[..., field]
        batch.set_const()
        return batch

    def _delayed_goals(self, log: Trial, servos: Array) -> Array:
        """Return the goals that act in each step, as MuJoCo's delay gives them, shape (variants, steps, joints)."""
        sent = log.goal[np.searchsorted(log.time, self._times + self._timestep / 2, "right") - 1]
        steps = (self._times[None, :, None] - servos[:, None, :, DELAY]) / self._timestep
        return interpolate(np.broadcast_to(sent, (len(servos), *sent.shape)), steps)


def fit_servos(
    playback: PlainPlayback, targets: Sequence[Array], first: Array, iterations: int, progress: Progress
) -> Array:
    """Fit by Gauss-Newton. A joint's error depends mostly on its own servo, so all joints are nudged at once.

    Args:
        playback: Of some logs.
        targets: The angles to come near in each [rad], shape (ticks, joints).
        first: The servos to begin with, and to stay near where the logs tell little. Shape (joints, `FIELDS`).
        iterations: The most that are done.
        progress: Hears of each.

    Returns:
        The servos, shape (joints, `FIELDS`).
    """
    target = np.concatenate(targets)

    def errors_at(points: Array) -> Array:
        """Take points of shape (variants, joints, `FIELDS`) in spreads. Return errors (variants, ticks, joints)."""
        servos = np.broadcast_to(_servos_at(points, first), (len(targets), *points.shape))
        return np.concatenate(playback.play(servos), axis=1) - target

    point = np.zeros(first.shape)
    (errors,) = errors_at(point[None])
    identity = np.eye(len(FIELDS))
    for iteration in range(iterations):
        nudge = _NUDGE * (-1) ** iteration
        slopes = (errors_at(point + nudge * identity[:, None]) - errors) / nudge
        weights = _INDEPENDENT_TICKS / len(errors) / _SMALL_ERROR / np.maximum(np.abs(errors), _SMALL_ERROR)
        normal = np.einsum("atj,tj,btj->jab", slopes, weights, slopes) + identity
        gradient = np.einsum("atj,tj->ja", slopes, weights * errors) + point
        step = -np.linalg.solve(normal, gradient[..., None])[..., 0].clip(-1.5, 1.5)

        points = point + _STEPS[:, None, None] * step
        tried = errors_at(points)
        best = np.abs(tried).mean(axis=(1, 2)).argmin()
        if np.abs(tried[best]).mean() < np.abs(errors).mean():
            point = points[best]
            errors = tried[best]
        progress(f"Fitting MuJoCo's actuators: {np.degrees(np.abs(errors).mean()):.2f}° from the bias")
    return _servos_at(point, first)


def _servos_at(points: Array, first: Array) -> Array:
    change = points * _SPREADS
    servos = np.concatenate(
        [first[:, :DELAY] * np.exp(change[..., :DELAY]), first[:, DELAY:] + change[..., DELAY:]], -1
    )
    servos[..., DELAY] = servos[..., DELAY].clip(0)
    return servos
