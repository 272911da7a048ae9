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
from ukemi_sim.bias.errors import NothingToLearn
from ukemi_sim.bias.model import Bias, Source
from ukemi_sim.bias.replaying import mean_error, replay_trials
from ukemi_sim.bias.state.learn import learn_state_bias
from ukemi_sim.bias.state.model import StateBias, state_names
from ukemi_sim.logs import Logs, load_logs
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics, unknown_servos
from ukemi_sim.physics.scene import Scene
from ukemi_sim.physics.servos import GoalHistory
from ukemi_sim.physics.simulation import Simulation, build_scene

_PERIOD = 0.02  # Of the bias [s]. Over less, a servo's delay hides what its goal does.


def learn_from_logs(logs: Logs, *, robot: Robot | PathLike | None = None, seed: int = 0) -> StateBias:
    """Fit a state-space bias to logs of one robot.

    Args:
        logs: Trials, other logs, or folders of them.
        robot: By default the one that the logs carry.
        seed: Makes the result repeatable.

    Returns:
        The bias, with the logs that it came from and their replay error before and after.

    Raises:
        NothingToLearn: The logs have too few samples with the torque on.
        InputError: A file cannot be read, the logs are of several setups or lack goals, or the encoders do not show
            the robot's whole state.
    """
    trials = load_logs(logs, robot)
    description = trials[0].robot
    voltage = trials[-1].voltage
    setups = {(trial.robot.model_xml, trial.robot.joints, trial.robot.rate) for trial in trials}
    if len(setups) > 1:
        raise InputError("These logs differ in their load, servos or gains. Learn a state-space bias for each setup.")
    step = partial(_nominal_step, _fully_measured_scene(description), voltage)
    runs = [run for trial in trials for run in _powered_runs(trial)]
    if not runs:
        raise NothingToLearn("The torque is off throughout these logs. Record a run with it on.")

    states, goals = zip(*runs, strict=True)
    ticks = max(2, round(_PERIOD * description.rate))
    bias = learn_state_bias(states, goals, step, ticks=ticks, seed=seed)
    findings = {
        "robot": description.name,
        "states": state_names(description.joint_names),
        "inputs": _goal_names(description.joint_names),
        "servos": tuple(joint.servo for joint in description.joints),
        "guessed_servos": unknown_servos(description),
        "voltage": voltage,
        "rate": description.rate,
        "logs": tuple(Source.of(trial) for trial in trials),
    }
    bias = bias.model_copy(update=findings)
    error_before = mean_error(replay_trials(trials))
    error_after = mean_error(replay_trials(trials, AsBias.of(bias)))
    return bias.model_copy(update={"error_before": error_before, "error_after": error_after})


class AsBias(Bias):
    """An adapter that lets a state-space bias serve as a `Bias`. It has no quantities, so all its draws are alike."""

    state: StateBias

    @classmethod
    def of(cls, state: StateBias, what: str = "The bias") -> Self:
        """Wrap a state-space bias.

        Args:
            state: A result of `learn_from_logs`.
            what: What the error message calls the bias.

        Returns:
            The adapter.

        Raises:
            InputError: The bias is of a rig other than a robot with servos.
        """
        joints = tuple(name.removesuffix(".goal") for name in state.inputs)
        names_fit = state.states == state_names(joints) and state.inputs == _goal_names(joints)
        if not (names_fit and len(state.servos) == len(joints) and state.voltage and state.rate):
            raise InputError(f"{what} is of {state.robot or 'a rig'}, and not of a robot with servos. Learn a new one.")
        return cls(
            robot=state.robot,
            joints=joints,
            servos=state.servos,
            guessed_servos=state.guessed_servos,
            voltage=state.voltage,
            read_ages=(0.0,) * len(joints),
            quantities=(),
            processes={},
            mean=[],
            covariance=[],
            logs=state.logs,
            error_before=state.error_before,
            error_after=state.error_after,
            state=state,
        )

    def check_fits(self, robot: Robot, what: str = "The bias") -> None:
        """As `Bias.check_fits`, and also refuse another control rate."""
        super().check_fits(robot, what)
        if robot.rate != self.state.rate:
            raise InputError(f"{what} was learned at {self.state.rate:g} Hz, not {robot.rate:g} Hz. Learn a new one.")

    def carried_to(self, robot: Robot) -> Bias:
        """Always raise `InputError`: nothing in a state-space bias belongs to the servos alone."""
        raise InputError(f"A state-space bias holds for {self.robot} alone, and not for {robot.name}. Use another.")

    def dynamics(self, coordinates: Array | None = None) -> Dynamics:
        """Return the nominal dynamics, with the state corrected as it is simulated. `coordinates` is ignored."""
        return Dynamics(corrector=partial(_corrector, self.state), guessed_servos=self.outdated_servos)

    def sample(self, count: int, random: np.random.Generator) -> Dynamics:
        """Return `count` copies of `dynamics`. Nothing is drawn from `random`."""
        return self.dynamics().take(np.zeros(count, dtype=int))

    def save(self, path: PathLike) -> None:
        """Write the state-space bias, as `StateBias.save` does."""
        self.state.save(path)


