"""The simulated world in which plans are made: robots from a bias, on a hard floor, pushed until the guard acts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ukemi_control.controllers import Controller
from ukemi_control.falling.guard import FALLING, Guard
from ukemi_control.falling.mirror import Mirror
from ukemi_control.runtime.pipeline import Pipeline
from ukemi_control.tasks import get_task
from ukemi_core.operator import PUSH_TIME
from ukemi_core.robot import Robot
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array, Command, Observation
from ukemi_sim.bias import Bias
from ukemi_sim.cluster import HERE, Workers
from ukemi_sim.falling import impact
from ukemi_sim.falling.anatomy import Clearance, skeleton_of
from ukemi_sim.physics.readings import ReadingQuality
from ukemi_sim.physics.scene import load_spec
from ukemi_sim.physics.simulated_robot import GYRO_NOISE, SensorErrors, SimulatedRobot, draw_stale
from ukemi_sim.physics.simulation import Simulation, build_scene

STEP = 0.0034
"""At most; three make the window of an impact [s]."""
PENDING = 4
"""How many of the last goals may still be on their way to the servos."""
NewGuard = Callable[[int], Guard]

_VARIANTS = 96
_AFTERWARDS = 1.3  # How long the runs go on after the last push begins [s].
_SMALL = 0.28  # m
_PUSH_FROM, _PUSH_UNTIL = 0.5, 1.0  # When pushes begin [s]: the gait is in its stride, and at any phase.


@dataclass(frozen=True, kw_only=True)
class Moments:
    """States from which a simulation can go on, and what the guard knew of each, along the arrays' first axis."""

    variant: Array
    qpos: Array
    qvel: Array
    gaps: Array
    goals: Array
    """The last ones sent [rad], shape (moments, PENDING, joints)."""
    force: Array
    """Of the push [N], shape (moments, 2)."""
    push_left: Array
    """For how long it goes on [s]."""
    velocity: Array
    stance: Array

    def __len__(self) -> int:
        return len(self.variant)

    def __getitem__(self, which: Array | slice) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[which] for field in fields(self)})

    @classmethod
    def at(cls, variant: Array, qpos: Array, qvel: Array, goals: Array) -> Self:
        """Return states that no push led to. `goals` has shape (joints,) or (PENDING, joints)."""
        count = len(variant)
        joints = goals.shape[-1]
        nothing: dict[str, Array] = {name: np.zeros((count, 2)) for name in ("force", "velocity")}
        nothing |= {name: np.zeros(count, int) for name in ("push_left", "stance")}
        goals = np.broadcast_to(goals, (count, PENDING, joints))
        return cls(variant=variant, qpos=qpos, qvel=qvel, gaps=np.zeros((count, joints)), goals=goals, **nothing)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Return several as one."""
        return cls(
            **{field.name: np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)}
        )


@dataclass(frozen=True, kw_only=True)
class Pushed:
    """What came of some pushes. Arrays have shape (pushes,)."""

    toppled: Array
    """Whether the robot went down, or the guard began a fall."""
    moments: Moments | None
    """At which the guard began the phase that was asked for."""


class World:
    """One robot as a bias knows it, and the workers that try keyframes on it."""

    def __init__(
        self, robot: Robot, bias: Bias, random: np.random.Generator, step: float = STEP, workers: Workers = HERE
    ) -> None:
        spec = load_spec(robot)
        impact.add_sensors(spec, robot)
        self.robot = robot
        self.bias = bias
        self.scene = build_scene(robot, spec, step, solid_within=math.inf)
        self.step = float(self.scene.model.opt.timestep)
        self.workers = workers
        self._voltage = bias.voltage
        self.read_ages = np.array(bias.read_ages)
        """How long before a tick's command each joint is read [s], shape (joints,)."""
        drawn = bias.sample(_VARIANTS, random)
        hardest = np.full(_VARIANTS, 2 * self.step)
        self.dynamics = replace(drawn, values=drawn.values | {"floor_softness": hardest})
        """Variants on the hardest floor that the step allows."""
        mean = bias.dynamics()
        shift = np.array([mean[f"centre_of_mass_{axis}"][0] for axis in "xyz"])
        self.skeleton = skeleton_of(self.scene, float(mean["mass"][0]), shift)
        self.mirror = Mirror(robot, self.skeleton)
        self.clearance = Clearance(robot)
        self.limits = robot.limits
        """The lowest and the highest angles [rad], shape (2, joints)."""
        self.mass = float(self.scene.model.body_subtreemass[self.scene.torso])
        self.height = float(self.scene.place(robot.pose("stand"))[2])
        """Of the standing torso [m]."""
        self.pace = math.sqrt(self.height / _SMALL)
        """How much longer everything takes than on a robot of the Bioloid's size."""

    def __getstate__(self) -> dict[str, Any]:
        """A worker's copy only simulates what was drawn for it, and so needs no bias."""
        return {name: value for name, value in vars(self).items() if name not in ("bias", "clearance", "workers")}

    def simulation(self, variants: Array, copies: int = 1) -> Simulation:
        """Return simulations of some variants, by index, copy-major."""
        dynamics = self.dynamics.take(variants)
        return Simulation(self.scene, dynamics, [self.robot] * copies, [self._voltage] * copies)

    def at_rest(self, qpos: Array) -> Moments:
        """Return every variant still in one pose."""
        count = self.dynamics.count
        position = qpos[self.scene.qpos]
        return Moments.at(np.arange(count), np.tile(qpos, (count, 1)), np.zeros((count, self.scene.model.nv)), position)

    def push(self, new_guard: NewGuard, strength: Array, direction: Array, seed: int, until: int = FALLING) -> Pushed:
        """Push robots at the shoulders, half as they stand and half as they walk, and let the guard watch.

        Args:
            new_guard: Makes a guard for a batch of some size. It is pickled, and runs on each worker.
            strength: Each push's impulse, as a share of the robot's mass times the root of gravity times its height.
            direction: From forwards towards the left [rad].
            seed: Picks the robots, their gaits, the noise and the times of the pushes.
            until: A robot's run ends when the guard begins this phase.
        """
        robot = self.robot
        count = len(strength)
        random = np.random.default_rng(seed)
        ticks = round((_PUSH_UNTIL + _AFTERWARDS * self.pace) * robot.rate)
        size = strength * self.mass * np.sqrt(GRAVITY * self.height) / PUSH_TIME
        pushes = _Pushes(
            variant=random.integers(self.dynamics.count, size=count),
            walks=random.random(count) < 0.5,
            speed=random.uniform(0.03, 0.13, count),
            turn=random.uniform(-0.3, 0.3, count),
            begins=np.round(random.uniform(_PUSH_FROM, _PUSH_UNTIL, count) * robot.rate) / robot.rate,
            force=size[:, None] * np.column_stack([np.cos(direction), np.sin(direction)]),
            gyro_noise=random.normal(0, GYRO_NOISE, (ticks, count, 3)).swapaxes(0, 1),
        )
        readings = self.bias.readings or ReadingQuality.usual(len(robot.joints), robot.rate)
        errors = SensorErrors(self.read_ages, draw_stale(readings, ticks, random), readings.speed_lag)
        pieces = [_Pushes(*(values[rows] for values in pushes)) for rows in self.workers.cut(count, 1)]
        answers = self.workers.map(_push_piece, self, [(piece, errors, new_guard, until) for piece in pieces])
        toppled = np.concatenate([own for own, _ in answers])
        timed = sorted((entry for _, own in answers for entry in own), key=lambda entry: entry[0])
        return Pushed(toppled=toppled, moments=Moments.joined([moments for _, moments in timed]) if timed else None)


