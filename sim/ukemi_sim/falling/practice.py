"""Practising a reflex: episodes from the moments at which the guard acted, and what each of their ticks costs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ukemi_control.falling.balance import BalanceState, CapturePointEstimator
from ukemi_control.falling.guard import HANDBACK_TIME, plans_share
from ukemi_control.falling.library import FallPlan
from ukemi_control.falling.reflexes import ReflexState, respond
from ukemi_control.falling.selection import KeyframeTables, PlanSelector
from ukemi_control.safety import has_fallen
from ukemi_core import rotations
from ukemi_core.types import Array, Observation
from ukemi_sim.falling.landing import DURATION, Landing
from ukemi_sim.falling.tryout import Playout
from ukemi_sim.falling.world import Moments, World
from ukemi_sim.optimisers.episodes import Episodes
from ukemi_sim.physics.dynamics import drive_trains
from ukemi_sim.physics.simulated_robot import GYRO_NOISE

_TILT_ERROR = math.radians(1.5)  # Of the estimated attitude about each axis, throughout an episode.
_EFFORT_PRICE = 0.02  # Of a second at actions of the size 1.

_WEIGHTS = np.array([1.0, 0.9, 0.3])  # Of impulse, head and torque, each over its median when the pose is held.
_NORM = 8  # Over time. Unlike the peak alone, it tells of the second hardest blow too.
_NEARLY_WORSE = np.array([0.6, 0.6, 0.85])  # From these shares of what holding gives in the same fall, more is charged.
_SAFE_MARGIN = -0.1  # A catch pays for each second in which the capture point lies further out.
_MARGIN_PRICE = 1.0


class Sensors:
    """What the guard sees of a playout: joints as they were a moment ago, a noisy gyro and a slightly wrong tilt."""

    def __init__(self, world: World, playout: Playout, random: np.random.Generator) -> None:
        self._world = world
        self._simulation = playout.simulation
        self._random = random
        count = playout.simulation.count
        self._tilt_error = rotations.from_rotation_vector(random.normal(0, _TILT_ERROR, (count, 3)))
        self._balance = CapturePointEstimator(world.robot, world.skeleton)
        self._last_speed = self._simulation.qvel[:, world.scene.dofs].copy()
        self.read(-1 / world.robot.rate, rewound=1 / world.robot.rate)

    def read(self, time: float, rewound: float = 0.0) -> tuple[Observation, BalanceState]:
        """Return the observation at a time [s], and the balance. The joints may be `rewound` by some more seconds."""
        simulation = self._simulation
        speed = simulation.qvel[:, self._world.scene.dofs]
        spin = simulation.sensors[:, :3] if time > 0 else simulation.qvel[:, 3:6]
        unused: Any = dict.fromkeys(("load", "age", "stale"))
        observation = Observation(
            time=time,
            position=simulation.position() - speed * (self._world.read_ages + rewound),
            velocity=(speed + self._last_speed) / 2,
            orientation_torso_in_world=rotations.multiply(simulation.qpos[:, 3:7], self._tilt_error),
            angular_velocity_in_torso=spin + self._random.normal(0, GYRO_NOISE, spin.shape),
            **unused,
        )
        self._last_speed = speed
        return observation, self._balance.update(observation)


class Attempt(NamedTuple):
    """What a worker needs for some episodes."""

    which: Array
    """Indices of the practice's moments."""
    layers: Sequence[Array]
    noise: float
    seed: int


