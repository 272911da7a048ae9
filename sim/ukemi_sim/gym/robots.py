"""Simulated robots that run without end, any of which can be swapped for a fresh one."""

import numpy as np

from ukemi_control.runtime.pipeline import Pipeline
from ukemi_core.types import Array, Command, Observation
from ukemi_sim.bias import Bias
from ukemi_sim.physics.readings import ReadingQuality
from ukemi_sim.physics.scene import Scene
from ukemi_sim.physics.simulated_robot import GYRO_NOISE, SensorErrors, SimulatedRobot, draw_stale
from ukemi_sim.physics.simulation import Simulation

_TICKS = 100  # Noise is drawn for so many at a time.


class Robots:
    """A batch at rest in a pose, behind the pipeline that a real robot has: its estimator and its limits.

    Args:
        scene: The model.
        bias: Gives the dynamics, the supply and how the robot is read.
        pose: [rad], shape (joints,).
        count: How many robots.
        random: Draws the robots from the posterior, and their sensors' noise. None is the posterior mean without noise.
    """

    def __init__(self, scene: Scene, bias: Bias, pose: Array, count: int, random: np.random.Generator | None) -> None:
        robot = scene.robot
        self._bias = bias
        self._random = random
        dynamics = bias.sample(count, random) if random else bias.dynamics(np.tile(bias.mean, (count, 1)))
        self.simulation = Simulation(scene, dynamics, [robot], [bias.voltage])
        self._quality = bias.readings or ReadingQuality.usual(len(robot.joints), robot.rate)
        self.simulation.start(np.tile(scene.place(pose), (count, 1)))
        self._simulated = SimulatedRobot(self.simulation, np.tile(pose, (count, 1)), _TICKS, self._errors())
        self._ticks_left = _TICKS
        self.pipeline = Pipeline(robot)
        self._simulated.hand_to(self.pipeline)
        self.start = self.simulation.forward_position()
        """Where each robot's feet began, along the world's x axis [m], shape (count,)."""
        self.observation: Observation = self.pipeline.estimate(self._simulated.read())

    def step(self, goal: Array) -> None:
        """Send goals [rad] of shape (count, joints) through the limits, let a tick pass, and renew `observation`."""
        self._simulated.write(self.pipeline.actuate(self.observation, Command(position=goal)))
        self._ticks_left -= 1
        if not self._ticks_left:
            self._simulated.go_on(self._errors())
            self._ticks_left = _TICKS
        self.observation = self.pipeline.estimate(self._simulated.read())

    def adopt(self, rows: Array, other: "Robots", other_rows: Array) -> None:
        """Put some of another batch's robots, which have not stepped yet, in the place of some of these."""
        self._simulated.adopt(rows, other._simulated, other_rows)
        self.pipeline.limiter.goal = self.pipeline.limiter.goal.copy()
        self.pipeline.limiter.goal[rows] = other.pipeline.limiter.goal[other_rows]
        if self.pipeline.estimator and other.pipeline.estimator:
            self.pipeline.estimator.adopt(rows, other.pipeline.estimator, other_rows)
        self.start[rows] = other.start[other_rows]

    def _errors(self) -> SensorErrors:
        exact = SensorErrors(np.array(self._bias.read_ages), speed_lag=self._quality.speed_lag)
        if self._random is None:
            return exact
        gyro = self._random.normal(0, GYRO_NOISE, (_TICKS, self.simulation.count, 3))
        return exact._replace(stale=draw_stale(self._quality, _TICKS, self._random), gyro=gyro)
