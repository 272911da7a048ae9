"""A task's episodes on a batch of simulated robots, each at its own tick."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ukemi_control.mechanisms import mechanism_of
from ukemi_control.policy import Policy
from ukemi_control.tasks import Outcome, load_task
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot, load_robot
from ukemi_core.rotations import up_in_body
from ukemi_core.types import Array, Observation, quiet
from ukemi_sim.bias import Bias
from ukemi_sim.gym.robots import Robots
from ukemi_sim.physics.simulation import build_scene
from ukemi_sim.problems import RobotProblem


class Step(NamedTuple):
    """What a reward may depend on. Arrays have one row for each environment."""

    observation: Observation
    """What the robot senses after the step. Its `time` is not the episode's."""
    goal: Array
    """What was sent, within the limits [rad], shape (batch, joints)."""
    time: Array
    """Since the episode began [s], shape (batch,)."""
    velocity_in_world: Array
    """The torso's true velocity [m/s], shape (batch, 3), which no real robot measures. It is zero on a fixed base."""
    fell: Array
    """Shape (batch,)."""
    cost: Array
    """The task's cost of an episode that ends with this step, and otherwise zero, shape (batch,)."""


Reward = Callable[[Step], Array]


def usual_reward(step: Step) -> Array:
    """Give 1 for each tick on the feet, and take off the task's cost at the end."""
    return ~step.fell - step.cost


