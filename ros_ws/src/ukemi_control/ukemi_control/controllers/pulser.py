"""Moving a single joint from keyframe to keyframe, by two pulses each."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ukemi_control.controllers.base import PLAN, Controller, Parameter
from ukemi_control.controllers.trajectory import Reference
from ukemi_control.pulses.models import JointModels, ModelsFile
from ukemi_control.pulses.pattern import Pattern, course, either, holding
from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation

SHORTEST, LONGEST = 0.2, 2.0
"""Of a move [s]."""

_STILL = 1e-4  # Keyframes that differ by less hold a pose [rad].
_UNREACHABLE = 0.03  # A move is refused if the forward model expects it to end this far off [rad], or late [s].


class PulsesPlan(Document):
    """The `plan` of a policy of `pulser`. The models' context is the angle at which a move begins."""

    version: Literal[1] = 1
    inertia: float = Field(ge=0.0, le=10.0)
    """Of the joint, with its servo's rotor [kg m²]."""
    fastest: float = Field(gt=0.0, le=100.0)
    """The greatest mean speed of the moves that were practised [rad/s]."""
    models: ModelsFile


def moves_of(robot: Robot, settings: Mapping[str, Any]) -> tuple[float, Array]:
    """Return a motion's first angle [rad], and for each of its moves the start [s], duration, origin and target."""
    if len(robot.joints) != 1 or robot.tendons:
        raise InputError(f"Pulses move a robot with one joint and no tendons, which {robot.name} is not. Use cma-es.")
    if "pages" in settings:
        raise InputError("Pulses take a motion's `times` and `positions`, not its pages. Use cma-es.")
    Reference(robot, {key: value for key, value in settings.items() if key != PLAN})
    times = np.array(settings["times"], dtype=float)
    angles = np.array(settings["positions"], dtype=float)[:, 0]
    moves = np.column_stack([times[:-1], np.diff(times), angles[:-1], angles[1:]])[np.abs(np.diff(angles)) > _STILL]
    for start, duration, *_ in moves[(moves[:, 1] < SHORTEST - 1e-9) | (moves[:, 1] > LONGEST + 1e-9)]:
        raise InputError(
            f"The move at {start:g} s takes {duration:g} s, and two pulses take from {SHORTEST:g} to {LONGEST:g} s. "
            "Change its keyframes, or use cma-es."
        )
    return float(angles[0]), moves


def command_for(pattern: Pattern, time: Array, inertia: float) -> Command:
    """Return what follows patterns of shape (batch,) at some times [s]. The servo's own loop is the feedback."""
    angle, speed, acceleration = (one[:, None] for one in course(*pattern, time))
    return Command(position=angle, velocity=speed, torque=inertia * acceleration)


class Pulser(Controller):
    """Rests at every keyframe. As each move begins, the inverse model picks its pulses from where the joint is."""

    parameters: ClassVar = {"lead": Parameter(0.0, 0.0, 0.06)}  # s by which each move is begun early
    tasks = ("track",)

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        self._first, moves = moves_of(robot, settings)
        if PLAN not in settings:
            raise InputError("The controller pulser needs its models. Use `ukemi refine track --method pulses`.")
        self._plan = validate(PulsesPlan, settings[PLAN], "The policy's plan")
        self._models = JointModels(self._plan.models)
        self._moves = np.vstack([moves, [np.inf, LONGEST, 0.0, 0.0]])
        if len(moves):
            self._check_reach(*moves.T)

    def _check_reach(self, starts: Array, durations: Array, origins: Array, targets: Array) -> None:
        expected = self._pulses(durations, origins, targets)[1]
        ways = targets - origins
        astray = np.maximum(np.abs(expected[:, 0] - ways), np.abs(expected[:, 2] - durations)) > _UNREACHABLE
        for start in starts[astray | (np.abs(ways) > self._plan.fastest * durations)]:
            raise InputError(
                f"The move at {start:g} s is beyond what the joint's models have learned, which is at most "
                f"{self._plan.fastest:.2g} rad/s on average. Give it more time, or make the policy again."
            )

    def _pulses(self, durations: Array, origins: Array, targets: Array) -> tuple[Pattern, Array]:
        rest = np.zeros(len(origins))
        return self._models.plan(np.column_stack([targets - origins, rest, durations]), origins, origins, rest)

    def start_pose(self) -> Array:
        return np.full((len(self.values["lead"]), 1), self._first)

    def reset(self, observation: Observation) -> None:
        self._pattern = holding(self.start_pose()[:, 0])
        self._next = np.zeros(len(observation.position), dtype=int)
        self._begun = np.zeros(len(observation.position))

    def step(self, observation: Observation) -> Command:
        (starts, durations, origins, targets) = self._moves[self._next].T
        now = observation.time + self.values["lead"]
        if np.count_nonzero(due := now >= starts):
            origins = np.where(observation.stale[:, 0], origins, observation.position[:, 0])
            self._pattern = either(due, self._pulses(durations, origins, targets)[0], self._pattern)
            self._next, self._begun = self._next + due, np.where(due, starts, self._begun)
        return command_for(self._pattern, now - self._begun, self._plan.inertia)
