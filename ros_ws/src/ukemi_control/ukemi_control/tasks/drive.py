"""Follow a course of velocities: forwards, backwards, sideways and turning, in any mixture."""

import math
from typing import ClassVar

import numpy as np

from ukemi_control.controllers import OmniGait
from ukemi_control.controllers.omni import LIMITS, envelope_of
from ukemi_control.heat import EASING_MARGIN, ROOM_TEMPERATURE, strain
from ukemi_control.odometry import Odometer
from ukemi_control.policy import Policy
from ukemi_control.representations.courses import SLIP_TERMS, Driving, slip_terms
from ukemi_control.tasks.base import Task
from ukemi_control.tasks.outcome import Outcome, Score, huber, wobble_of
from ukemi_control.tasks.walk import FAST
from ukemi_core.errors import InputError
from ukemi_core.files import validate
from ukemi_core.robot import Robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.trial import Trial
from ukemi_core.types import Array

TOLERANCE = 0.1
"""The share of each part of the wanted velocity by which a steady one may miss it."""
LEAST_TOLERANCE = np.array([0.01, 0.01, 0.05])
"""It may always miss by so much [m/s, m/s, rad/s]."""
COURSE = [[1.0, 0.0, 0.0], [0.5, 0.0, 1.0], [0.0, -1.0, 0.0], [-1.0, 0.0, -1.0], [0.6, 1.0, 0.0]]
"""That of a trial. Each stretch adds to the advance along the starting direction, which the tape then checks."""

_EASY_SHARE = 0.6  # Of the wanted velocities, where the steps towards a fast drive begin.
_SETTLING = 0.5  # The share of each stretch that passes before its velocity counts as steady.
_WOBBLE = math.radians(6)  # So much wobble adds 1 to the cost.
_TOO_WARM = 0.5  # A servo that warms by so much more than it may adds 1 to the cost, as a share of that.


def driving_of(policy: Policy) -> Driving:
    """Return a policy's settings. Raises `InputError` unless they are valid and hold a course."""
    driving = validate(Driving, policy.settings, "The policy's settings")
    if not driving.courses:
        raise InputError("A policy for the task drive needs a course. Give its settings the key courses.")
    return driving


def wanted_twists(policy: Policy, batch: int = 1) -> Array:
    """Return the velocities of the courses of a batch's runs [m/s, m/s, rad/s], shape (batch, stretches, 3)."""
    return driving_of(policy).twists(*envelope_of({name: np.full(batch, policy.value(name)) for name in LIMITS}))


def steady(time: Array, steps: Array, driving: Driving) -> Array:
    """Average a velocity over the late part of each stretch, under a Hann window that takes out the gait's rhythm.

    Args:
        time: Of each tick [s], shape (ticks,).
        steps: How far the robot moved from each tick to the next, shape (batch, ticks - 1, axes).
        driving: Has the course.

    Returns:
        The velocities, shape (batch, stretches, axes).
    """
    into_stretch = time[1:] / driving.stretch_time - np.arange(len(driving.courses[0]))[:, None]
    window = np.sin(np.pi * np.clip((into_stretch - _SETTLING) / (1 - _SETTLING), 0, 1)) ** 2
    return window @ steps / np.maximum(window @ np.diff(time), 1e-9)[:, None]


def steps_along(path_in_world: Array) -> Array:
    """Return a path's steps ahead, to the left [m] and round [rad], shape (batch, ticks - 1, 3), given x, y and yaw."""
    yaw = np.unwrap(path_in_world[..., 2], axis=1)
    heading = (yaw[:, 1:] + yaw[:, :-1]) / 2
    east, north = np.moveaxis(np.diff(path_in_world[..., :2], axis=1), -1, 0)
    ahead = east * np.cos(heading) + north * np.sin(heading)
    left = north * np.cos(heading) - east * np.sin(heading)
    return np.stack([ahead, left, np.diff(yaw, axis=1)], axis=-1)


def sensed_steps(robot: Robot, outcome: Outcome) -> Array:
    """Return what `steps_along` does, as the legs and the gyro tell it. The feet's slip is not taken off."""
    orientation = outcome.orientation_torso_in_world
    if orientation is None:
        raise InputError("A drive cannot be scored without an IMU.")
    odometer = Odometer(robot, outcome.position[:, 0], orientation[:, 0])
    ankles = odometer.ankles(outcome.position, orientation, outcome.velocity, outcome.load)
    turned = np.diff(np.unwrap(roll_pitch_yaw(orientation)[..., 2], axis=1), axis=1)
    return np.concatenate([odometer.advance(ankles[:, :-1], ankles[:, 1:]), turned[..., None]], axis=-1)


def misses(velocity: Array, wanted: Array) -> Array:
    """Return how far each part of some steady velocities is off, in multiples of its tolerance, shape (..., 3)."""
    return np.abs(velocity - wanted) / np.maximum(TOLERANCE * np.abs(wanted), LEAST_TOLERANCE)