class Episodes:
    """The work of both environments. `UkemiEnv` explains the arguments, of which `count` is the batch's size."""

    def __init__(
        self,
        count: int,
        robot: Robot | PathLike,
        task: PathLike | None,
        bias: Bias | PathLike | None,
        policy: Policy | PathLike | None,
        reward: Reward,
        randomise: bool,
    ) -> None:
        problem = _problem_of(robot, task, bias)
        assert problem.belief is not None
        self.robot = problem.robot
        self.task = problem.task
        self._bias = problem.belief
        self._policy = problem.first_policy(policy)
        self._scene = build_scene(self.robot)
        self._count = count
        self._reward = reward
        self._randomise = randomise
        self._usual_pose = self._policy.build(self.robot).start_pose()[0]
        self.ticks = round(self.task.duration(self.robot, self._policy) * self.robot.rate)
        """Of an episode without a fall."""
        self._rows = np.arange(count)
        self._tick = np.zeros(count, dtype=int)
        widths = dict.fromkeys(("position", "velocity", "load", "goal"), len(self.robot.joints))
        widths |= {"orientation_torso_in_world": 4} if self.robot.imu else {}
        self._record = {name: np.zeros((count, self.ticks + 1, width)) for name, width in widths.items()}

    def begin(self, random: np.random.Generator, pose: Array | None = None) -> Array:
        """Start every episode on a new robot, at rest in a pose [rad] or the task's. Return the observations."""
        self._pose = self._usual_pose if pose is None else self._checked_pose(pose)
        self._random = random if self._randomise else None
        self._robots = self._fresh_robots()
        self._spares_left = 0
        self._tick[:] = 0
        self._note(self._robots, self._rows, self._rows)
        return self._observations(self._robots.observation, np.tile(self._pose, (self._count, 1)), self._tick)

    def restart(self, rows: Array) -> Array:
        """Start some episodes again on new robots, which are made a batch at a time. Return their observations."""
        if self._spares_left < len(rows):
            self._spares = self._fresh_robots()
            self._spares_left = self._count
        self._spares_left -= len(rows)
        taken = self._spares_left + np.arange(len(rows))
        self._robots.adopt(rows, self._spares, taken)
        self._tick[rows] = 0
        self._note(self._spares, taken, rows)
        first_goals = np.tile(self._pose, (self._count, 1))
        return self._observations(self._spares.observation, first_goals, np.zeros(self._count))[taken]

    def step(self, action: Array, ended: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Advance by a tick.

        Args:
            action: The goals [rad], shape (batch, joints).
            ended: Which episodes are over already, and only wait for `restart`, shape (batch,).

        Returns:
            The observations, the rewards, which robots fell, which episodes ran out of time, and the task's costs.

        Raises:
            InputError: The goals have the wrong shape, or are not finite.
        """
        action = np.asarray(action, dtype=float)
        if action.shape != (self._count, len(self.robot.joints)) or not np.isfinite(action).all():
            raise InputError(f"An action is {len(self.robot.joints)} finite goal angles, in radians.")
        robots = self._robots
        robots.step(action)
        goal = robots.pipeline.limiter.goal
        self._record["goal"][self._rows, self._tick] = goal
        self._tick += ~ended
        self._note(robots, self._rows, self._rows)

        simulation = robots.simulation
        fell = simulation.has_fallen() & ~ended
        is_over = (self._tick == self.ticks) & ~fell & ~ended
        cost = np.zeros(self._count)
        if len(ending := np.flatnonzero(fell | is_over)):
            distances = simulation.forward_position(ending)[ending] - robots.start[ending]
            cost[ending] = [
                self._cost(row, fell[row], far) for row, far in zip(ending.tolist(), distances, strict=True)
            ]
        velocity = simulation.qvel[:, :3].copy() if self._scene.floating else np.zeros((self._count, 3))
        reward = self._reward(Step(robots.observation, goal, self._tick / self.robot.rate, velocity, fell, cost))
        observations = self._observations(robots.observation, action, self._tick)
        return observations, np.where(ended, 0.0, reward), fell, is_over, cost

    @property
    def observation_size(self) -> int:
        """How many numbers an observation has."""
        return 3 * len(self.robot.joints) + 6 * bool(self.robot.imu) + 2

    def _fresh_robots(self) -> Robots:
        return Robots(self._scene, self._bias, self._pose, self._count, self._random)

    def _checked_pose(self, pose: Array) -> Array:
        pose = np.asarray(pose, dtype=float)
        if pose.shape != self._usual_pose.shape or not np.isfinite(pose).all():
            raise InputError(f"A pose is {len(self._usual_pose)} finite angles, in radians.")
        return pose

    def _note(self, robots: Robots, their_rows: Array, rows: Array) -> None:
        """Record what some robots observe, for the task's cost."""
        for name, record in self._record.items():
            values = robots.pipeline.limiter.goal if name == "goal" else getattr(robots.observation, name)
            record[rows, self._tick[rows]] = values[their_rows]

    def _observations(self, seen: Observation, last_goal: Array, tick: Array) -> Array:
        parts = [seen.position, seen.velocity, last_goal]
        if seen.angular_velocity_in_torso is not None and seen.orientation_torso_in_world is not None:
            parts += [seen.angular_velocity_in_torso, -up_in_body(seen.orientation_torso_in_world)]
        phase = math.tau * tick[:, None] / self.ticks
        return np.hstack([*parts, np.cos(phase), np.sin(phase)], dtype=np.float32)

    def _cost(self, row: int, fell: bool, distance: float) -> float:
        time = np.arange(self._tick[row] + 1) / self.robot.rate
        recorded = {name: record[row : row + 1, : len(time)] for name, record in self._record.items()}
        outcome = Outcome(
            time=time,
            position=recorded["position"],
            velocity=recorded["velocity"],
            load=recorded["load"],
            goal=recorded["goal"],
            age=np.tile(self._bias.read_ages, (len(time), 1)),
            orientation_torso_in_world=recorded.get("orientation_torso_in_world"),
            fall_time=np.array([time[-1] if fell else np.inf]),
            distance=np.array([distance]),
        )
        return float(self.task.score(self.robot, self._policy, outcome).cost[0])


def _problem_of(robot: Robot | PathLike, task: PathLike | None, bias: Bias | PathLike | None) -> RobotProblem:
    robot = load_robot(robot)
    problem = RobotProblem(load_task(task or mechanism_of(robot).usual_task), robot)
    if robot.tendons or problem.task.props or problem.task.push:
        raise InputError("The environment has no camera, props or pushes. Choose a task such as walk or track.")
    problem = problem if bias is None else problem.corrected(bias, quiet)
    if problem.belief and problem.belief.dynamics().corrector:
        raise InputError("The environment needs a physical bias. Learn one with --kind physical.")
    return problem