class _Pushes(NamedTuple):
    """All that is drawn for each push, along the arrays' first axis."""

    variant: Array
    walks: Array
    speed: Array
    """Of the walk [m/s]."""
    turn: Array
    """[rad/s]"""
    begins: Array
    """[s]"""
    force: Array
    """[N], shape (pushes, 2)."""
    gyro_noise: Array
    """[rad/s], shape (pushes, ticks, 3)."""


def _push_piece(
    world: World, job: tuple[_Pushes, SensorErrors, NewGuard, int]
) -> tuple[Array, list[tuple[int, Moments]]]:
    """Return whether each robot toppled, and for some ticks the moments at which the guard began the wanted phase."""
    pushes, errors, new_guard, until = job
    robot = world.robot
    count, ticks, _ = pushes.gyro_noise.shape
    gait = get_task("walk").first_policy(robot).build(robot, count, {"speed": pushes.speed, "turn": pushes.turn})
    controller = _WalkOrStand(gait, pushes.walks)
    simulation = world.simulation(pushes.variant)
    start_pose = controller.start_pose()
    simulation.start(np.array([world.scene.place(pose) for pose in start_pose]))
    simulated = SimulatedRobot(simulation, start_pose, ticks, errors._replace(gyro=pushes.gyro_noise.swapaxes(0, 1)))
    guard = new_guard(count)
    pipeline = Pipeline(robot, [guard])
    simulated.hand_to(pipeline)
    pipeline.start(controller)

    goals = [start_pose] * PENDING
    moments = []
    running = np.ones(count, bool)
    toppled = np.zeros(count, bool)
    for tick in range(ticks):
        measurement = simulated.read()
        actuation = pipeline.step(measurement)
        assert guard.sway is not None
        push_left = (pushes.begins + PUSH_TIME - measurement.time) * (measurement.time > pushes.begins - 1e-9)
        ended = np.flatnonzero(running & guard.began & (guard.phase == until))
        if len(ended):
            now = Moments(
                variant=pushes.variant,
                qpos=simulation.qpos,
                qvel=simulation.qvel,
                gaps=simulation.gaps,
                goals=np.stack(goals[-PENDING:], axis=1),
                force=pushes.force,
                push_left=push_left,
                velocity=guard.sway.velocity,
                stance=guard.sway.stance,
            )
            moments.append((tick, now[ended]))
        toppled |= running & ((guard.phase == FALLING) | simulation.has_fallen())
        running &= ~toppled & (guard.phase != until)
        if not running.any():
            break
        simulation.applied_force[:, :2] = pushes.force * (push_left > 1e-9)[:, None]
        goals.append(actuation.goal)
        simulated.write(actuation, np.flatnonzero(running))
    return toppled, moments


class _WalkOrStand:
    """Lets a gait drive those robots of a batch for which `walks` is true, and holds the others in the pose `stand`."""

    stop_time = 0.0

    def __init__(self, gait: Controller, walks: Array) -> None:
        self._gait = gait
        self._walks = walks[:, None]
        self._standing = gait.robot.pose("stand")

    def start_pose(self) -> Array:
        return np.where(self._walks, self._gait.start_pose(), self._standing)

    def reset(self, observation: Observation) -> None:
        self._gait.reset(observation)

    def step(self, observation: Observation) -> Command:
        return Command(position=np.where(self._walks, self._gait.step(observation).position, self._standing))

    def stop(self) -> None:
        self._gait.stop()