class Drive(Task):
    """From a stand along a course to a stand, with each steady velocity within 10 %, or 1 cm/s and 0.05 rad/s.

    A robot has no speedometer. So a trial's velocities are estimates, from its legs and its gyro, and the tape measure
    checks the advance that they add up to. A simulation is scored by its true velocities. Wobble adds to the cost, and
    so does a servo that would grow too warm in a long drive.
    """

    name = "drive"
    controller = "omni"
    searched = tuple(name for name in OmniGait.parameters if name not in ("speed", "turn", "most_turn", *LIMITS))
    first_step = 0.04
    margin = 0.9
    shown: ClassVar = {
        "speed_error": (" cm/s", 0.01),
        "turn_error": ("°/s", math.pi / 180),
        "tape_error": (" cm", 0.01),
        "wobble": ("°", math.pi / 180),
    }

    def first_policy(self, robot: Robot) -> Policy:
        return super().first_policy(robot).with_settings({"courses": [COURSE], "slip": [[0.0] * SLIP_TERMS] * 2})

    def searched_in(self, robot: Robot, policy: Policy) -> tuple[str, ...]:
        tunable = OmniGait.tunable(robot)
        return tuple(name for name in super().searched_in(robot, policy) if name in tunable)

    def check(self, robot: Robot, policy: Policy) -> None:
        super().check(robot, policy)
        driving_of(policy)

    def duration(self, robot: Robot, policy: Policy) -> float:
        return driving_of(policy).duration + OmniGait.stop_time

    def goal(self, policy: Policy) -> str:
        forward, back, sideways, turn = (policy.value(name) for name in LIMITS)
        return (
            f"no fall, and velocities within {TOLERANCE * 100:g} %, from {-back * 100:g} to {forward * 100:g} cm/s "
            f"forwards, to {sideways * 100:g} cm/s sideways and to {turn:g} rad/s"
        )

    def eased(self, policy: Policy, goal: Policy, share: float) -> Policy | None:
        if goal.value("fastest") <= FAST:
            return None
        scale = 1 - (1 - share) * (1 - _EASY_SHARE)
        return policy.with_parameters({name: scale * goal.value(name) for name in LIMITS}, **policy.origin)

    def step_name(self, policy: Policy) -> str:
        return f"up to {policy.value('fastest') * 100:.3g} cm/s"

    def measures_distance(self, robot: Robot, policy: Policy) -> bool:
        return True

    def estimate_distance(self, trial: Trial) -> float | None:
        """The legs give the velocities, so they cannot also check them."""
        return None

    def score_upright(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        driving = driving_of(policy)
        wanted = wanted_twists(policy, len(outcome.fell))
        if outcome.path_in_world is None:
            steps = self._estimated_steps(robot, driving, wanted, outcome)
            tape_error = np.where(outcome.distance == 0, 0.0, outcome.distance - _advance(steps))
        else:
            steps = steps_along(outcome.path_in_world)
            tape_error = np.zeros(len(steps))
        velocity = steady(outcome.time, steps, driving)
        off = misses(velocity, wanted)
        speed_tolerance = np.maximum(TOLERANCE * np.hypot(wanted[..., 0], wanted[..., 1]), LEAST_TOLERANCE[0])
        # The stretches' errors are independent, so their tolerances add as squares.
        tape_miss = np.abs(tape_error) / (np.linalg.norm(speed_tolerance, axis=1) * driving.stretch_time)

        assert outcome.orientation_torso_in_world is not None
        wobble = wobble_of(outcome.orientation_torso_in_world)
        cost = huber(off).sum(axis=2).mean(axis=1) + huber(tape_miss) + (wobble / _WOBBLE) ** 2
        error = np.abs(velocity - wanted)
        figures = {
            "speed_error": error[..., :2].max(axis=(1, 2)),
            "turn_error": error[..., 2].max(axis=1),
            "tape_error": tape_error,
            "wobble": wobble,
        }
        miss = np.maximum(off.max(axis=(1, 2)), tape_miss)
        return Score(cost=cost + self._heat_cost(robot, driving, outcome), miss=miss, figures=figures)

    @staticmethod
    def _estimated_steps(robot: Robot, driving: Driving, wanted: Array, outcome: Outcome) -> Array:
        """Return `sensed_steps` less the slip that the policy expects."""
        steps = sensed_steps(robot, outcome)
        if driving.slip is not None:
            stretch = np.minimum(outcome.time[1:] // driving.stretch_time, wanted.shape[1] - 1).astype(int)
            is_driven = (outcome.time[1:] < driving.duration) & wanted[:, stretch].any(axis=2)
            slip = slip_terms(wanted[:, stretch]) @ np.transpose(driving.slip)
            steps[..., :2] -= slip * (np.diff(outcome.time) * is_driven)[..., None]
        return steps

    @staticmethod
    def _heat_cost(robot: Robot, driving: Driving, outcome: Outcome) -> Array | float:
        if driving.warming is None or outcome.load is None or outcome.velocity is None:
            return 0.0
        rise = strain(robot, outcome.load, outcome.velocity).mean(axis=1) * driving.warming
        allowed = max(robot.max_temperature - EASING_MARGIN - ROOM_TEMPERATURE, EASING_MARGIN)
        return huber(np.maximum(rise / allowed - 1, 0.0) / _TOO_WARM).sum(axis=1)


def _advance(steps: Array) -> Array:
    """Return how far some steps lead along the starting direction [m], shape (batch,)."""
    heading = np.cumsum(steps[..., 2], axis=1) - steps[..., 2] / 2
    return (steps[..., 0] * np.cos(heading) - steps[..., 1] * np.sin(heading)).sum(axis=1)
