"""The state-space bias of a robot on a fixed base whose every joint is a servo, so that its encoders show all of it.

The state is the joints' angles and speeds, and the inputs are their goals.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_sim.bias.learn import NothingToLearn
from ukemi_sim.bias.model import Bias, Source
from ukemi_sim.bias.state.learn import learn_state_bias
from ukemi_sim.bias.state.model import StateBias, state_names
from ukemi_sim.logs import Logs, load_logs
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics
from ukemi_sim.physics.scene import Scene
from ukemi_sim.physics.servos import Schedule
from ukemi_sim.physics.simulation import Simulation, build_scene
from ukemi_sim.replay import mean_error, replay

_PERIOD = 0.02  # Of the bias [s]. Over less, a servo's delay hides what its goal does.


def learn_from_logs(logs: Logs, *, robot: Robot | PathLike | None = None, seed: int = 0) -> StateBias:
    """Fit a state-space bias to logs of one robot. The arguments are as for `ukemi_sim.bias.learn`."""
    loaded = load_logs(logs, robot)
    model, voltage = loaded[0].robot, loaded[-1].voltage
    if len({(log.robot.model_xml, log.robot.joints, log.robot.rate) for log in loaded}) > 1:
        raise InputError("These logs differ in their load, servos or gains. Learn a state-space bias for each setup.")
    step = partial(_step, _whole_scene(model), voltage)
    if not (runs := [run for log in loaded for run in _runs(log)]):
        raise NothingToLearn("The torque is off throughout these logs. Record a run with it on.")
    states, goals = zip(*runs, strict=True)
    bias = learn_state_bias(states, goals, step, ticks=max(2, round(_PERIOD * model.rate)), seed=seed)
    findings = {
        "robot": model.name,
        "states": state_names(model.joint_names),
        "inputs": _goal_names(model.joint_names),
        "servos": tuple(joint.servo for joint in model.joints),
        "voltage": voltage,
        "rate": model.rate,
        "logs": tuple(Source(path=str(log.path), digest=log.digest, part_of=log.part_of) for log in loaded),
    }
    bias = bias.model_copy(update=findings)
    before, after = (mean_error(replay(loaded, bias=one)) for one in (None, AsBias.of(bias)))
    return bias.model_copy(update={"error_before": before, "error_after": after})


class AsBias(Bias):
    """A state-space bias in the place of a physical one. It has no quantities, so all its robots are alike."""

    state: StateBias

    @classmethod
    def of(cls, state: StateBias, what: str = "The bias") -> Self:
        """Wrap a bias from `learn_from_logs`."""
        joints = tuple(name.removesuffix(".goal") for name in state.inputs)
        whole = (state.states, state.inputs, len(state.servos)) == (
            state_names(joints),
            _goal_names(joints),
            len(joints),
        )
        if not (whole and state.voltage and state.rate):
            raise InputError(f"{what} is of {state.robot or 'a rig'}, and not of a robot with servos. Learn a new one.")
        kept = {
            name: getattr(state, name) for name in ("robot", "servos", "voltage", "logs", "error_before", "error_after")
        }
        empty: dict = {"quantities": (), "processes": {}, "mean": [], "covariance": []}
        return cls(joints=joints, read_ages=(0.0,) * len(joints), state=state, **kept, **empty)

    def check_fits(self, robot: Robot, what: str = "The bias") -> None:
        super().check_fits(robot, what)
        if robot.rate != self.state.rate:
            raise InputError(f"{what} was learned at {self.state.rate:g} Hz, not {robot.rate:g} Hz. Learn a new one.")

    def carried_to(self, robot: Robot) -> Bias:
        raise InputError(f"A state-space bias holds for {self.robot} alone, and not for {robot.name}. Use another.")

    def dynamics(self, coordinates: Array | None = None) -> Dynamics:
        return Dynamics(corrector=partial(_corrector, self.state))

    def sample(self, count: int, random: np.random.Generator) -> Dynamics:
        return self.dynamics().take(np.zeros(count, dtype=int))

    def save(self, path: PathLike) -> None:
        self.state.save(path)


def _goal_names(joints: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{joint}.goal" for joint in joints)


def _whole_scene(robot: Robot) -> Scene:
    scene = build_scene(robot)
    if scene.model.nv != len(robot.joints) or robot.tendons:
        raise InputError(
            f"{robot.name} can move in ways that no encoder shows, and a state-space bias needs the whole state. "
            "Leave out --kind state."
        )
    return scene


def _runs(log: Trial) -> list[tuple[Array, Array]]:
    """Return states and goals at the robot's own rate, for each stretch with the torque on."""
    if len(log.counted) < log.goal.shape[1]:
        raise InputError(f"{log.path} lacks the goals of some joints. Leave out --kind state.")
    time = np.arange(0, log.duration, 1 / log.robot.rate)
    read = log.time[:, None] - log.age
    position = np.transpose([np.interp(time, at, angles) for at, angles in zip(read.T, log.position.T, strict=True)])
    # A servo reports its speed late and coarsely.
    states = np.hstack([position, np.gradient(position, time, axis=0) if len(time) > 1 else 0 * position])
    sent = np.searchsorted(log.time, time + 0.5 / log.robot.rate) - 1
    powered = log.torque_enabled[sent]
    stretches = np.split(np.arange(len(time)), np.flatnonzero(powered[1:] != powered[:-1]) + 1)
    return [(states[own], log.goal[sent[own]]) for own in stretches if powered[own[0]]]


def _step(scene: Scene, voltage: float, states: Array, goals: Array) -> Array:
    count, joints = goals.shape
    simulation = Simulation(scene, NOMINAL.take(np.zeros(count, dtype=int)), [scene.robot], [voltage])
    simulation.start(np.array([scene.place(state[:joints]) for state in states]), states[:, joints:])
    schedule = Schedule(np.zeros((count, 1)), goals[:, None].copy(), np.ones((count, 1)), np.arange(count))
    for _ in range(round(1 / scene.robot.rate / simulation.timestep)):
        simulation.step(schedule)
    return _state(simulation)


def _state(simulation: Simulation) -> Array:
    return np.hstack([simulation.position(), simulation.qvel[:, simulation.scene.dofs]])


def _corrector(bias: StateBias, simulation: Simulation) -> Callable[[Array], None]:
    """Return what corrects a simulation after every `ticks`, if it is called with the goals before each step."""
    goals: list[Array] = []
    scene, first = simulation.scene, np.zeros(0)
    steps = round(bias.ticks / scene.robot.rate / simulation.timestep)

    def correct(goal: Array) -> None:
        nonlocal first
        if len(goals) == steps:
            of_angles, of_speeds = np.split(bias.correction(first, np.stack(goals, axis=1)), 2, axis=1)
            simulation.qpos[:, scene.qpos] += of_angles
            simulation.qvel[:, scene.dofs] += of_speeds
            goals.clear()
        if not goals:
            first = _state(simulation)
        goals.append(goal.copy())

    return correct
