"""Trying keyframes in the full simulator, from given moments and without feedback, as the guard runs them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ukemi_control.falling.balance import BalanceState, CapturePointEstimator
from ukemi_control.falling.library import Keyframes, interpolate
from ukemi_control.safety import Limiter
from ukemi_core.types import Array, Observation
from ukemi_sim.falling import impact
from ukemi_sim.falling.impact import Impact
from ukemi_sim.falling.world import PENDING, Moments, World
from ukemi_sim.physics.servos import GoalHistory


class Candidates(NamedTuple):
    """Keyframes of equal number."""

    times: Array
    """[s], shape (candidates, keyframes)."""
    tables: Array
    """Poses [rad] and efforts, shape (candidates, keyframes, 2, joints). A NaN keeps the goal that was in force."""

    @classmethod
    def joined(cls, parts: Sequence["Candidates"]) -> "Candidates":
        """Return several as one."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @classmethod
    def of(cls, keyframes: Keyframes) -> "Candidates":
        """Return one."""
        return cls(np.array([keyframes.times]), keyframes.table()[None])

    @classmethod
    def through(cls, poses: Array, last: Array, times: Array) -> "Candidates":
        """Return some at full effort, through poses of shape (candidates, keyframes - 1, joints) to a common last."""
        poses = np.concatenate([poses, np.broadcast_to(last, poses[:, :1].shape)], axis=1)
        return cls(np.tile(times, (len(poses), 1)), np.stack([poses, np.ones(poses.shape)], axis=2))

    def pick(self, indices: Array | list[int] | slice) -> "Candidates":
        """Return some of them."""
        return Candidates(self.times[indices], self.tables[indices])

    def fields(self) -> dict[str, Any]:
        """Return the first as the fields of `Keyframes`, rounded to what a servo can tell apart."""
        poses, efforts = self.tables[0].swapaxes(0, 1)
        return {
            "times": self.times[0].round(3).tolist(),
            "poses": (poses.round(3) + 0.0).tolist(),
            "efforts": None if (efforts == 1).all() else efforts.round(2).tolist(),
        }


@dataclass(frozen=True, kw_only=True)
class Tried:
    """Arrays have the shape (candidates, moments, ...)."""

    impact: Impact
    """In the window that begins at each step."""
    qpos: Array
    """At the end of each tick, shape (candidates, moments, ticks, nq)."""
    qvel: Array
    """Likewise."""
    drain: Array
    """What the servos draw from the supply then, in stall currents, shape (candidates, moments, ticks)."""


