"""The corrected simulator as a planner's `Model`, with one step for each tick.

It leaves out the servos' delay. A planner allows for that exactly, by running its clock so much ahead.
"""

from dataclasses import replace

import numpy as np

from ukemi_control.loop import SETTLE_TIME
from ukemi_control.plans.timeline import tracked_count
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics.scene import Scene
from ukemi_sim.physics.simulation import Simulation, build_scene
from ukemi_sim.planning.model import Linear, Model
from ukemi_sim.planning.robots.belief import Belief

_ROUGH = ("dry", "drive_friction", "load_friction", "stiction", "load_stiction", "backlash", "margin", "punch")
_NEAR = 0.15  # Derivatives serve within so far of the posture at which they were taken [rad].
_REMEMBERED = 200


class _Stepped(Model):
    """A state is `qpos`, `qvel`, the goals, the offsets, and where the shafts are in their backlash.

    A control is a tick's change of the goals, so the limits of speed are its limits. The outputs are what is tracked,
    plus its constant offset, and then a rig's tensions. The backlash is carried along, and has no derivatives.
    """

    def __init__(self, scene: Scene, belief: Belief, count: int) -> None:
        robot = scene.robot
        model = scene.model
        joints = len(robot.joints)
        tracked = tracked_count(robot)
        self.robot = robot
        self.tracked = slice(tracked)
        self.goals = slice(2 * model.nv, 2 * model.nv + joints)
        self.offsets = slice(self.goals.stop, self.goals.stop + tracked)
        fastest = np.array([joint.max_speed for joint in robot.joints]) / robot.rate
        super().__init__(1 / robot.rate, self.offsets.stop, -fastest, fastest)
        self._simulation = Simulation(scene, belief.dynamics, [robot] * count, [belief.voltage] * count, threads=1)
        self._substeps = round(self.timestep / self._simulation.timestep)
        self._goal = np.zeros((count, joints))
        self._offset = np.zeros((count, tracked))

    def difference(self, states: Array, origins: Array) -> Array:
        return (states - origins)[:, : self.size]

    def moved(self, states: Array, changes: Array) -> Array:
        return np.hstack([states[:, : self.size] + changes, states[:, self.size :]])

    def step(self, states: Array, controls: Array) -> Array:
        self._load(states)
        self._advance(controls)
        return self._states()

    def observe(self, states: Array) -> Array:
        self._load(states)
        if self._simulation.rigging:
            return self._rig_outputs()
        return self._simulation.position()[: len(states)] + self._offset[: len(states)]

    def _load(self, states: Array) -> None:
        simulation = self._simulation
        self._count = len(states)
        freedoms = self.goals.start // 2
        count = self._count
        self._active = None if self._count == simulation.count else np.arange(self._count)
        simulation.qpos[:count], simulation.qvel[:count] = states[:, :freedoms], states[:, freedoms : 2 * freedoms]
        self._goal[:count], self._offset[:count] = states[:, self.goals], states[:, self.offsets]
        simulation.gaps[:count] = states[:, self.size :]
        simulation.applied_force[:] = 0.0
        simulation.batch.qacc_warmstart[:] = 0.0
        simulation.refresh(self._active)

    def _advance(self, controls: Array) -> Array:
        """Take one step, and return the outputs of the state before it."""
        simulation = self._simulation
        count = self._count
        self._goal[:count] += controls
        before = None if simulation.rigging else simulation.position()[:count] + self._offset[:count]
        for _ in range(self._substeps):
            simulation.step_towards(self._goal, self._active)
            before = self._rig_outputs() if before is None else before
        assert before is not None
        return before

    def _rig_outputs(self) -> Array:
        rigging = self._simulation.rigging
        assert rigging is not None
        return np.hstack([rigging.marker_position_in_base[:, 0] + self._offset, rigging.tautness()])[: self._count]

    def _states(self) -> Array:
        simulation = self._simulation
        return np.hstack([simulation.qpos, simulation.qvel, self._goal, self._offset, simulation.gaps])[: self._count]