class Practice(ABC):
    """Plays plans from some moments as the guard does, bent by a reflex.

    Args:
        world: Where.
        moments: At which the guard began these plans.
        plans: Among which it chose.
    """

    duration: float
    """Of an episode [s]."""
    noise: tuple[float, float]
    """On the actions, at the start of training and at its end."""

    def __init__(self, world: World, moments: Moments, plans: Sequence[FallPlan]) -> None:
        self.world = world
        self.moments = moments
        self._tables = KeyframeTables(plans)
        self._chosen = PlanSelector(plans).choose(moments.velocity, moments.stance)

    def episodes(self, attempt: Attempt) -> tuple[Episodes, Array]:
        """Run an attempt. Return its episodes, and figures of each for people, shape (episodes, figures)."""
        robot = self.world.robot
        random = np.random.default_rng(attempt.seed)
        start = self.moments[attempt.which]
        plan = self._chosen[attempt.which]
        ticks = round(self.duration * robot.rate)
        playout = Playout(self.world, start, 1, ticks)
        sensors = Sensors(self.world, playout, random)
        state = ReflexState(robot, self.world.skeleton, len(start))
        state.begin(np.ones(len(start), bool), start.velocity)

        running = np.ones(len(start), bool)
        observation, sway = sensors.read(0.0)
        rows = []
        for tick in range(ticks):
            since = np.full(len(start), tick / robot.rate)
            planned = self._tables.follow(plan, start.goals[:, -1], since + 1 / robot.rate)
            inputs = state.inputs(observation, sway, planned[:, 0], since)
            mean_action = respond(attempt.layers, inputs)
            action = mean_action + attempt.noise * random.standard_normal(mean_action.shape)
            state.follow(action)
            hints = _hidden_state(playout)
            goal = self._goal(planned[:, 0] + state.shift, since - self._tables.ends[plan])
            playout.advance(goal, planned[:, 1], np.flatnonzero(running) if not running.all() else None)

            observation, sway = sensors.read((tick + 1) / robot.rate)
            cost, ended = self._judge_tick(playout, sway)
            cost = cost + _EFFORT_PRICE * (mean_action**2).mean(axis=1) / robot.rate
            rows.append((inputs, hints, action, cost, running))
            running = running & ~ended
            if not running.any():
                break
        episodes = Episodes(*(_padded(np.stack(column, axis=1), ticks) for column in zip(*rows, strict=True)))
        return self._judge_episodes(episodes, playout, attempt.which, running)

    def _goal(self, shifted: Array, since_end: Array) -> Array:
        """Return the goals to send [rad], given the shifted plan's and how long ago its last pose was [s]."""
        return shifted

    def _judge_tick(self, playout: Playout, sway: BalanceState) -> tuple[Array, Array]:
        """Return what the last tick cost each robot, and whether its episode ends."""
        return np.zeros(playout.simulation.count), np.zeros(playout.simulation.count, bool)

    @abstractmethod
    def _judge_episodes(
        self, episodes: Episodes, playout: Playout, which: Array, lasted: Array
    ) -> tuple[Episodes, Array]:
        """Return what `episodes` does, given them so far, the moments' indices, and which ran to the end."""

    @abstractmethod
    def describe(self, figures: Array) -> str:
        """Sum up the figures of some episodes."""


class CatchPractice(Practice):
    """A catch costs 1 if the guard takes it for a fall. It hands back to a controller that stands.

    Args:
        fall_margin: The library's. The others are as for `Practice`.
    """

    noise = 0.35, 0.15

    def __init__(self, world: World, moments: Moments, plans: Sequence[FallPlan], fall_margin: float) -> None:
        super().__init__(world, moments, plans)
        self.duration = float(self._tables.ends.max()) + HANDBACK_TIME
        self._fall_margin = fall_margin

    def describe(self, figures: Array) -> str:
        return f"{figures.mean():.0%} stay up"

    def _goal(self, shifted: Array, since_end: Array) -> Array:
        stand = self.world.robot.pose("stand")
        return stand + plans_share(since_end)[:, None] * (shifted - stand)

    def _judge_tick(self, playout: Playout, sway: BalanceState) -> tuple[Array, Array]:
        fell = (sway.alarm > self._fall_margin) | has_fallen(playout.simulation.qpos[:, 3:7])
        unsteadiness = np.maximum(sway.margin - _SAFE_MARGIN, 0.0) + sway.tipping
        return fell + _MARGIN_PRICE * unsteadiness / self.world.robot.rate, fell

    def _judge_episodes(
        self, episodes: Episodes, playout: Playout, which: Array, lasted: Array
    ) -> tuple[Episodes, Array]:
        # An early fall must not be a way to save the price of being unsteady.
        time_left = (~episodes.running).sum(axis=1) / self.world.robot.rate
        last_ticks = episodes.running.sum(axis=1) - 1
        episodes.costs[np.arange(len(which)), last_ticks] += _MARGIN_PRICE * self._fall_margin * time_left
        return episodes, lasted[:, None]