def try_out(world: World, moments: Moments, candidates: Candidates, duration: float) -> Tried:
    """Run every candidate from every moment for some seconds. Torque stays on throughout."""
    robot = world.robot
    copies = len(candidates.times)
    simulation = world.simulation(moments.variant, copies)
    start = moments[np.tile(np.arange(len(moments)), copies)]
    simulation.qpos[:], simulation.qvel[:], simulation.gaps[:] = start.qpos, start.qvel, start.gaps
    count = simulation.count
    ticks = round(duration * robot.rate)
    steps = round(1 / robot.rate / world.step)

    limiter = Limiter(robot, start.goals[:, -1])
    times = np.repeat(np.pad(candidates.times, [(0, 0), (1, 0)]), len(moments), axis=0)
    tables = np.repeat(np.pad(candidates.tables, [(0, 0), (1, 0), (0, 0), (0, 0)], mode="edge"), len(moments), axis=0)
    tables[:, 0, 0] = np.nan
    tables[:, :, 0] = np.where(np.isnan(tables[:, :, 0]), limiter.goal[:, None], tables[:, :, 0])
    planned = [interpolate(times, tables, np.full(count, (tick + 1) / robot.rate)) for tick in range(ticks)]
    goals = np.concatenate([start.goals, np.stack([limiter.apply(one[:, 0]) for one in planned], axis=1)], axis=1)
    sent = np.tile(np.arange(-PENDING, ticks) / robot.rate, (count, 1))
    schedule = GoalHistory(sent, goals, np.ones(sent.shape), np.arange(count))

    first = world.scene.model.sensor(impact.CENTRE_VELOCITY).adr[0]
    sensed = np.empty((count, ticks * steps, 6 + len(robot.joints)), dtype=np.float32)
    qpos = np.empty((count, ticks, world.scene.model.nq))
    qvel = np.empty((count, ticks, world.scene.model.nv))
    drain = np.empty((count, ticks))
    servos = simulation.servos
    for tick in range(ticks):
        simulation.soften(planned[tick][:, 1])
        simulation.applied_force[:, :2] = start.force * (start.push_left > tick / robot.rate + 1e-9)[:, None]
        for step in range(tick * steps, (tick + 1) * steps):
            simulation.step(schedule)
            sensed[:, step, :6], sensed[:, step, 6:] = simulation.sensors[:, first : first + 6], simulation.load()
        qpos[:, tick], qvel[:, tick] = simulation.qpos, simulation.qvel
        opposed = simulation.qvel[:, world.scene.dofs] * servos["back_emf"] / servos["torque_per_duty"]
        drain[:, tick] = np.maximum(simulation.duty * (simulation.duty - opposed), 0.0).sum(axis=1)
    windows = impact.measure(sensed[..., :6], sensed[..., 6:], simulation.mass(), world.step)
    shape = copies, len(moments)
    return Tried(
        impact=Impact(*(values.reshape(*shape, -1) for values in windows)),
        qpos=qpos.reshape(*shape, ticks, -1),
        qvel=qvel.reshape(*shape, ticks, -1),
        drain=drain.reshape(*shape, ticks),
    )


Gauge = Callable[[World, Tried], Array]
"""Reduces runs to a few figures of each, shape (..., candidates, moments). It is pickled, and runs on a worker."""


def gauged(world: World, moments: Moments, candidates: Candidates, duration: float, gauge: Gauge) -> Array:
    """Return a gauge's figures of `try_out`, which the world's workers share by candidates or else by moments."""
    copies = len(candidates.times)
    workers = world.workers
    if copies >= len(moments):
        pieces = [(moments, candidates.pick(own)) for own in workers.cut(copies, len(moments))]
        axis = -2
    else:
        pieces = [(moments[own], candidates) for own in workers.cut(len(moments), copies)]
        axis = -1
    figures = workers.map(_gauge_piece, world, [(*piece, duration, gauge) for piece in pieces])
    return np.ascontiguousarray(np.concatenate(figures, axis=axis))  # The order of a later sum follows the layout.


def _gauge_piece(world: World, piece: tuple[Moments, Candidates, float, Gauge]) -> Array:
    moments, candidates, duration, gauge = piece
    return gauge(world, try_out(world, moments, candidates, duration))


def sways(world: World, tried: Tried, every: int = 1) -> BalanceState:
    """Return what the guard would see at every so many ticks. Arrays have shape (candidates, moments, looks, ...)."""
    balance = CapturePointEstimator(world.robot, world.skeleton)
    seen = []
    qpos, qvel = (values.reshape(-1, *values.shape[2:]) for values in (tried.qpos, tried.qvel))
    unused: Any = dict.fromkeys(("velocity", "load", "age", "stale"))
    for tick in range((qpos.shape[1] - 1) % every, qpos.shape[1], every):
        imu: Any = {"orientation_torso_in_world": qpos[:, tick, 3:7], "angular_velocity_in_torso": qvel[:, tick, 3:6]}
        time = tick / world.robot.rate
        position = qpos[:, tick, world.scene.qpos]
        seen.append(balance.update(Observation(time=time, position=position, **imu, **unused)))
    columns = (np.stack(values, axis=1) for values in zip(*seen, strict=True))
    return BalanceState(*(values.reshape(*tried.qpos.shape[:2], *values.shape[1:]) for values in columns))
