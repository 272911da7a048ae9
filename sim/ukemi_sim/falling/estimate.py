"""How hard a logged fall was. A robot cannot measure that, so its commands are replayed in the corrected simulator."""

from dataclasses import dataclass, replace
from typing import Any

import mujoco
import numpy as np

from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.falling.impact import Impact
from ukemi_sim.falling.landing import DURATION, holding
from ukemi_sim.falling.tryout import Candidates, Tried, try_out
from ukemi_sim.falling.world import PENDING, Moments, World
from ukemi_sim.physics.hand import imu_mounting
from ukemi_sim.physics.scene import FLOOR, Scene

_REPLAYS = 48
_KEPT = 8
_SPIN_ERROR = 0.4  # rad/s
_LAST_OF_PUSH = 0.5, 0.06  # At most, as a share of the weight and in seconds: nothing measures a push.
_TOUCHING = 0.002  # m
_RUN_UP = 0.6  # So long before free fall is noticed, the robot is taken to be at rest [s].
_LANDED = 0.8 * rotations.GRAVITY  # The accelerometer reads more in two ticks running.


@dataclass(frozen=True, kw_only=True)
class Replayed:
    """One way of falling from the moment at which the fall was noticed."""

    peaks: Array
    """Impulse [N s], head acceleration [m/s²] and torque [N m] of each replay that was kept, shape (3, replays)."""
    impact: Impact
    """Of the closest replay, in the window that begins at each step."""
    qpos: Array
    """Of that replay at the end of each tick, shape (ticks, nq)."""
    contacts: list[tuple[float, tuple[str, ...]]]
    """When [s] which of the model's bodies first touched the floor in it."""

    @property
    def typical(self) -> Impact:
        """The median over the replays of each peak."""
        return Impact(*np.median(self.peaks, axis=1).tolist())


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """How hard a logged fall was, estimated by replaying it on the planner's hard floor. Nothing here is measured."""

    logged: Replayed
    """The replays of the commands in the log."""
    holding: Replayed
    """The replays of the same fall, if the robot had held its pose."""
    scene: Scene
    """The simulated robot, to which the replays' `qpos` belong."""
    start: float
    """When in the log the fall was noticed, or else its drop [s]."""
    mismatch: float
    """Root mean square angle between the closest replay's tilt and the logged one [rad]."""

    def describe(self) -> dict[str, str]:
        """Describe the median peaks for a table.

        Returns:
            The impulse, the head's acceleration and the torque as text, by heading. Each also gives its share of the
            peak when holding the pose.
        """
        logged = self.logged.typical
        held = self.holding.typical
        return {
            "estimated impulse": f"{logged.impulse:.2f} N s ({logged.impulse / held.impulse:.0%})",
            "estimated head": f"{logged.head / rotations.GRAVITY:.1f} g ({logged.head / held.head:.0%})",
            "estimated torque": f"{logged.torque:.1f} N m ({logged.torque / held.torque:.0%})",
        }

    def to_json(self) -> dict[str, Any]:
        """Describe the estimate as `--json` prints it.

        Returns:
            The median peaks of `impulse` [N s], `head` [m/s²] and `torque` [N m], the same under `holding`, the
            `mismatch`, and the `contacts` with the floor.
        """
        return {
            "estimated": True,
            **self.logged.typical._asdict(),
            "holding": self.holding.typical._asdict(),
            "mismatch": self.mismatch,
            "contacts": [{"time": time, "bodies": bodies} for time, bodies in self.logged.contacts],
        }


def can_estimate(trial: Trial) -> bool:
    """Tell whether a log has a fall, and what its replay needs."""
    return bool(trial.fell and trial.robot.fall and trial.robot.biped and trial.orientation_torso_in_world is not None)


def estimate_impact(trial: Trial, bias: Bias | None = None) -> Estimate:
    """Estimate how hard a logged fall was, by replaying its commands in the simulator.

    The fall is replayed on 48 simulated robots, and the 8 that move most like the log are kept. The result is the same
    each time.

    Args:
        trial: A biped's trial with a fall or a drop.
        bias: The robot's bias. Without one, the simulated robots are drawn from the prior.

    Returns:
        The impacts of that fall, and of the same fall if the robot had held its pose.

    Raises:
        InputError: The trial has no fall, its robot has no IMU or `[fall]` table, or the bias does not fit it.
    """
    fall = trial.event("drop") or trial.event("fall")
    logged_orientation = trial.orientation_torso_in_world
    if fall is None or logged_orientation is None or not can_estimate(trial):
        raise InputError(f"{trial.path} has no fall, or its robot no IMU or [fall] table, so there is no estimate.")
    robot = trial.robot
    random = np.random.default_rng(0)
    belief = (bias or Bias.prior(robot)).model_copy(update={"voltage": trial.voltage})
    belief.check_fits(robot)
    world = World(robot, belief, random)
    attitude = rotations.multiply(
        logged_orientation, imu_mounting(world.scene, trial.position[0], logged_orientation[0])
    )
    tick = max(1, int(np.abs(trial.time - fall.time).argmin()))
    moments = _moments(world, trial, tick, attitude[tick], random)
    duration = DURATION * world.pace
    if fall.kind == "drop":
        moments = _in_the_air(moments, trial, tick, attitude, random)

    effort = np.ones(trial.goal.shape) if trial.effort is None else trial.effort
    commands = np.stack([trial.goal[tick:], effort[tick:]], axis=1)
    times = trial.time[tick:] - trial.time[tick] + 1 / robot.rate
    # One tick after the log's end, the last goals stay and the effort falls to zero.
    release_time = times[-1] + 1 / robot.rate
    release = commands[-1:] * [[1], [0]]
    released = Candidates(np.append(times, release_time)[None], np.vstack([commands, release])[None])
    tried = try_out(world, moments, released, duration)

    # The tick that follows a command shows its effect.
    compared_ticks = min(len(times) - 1, tried.qpos.shape[2])
    qpos = tried.qpos[0, :, :compared_ticks]
    later = slice(tick + 1, tick + 1 + compared_ticks)
    tilt_squares = rotations.tilt_between(qpos[..., 3:7], attitude[later]) ** 2
    joint_squares = ((qpos[..., world.scene.qpos] - trial.position[later]) ** 2).mean(axis=2)
    tilt_error = np.sqrt(tilt_squares.sum(axis=1) / max(compared_ticks, 1))
    joint_error = np.sqrt(joint_squares.sum(axis=1) / max(compared_ticks, 1))
    kept = np.argsort(tilt_error + joint_error, kind="stable")[:_KEPT]
    held = try_out(world, moments[kept], holding(world), duration)
    return Estimate(
        logged=_replayed(world, tried, kept),
        holding=_replayed(world, held, np.arange(_KEPT)),
        scene=world.scene,
        start=fall.time,
        mismatch=float(tilt_error[kept[0]]),
    )