class _Smooth(_Stepped):
    """The same robot with nothing that sticks or has a dead band, where differences would find no slope."""

    nudge = 1e-5

    def __init__(self, scene: Scene, belief: Belief) -> None:
        values = belief.dynamics.values
        slippery = {name: 0 * value for name, value in values.items() if name.endswith("capstan_friction")}
        dynamics = replace(belief.dynamics, values=values | slippery, corrections={}, joint_corrections={})
        entries = 2 * (scene.model.nv + len(scene.dofs)) + tracked_count(scene.robot)
        super().__init__(scene, belief._replace(dynamics=dynamics), 4 * entries)
        for name in _ROUGH:
            self._simulation.servos[name] = 0.0

    def derivatives(self, state: Array) -> list[Array]:
        """Return the fields of `Linear` at a state's posture: at rest, no cord slack, no servo saturated."""
        simulation = self._simulation
        state = state[None].copy()
        joints = simulation.scene.qpos
        freedoms = self.goals.start // 2
        state[:, freedoms:] = 0.0
        if rigging := simulation.rigging:
            wanting = self.robot.tendon_values("tension").mean(axis=1) - self.observe(state)[0, self.tracked.stop :]
            state[0, joints] += wanting / (rigging.stiffness * rigging.radius)[0]
        state[:, self.goals] = state[:, joints] - simulation.encoder_offset[0]
        return [part[0] for part in self.linearise(np.repeat(state, 2, 0), np.zeros((1, len(joints))))]


class RobotModel(_Stepped):
    """Paths come from the whole bias, and derivatives from a smooth copy. The line search lets the paths decide."""

    abreast = 4

    def __init__(self, robot: Robot, belief: Belief) -> None:
        scene = build_scene(robot)
        if scene.floating or scene.model.nq != scene.model.nv:
            raise InputError(
                f"Plans move robots that are fixed to the world and have no ball joint, unlike {robot.name}."
            )
        super().__init__(scene, belief, self.abreast)
        self.delay = float(belief.dynamics["delay"][0])
        """From a command to its effect [s]."""
        self._smooth = _Smooth(scene, belief)
        self._derivatives = list[list[Array]]()
        self._posture = np.setdiff1d(np.arange(scene.model.nv), scene.dofs if robot.tendons else [])
        self._postures = np.zeros((0, len(self._posture)))

    def at_rest(self, goal: Array) -> Array:
        """Return the state in which the loop leaves the robot after its ramp to some goals [rad], shape (joints,)."""
        simulation = self._simulation
        simulation.gaps[:] = 0.0
        simulation.qvel[:] = 0.0
        simulation.applied_force[:] = 0.0
        simulation.start(np.tile(simulation.scene.place(goal), (simulation.count, 1)))
        self._goal[:] = goal
        self._offset[:] = 0.0
        self._count = 1
        for _ in range(round(SETTLE_TIME / simulation.timestep)):
            simulation.step_towards(self._goal, np.arange(1))
        return self._states()[0]

    def linearise(self, states: Array, controls: Array) -> Linear:
        postures = states[:, self._posture]
        if len(self._derivatives) > _REMEMBERED:
            self._postures = self._postures[:0]
            self._derivatives = []
        while True:
            distances = np.abs(postures[:, None] - self._postures).max(axis=2)
            if not (far := distances.min(axis=1, initial=np.inf) > _NEAR).any():
                break
            self._derivatives.append(self._smooth.derivatives(states[last := np.flatnonzero(far)[-1]]))
            self._postures = np.vstack([self._postures, postures[last]])
        parts = [np.array(part) for part in zip(*(self._derivatives[i] for i in distances.argmin(axis=1)), strict=True)]
        return Linear(parts[0][:-1], parts[1][:-1], parts[2])

    def roll(self, start: Array, controls: Array, gains: Array, about: Array) -> tuple[Array, Array, Array]:
        count, steps = controls.shape[:2]
        self._load(np.tile(start, (count, 1)))
        states = [self._states()]
        applied = np.empty(controls.shape)
        outputs = []
        for k in range(steps):
            wanted = controls[:, k] + (states[k] - about[k])[:, : self.size] @ gains[k].T
            applied[:, k] = np.minimum(np.maximum(wanted, self.lowest), self.highest)
            outputs.append(self._advance(applied[:, k]))
            states.append(self._states())
        outputs.append(self._advance(0 * applied[:, 0]))
        return np.stack(states, axis=1), applied, np.stack(outputs, axis=1)

    def follow(self, start: Array, goals: Array) -> tuple[Array, Array]:
        """Return the state after some ticks' goals [rad], shape (ticks, joints), and the outputs before each tick."""
        self._load(start[None])
        outputs = [self._advance(goal - self._goal[:1])[0] for goal in goals]
        return self._states()[0], np.array(outputs)
