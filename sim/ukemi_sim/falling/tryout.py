"""Trying keyframes in the full simulator, from given moments and without feedback."""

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
from ukemi_sim.physics.stepping import Record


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


class Playout:
    """Simulations that go on from some moments, a tick at a time, under the rest of their pushes.

    Args:
        world: Where.
        moments: From which they begin.
        copies: Of each moment. The batch is copy-major.
        ticks: The most that will be run.
    """

    def __init__(self, world: World, moments: Moments, copies: int, ticks: int) -> None:
        robot = world.robot
        self._world = world
        self.simulation = simulation = world.simulation(moments.variant, copies)
        self.start = start = moments[np.tile(np.arange(len(moments)), copies)]
        simulation.qpos[:] = start.qpos
        simulation.qvel[:] = start.qvel
        simulation.gaps[:] = start.gaps
        self.limiter = Limiter(robot, start.goals[:, -1])
        self.steps_per_tick = round(1 / robot.rate / world.step)
        self._tick = 0

        count = simulation.count
        sent_at = np.tile(np.arange(-PENDING, ticks) / robot.rate, (count, 1))
        sent_at[:, PENDING:] = np.inf
        goals = np.pad(start.goals, [(0, 0), (0, ticks), (0, 0)])
        self._sent = GoalHistory(sent_at, goals, np.ones(sent_at.shape), np.arange(count))
        self._record = Record.empty(count, self.steps_per_tick, sensors=simulation.sensors.shape[1])
        self._sensed = np.zeros((count, ticks * self.steps_per_tick, 6 + len(robot.joints)), dtype=np.float32)

    @property
    def is_pushed(self) -> Array:
        """Whether each robot's push goes on in this tick."""
        return self.start.push_left > self._tick / self._world.robot.rate + 1e-9

    def advance(self, goal: Array, effort: Array, active: Array | None = None) -> None:
        """Send goals [rad] and shares of the torque limits, and let a tick pass for the `active` simulations or all."""
        simulation = self.simulation
        self._sent.time[:, PENDING + self._tick] = self._tick / self._world.robot.rate
        self._sent.goal[:, PENDING + self._tick] = self.limiter.apply(goal)
        simulation.soften(effort)
        simulation.applied_force[:, :2] = self.start.force * self.is_pushed[:, None]
        first = self._world.scene.model.sensor(impact.CENTRE_VELOCITY).adr[0]
        steps = slice(self._tick * self.steps_per_tick, (self._tick + 1) * self.steps_per_tick)
        simulation.advance(self._sent, simulation.steps_for(active, self.steps_per_tick), self._record)
        self._sensed[:, steps, :6] = self._record.sensors[..., first : first + 6]
        self._sensed[:, steps, 6:] = simulation.load_in(self._record.sensors)
        self._record.sensors[:] = self._record.sensors[:, -1:]  # They stay for a simulation that stops.
        self._tick += 1

    def impact(self) -> Impact:
        """Return the impact in the window that begins at each step, shape (simulations, windows)."""
        return impact.measure(self._sensed[..., :6], self._sensed[..., 6:], self.simulation.mass(), self._world.step)


def try_out(world: World, moments: Moments, candidates: Candidates, duration: float) -> Tried:
    """Run every candidate from every moment for some seconds. Torque stays on throughout."""
    robot = world.robot
    copies = len(candidates.times)
    ticks = round(duration * robot.rate)
    playout = Playout(world, moments, copies, ticks)
    simulation = playout.simulation
    count = simulation.count

    times = np.repeat(np.pad(candidates.times, [(0, 0), (1, 0)]), len(moments), axis=0)
    tables = np.repeat(np.pad(candidates.tables, [(0, 0), (1, 0), (0, 0), (0, 0)], mode="edge"), len(moments), axis=0)
    tables[:, 0, 0] = np.nan
    tables[:, :, 0] = np.where(np.isnan(tables[:, :, 0]), playout.limiter.goal[:, None], tables[:, :, 0])

    qpos = np.empty((count, ticks, world.scene.model.nq))
    qvel = np.empty((count, ticks, world.scene.model.nv))
    drain = np.empty((count, ticks))
    servos = simulation.servos
    for tick in range(ticks):
        planned = interpolate(times, tables, np.full(count, (tick + 1) / robot.rate))
        playout.advance(planned[:, 0], planned[:, 1])
        qpos[:, tick] = simulation.qpos
        qvel[:, tick] = simulation.qvel
        opposed = simulation.qvel[:, world.scene.dofs] * servos["back_emf"] / servos["torque_per_duty"]
        drain[:, tick] = np.maximum(simulation.duty * (simulation.duty - opposed), 0.0).sum(axis=1)
    shape = copies, len(moments)
    return Tried(
        impact=Impact(*(values.reshape(*shape, -1) for values in playout.impact())),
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