def _goal_names(joints: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{joint}.goal" for joint in joints)


def _fully_measured_scene(robot: Robot) -> Scene:
    """Build a robot's scene, and refuse one that has a degree of freedom without an encoder."""
    scene = build_scene(robot)
    if scene.model.nv != len(robot.joints) or robot.tendons:
        raise InputError(
            f"{robot.name} can move in ways that no encoder shows, and a state-space bias needs the whole state. "
            "Leave out --kind state."
        )
    return scene


def _powered_runs(log: Trial) -> list[tuple[Array, Array]]:
    """Return states and goals at the robot's own rate, for each stretch with the torque on."""
    if len(log.counted) < log.goal.shape[1]:
        raise InputError(f"{log.path} lacks the goals of some joints. Leave out --kind state.")
    time = np.arange(0, log.duration, 1 / log.robot.rate)
    read_times = log.time[:, None] - log.age
    resampled = [np.interp(time, times, angles) for times, angles in zip(read_times.T, log.position.T, strict=True)]
    position = np.transpose(resampled)
    # A servo reports its speed late and coarsely, so it is taken from the angles.
    speed = np.gradient(position, time, axis=0) if len(time) > 1 else np.zeros_like(position)
    states = np.hstack([position, speed])

    log_ticks = np.searchsorted(log.time, time + 0.5 / log.robot.rate) - 1  # Whose command is in force at each time.
    goals = log.goal[log_ticks]
    powered = log.torque_enabled[log_ticks]
    switches = np.flatnonzero(powered[1:] != powered[:-1]) + 1
    stretches = np.split(np.arange(len(time)), switches)
    return [(states[stretch], goals[stretch]) for stretch in stretches if powered[stretch[0]]]


def _nominal_step(scene: Scene, voltage: float, states: Array, goals: Array) -> Array:
    """Simulate one tick from each of a batch of states, with its goals held. Return the next states."""
    count, joint_count = goals.shape
    simulation = Simulation(scene, NOMINAL.take(np.zeros(count, dtype=int)), [scene.robot], [voltage])
    qpos = np.array([scene.place(angles) for angles in states[:, :joint_count]])
    simulation.start(qpos, states[:, joint_count:])
    held_goals = GoalHistory(
        time=np.zeros((count, 1)), goal=goals[:, None].copy(), enabled=np.ones((count, 1)), source=np.arange(count)
    )
    for _ in range(round(1 / scene.robot.rate / simulation.timestep)):
        simulation.step(held_goals)
    return _state(simulation)


def _state(simulation: Simulation) -> Array:
    return np.hstack([simulation.position(), simulation.qvel[:, simulation.scene.dofs]])


def _corrector(bias: StateBias, simulation: Simulation) -> Callable[[Array], None]:
    """Return a function to call with the goals before each physics step. It corrects the state after every `ticks`."""
    scene = simulation.scene
    steps_per_window = round(bias.ticks / scene.robot.rate / simulation.timestep)
    window_goals: list[Array] = []
    window_start_state = np.zeros(0)

    def correct(goal: Array) -> None:
        nonlocal window_start_state
        if len(window_goals) == steps_per_window:
            correction = bias.correction(window_start_state, np.stack(window_goals, axis=1))
            angle_correction, speed_correction = np.split(correction, 2, axis=1)
            simulation.qpos[:, scene.qpos] += angle_correction
            simulation.qvel[:, scene.dofs] += speed_correction
            window_goals.clear()
        if not window_goals:
            window_start_state = _state(simulation)
        window_goals.append(goal.copy())

    return correct