def _moments(world: World, trial: Trial, tick: int, attitude: Array, random: np.random.Generator) -> Moments:
    """Return states that agree with one tick of a log. Whatever touches the floor is taken to stand still."""
    assert trial.angular_velocity_in_torso is not None
    scene = world.scene
    model = world.scene.model
    data = mujoco.MjData(world.scene.model)
    speed = (trial.position[tick] - trial.position[tick - 1]) / (trial.time[tick] - trial.time[tick - 1])
    data.qpos[:] = scene.place(trial.position[tick] + speed * trial.age[tick], attitude)
    mujoco.mj_forward(model, data)
    geoms = np.flatnonzero(model.geom_bodyid)
    line = np.zeros(6)
    jacobian = np.zeros((3, model.nv))
    lowest = geoms[_heights(model, data, geoms).argmin()]
    mujoco.mj_geomDistance(model, data, model.geom(FLOOR).id, lowest, np.inf, line)
    mujoco.mj_jac(model, data, jacobian, None, line[3:], model.geom_bodyid[lowest])
    qvel = np.zeros((_REPLAYS, model.nv))
    qvel[:, scene.dofs] = speed
    qvel[:, 3:6] = trial.angular_velocity_in_torso[tick] + random.normal(0, _SPIN_ERROR, (_REPLAYS, 3))
    qvel[:, :3] = -qvel @ jacobian.T
    goals = trial.goal[np.maximum(np.arange(tick - PENDING, tick), 0)]
    moments = Moments.at(np.arange(_REPLAYS), np.tile(data.qpos, (_REPLAYS, 1)), qvel, goals)
    force, lasting = random.uniform(0, _LAST_OF_PUSH, (_REPLAYS, 2)).T
    along = qvel[:, :2] / (np.linalg.norm(qvel[:, :2], axis=1, keepdims=True) + 1e-9)
    pushed = np.arange(_REPLAYS) % 2
    return replace(moments, force=along * (force * world.mass * rotations.GRAVITY)[:, None], push_left=lasting * pushed)


def _in_the_air(moments: Moments, trial: Trial, tick: int, attitude: Array, random: np.random.Generator) -> Moments:
    """Give moments the velocity that the accelerometer adds up to, and the height from which they land when it did."""
    felt = trial.acceleration_in_torso
    assert felt is not None
    before = slice(int(np.searchsorted(trial.time, trial.time[tick] - _RUN_UP)), tick + 1)
    acceleration = rotations.rotate(attitude[before], felt[before]) - [0, 0, rotations.GRAVITY]
    qpos = moments.qpos.copy()
    qvel = moments.qvel.copy()
    qvel[:, :3] = np.trapezoid(acceleration, trial.time[before], axis=0)
    heavy = np.append(np.linalg.norm(felt[tick:], axis=1) > _LANDED, [True, True])
    landed = min(tick + int((heavy[:-1] & heavy[1:]).argmax()), len(trial.time) - 1)
    flight = (trial.time[landed] - trial.time[tick] - random.uniform(0, 1.5, len(qpos)) / trial.robot.rate).clip(0)
    qpos[:, 2] += np.maximum(rotations.GRAVITY * flight**2 / 2 - qvel[:, 2] * flight, 0.0)
    return replace(moments, qpos=qpos, qvel=qvel, push_left=np.zeros(len(qpos)))


def _heights(model: mujoco.MjModel, data: mujoco.MjData, geoms: Array) -> Array:
    return np.array([mujoco.mj_geomDistance(model, data, model.geom(FLOOR).id, geom, np.inf, None) for geom in geoms])


def _replayed(world: World, tried: Tried, kept: Array) -> Replayed:
    model = world.scene.model
    data = mujoco.MjData(world.scene.model)
    qpos = tried.qpos[0, kept[0]]
    geoms = np.flatnonzero(model.geom_bodyid)
    touched = set[str]()
    contacts = []
    for tick, pose in enumerate(qpos, 1):
        data.qpos[:] = pose
        mujoco.mj_kinematics(model, data)
        down = {model.body(body).name for body in model.geom_bodyid[geoms[_heights(model, data, geoms) < _TOUCHING]]}
        if down - touched:
            contacts.append((round(tick / world.robot.rate, 3), tuple(sorted(down - touched))))
        touched |= down
    impact = Impact(*(values[0, kept[0]] for values in tried.impact))
    return Replayed(
        peaks=np.array(tried.impact.peak(), dtype=float)[:, 0, kept], impact=impact, qpos=qpos, contacts=contacts
    )