class FallPractice(Practice):
    """Each tick of a fall costs what it adds to the fall's hardest blows.

    Args:
        held: The peaks if the pose is held, shape (3, moments). The others are as for `Practice`.
    """

    noise = 0.55, 0.3

    def __init__(self, world: World, moments: Moments, plans: Sequence[FallPlan], held: Array) -> None:
        super().__init__(world, moments, plans)
        self.duration = DURATION * world.pace
        self._held = held.T
        self._typical = np.median(held, axis=1)

    def describe(self, figures: Array) -> str:
        impulse, head, torque = np.median(figures[:, :3], axis=0) / np.median(figures[:, 3:], axis=0)
        return f"impulse {impulse:.0%}, head {head:.0%}, torque {torque:.0%} of holding"

    def _judge_episodes(
        self, episodes: Episodes, playout: Playout, which: Array, lasted: Array
    ) -> tuple[Episodes, Array]:
        count, ticks = episodes.costs.shape
        held = self._held[which, None]
        # Each window counts in the tick in which it ends. The shape is (episodes, ticks, steps, 3).
        windows = np.stack(playout.impact(), axis=-1).clip(0).astype(float)
        windows = np.pad(windows, [(0, 0), (ticks * playout.steps_per_tick - windows.shape[1], 0), (0, 0)])
        windows = windows.reshape(count, ticks, -1, 3)
        norms = np.cumsum(((windows / self._typical) ** _NORM).sum(axis=2), axis=1) ** (1 / _NORM)
        peaks = np.maximum.accumulate(windows.max(axis=2), axis=1)
        worse = np.clip(peaks / held - _NEARLY_WORSE, 0.0, 1.0).sum(axis=2)
        costs = episodes.costs + np.diff(norms @ _WEIGHTS + worse / 2, axis=1, prepend=0.0)
        costs[:, -1] += 2 * np.maximum(playout.simulation.qpos[:, 2] / self.world.height - Landing.perched, 0.0)

        norms_before = np.pad(norms[:, :-1], [(0, 0), (1, 0), (0, 0)])
        held_over_typical = np.broadcast_to(held / self._typical, norms.shape)
        hints = np.concatenate([episodes.hints, 3 * norms_before, held_over_typical], axis=2)
        return episodes._replace(hints=hints, costs=costs), np.hstack([peaks[:, -1], held[:, 0]])


def _hidden_state(playout: Playout) -> Array:
    """Return what a critic may know of each robot and no sensor shows, in numbers of about the size 1."""
    simulation = playout.simulation
    model = simulation.scene.model
    weight = model.body_subtreemass[simulation.scene.torso] * rotations.GRAVITY
    push_time_left = np.maximum(playout.start.push_left - simulation.time, 0.0)
    columns = [
        4 * simulation.qpos[:, 2] / model.qpos0[2] - 2,
        2 * simulation.qvel[:, 2],
        2 * np.hypot(simulation.qvel[:, 0], simulation.qvel[:, 1]),
        50 * push_time_left * np.hypot(*playout.start.force.T) / weight,
        50 * simulation.per_simulation("delay"),
        50 * simulation.per_simulation("centre_of_mass_x"),
    ]
    ratios = "mass", "floor_grip", *(f"{train}.strength" for train in drive_trains(simulation.scene.robot))
    columns += [3 * np.log(simulation.per_simulation(name)) for name in ratios]
    return np.column_stack(columns)


def _padded(values: Array, ticks: int) -> Array:
    """Return values of shape (episodes, fewer ticks, ...) with zeros up to so many ticks."""
    return np.pad(values, [(0, 0), (0, ticks - values.shape[1])] + [(0, 0)] * (values.ndim - 2))
