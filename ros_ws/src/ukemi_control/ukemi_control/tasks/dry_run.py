"""Checks of a task and its controller before a robot moves or a search begins. A user's run on made-up readings."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ukemi_control import plugins
from ukemi_control.controllers import controller_class
from ukemi_control.controllers.checks import check_shape, checked_command, checked_pose
from ukemi_control.plugins import blamed
from ukemi_control.policy import Policy
from ukemi_control.representations.spline import MAX_DURATION
from ukemi_control.tasks.outcome import Outcome, Score
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array, Observation

BATCH = 3

_WRONG_UNIT = 1.5  # A first goal that lies so far beyond its limit is no angle in radians.


class Scoring(Protocol):
    """The part of a `Task` that is tried."""

    @property
    def name(self) -> str: ...

    def duration(self, robot: Robot, policy: Policy) -> float: ...

    def goal(self, policy: Policy) -> str: ...

    def score_upright(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score: ...

    def describe(self, figures: dict[str, float]) -> dict[str, str]: ...


def try_out(robot: Robot, policy: Policy, task: Scoring) -> None:
    """Build a policy's controller and time its run. Unless they need a camera, run the user's own classes too."""
    kind = controller_class(policy.controller)
    with blamed(kind, "__init__"):
        controller = policy.build(robot)
    with blamed(type(task), "duration"):
        if not 2 / robot.rate <= task.duration(robot, policy) <= MAX_DURATION + 1:
            raise InputError(f"A run of {task.name} must last from two ticks to {MAX_DURATION:g} s.")
    if plugins.is_own(kind) and not robot.camera:
        _try_controller(robot, policy, kind)
    if plugins.is_own(type(task)) and not robot.camera:
        _try_task(robot, policy, task, np.tile(controller.start_pose(), (BATCH, 1)))


def _try_controller(robot: Robot, policy: Policy, kind: type) -> None:
    """Run two ticks of a batch."""
    with blamed(kind, "__init__"):
        controller = policy.build(robot, BATCH)
    with blamed(kind, "start_pose"):
        pose = checked_pose(controller.start_pose(), (BATCH, len(robot.joints)))
    _check_units(robot, kind, "start_pose", pose)
    still = np.zeros(pose.shape)
    imu = np.zeros((BATCH, 3))
    seen = Observation(time=0.0, position=pose.copy(), velocity=still, load=still, age=still, stale=still > 0)
    if robot.imu:
        level = np.tile([1.0, 0, 0, 0], (BATCH, 1))
        up = imu + np.array([0, 0, GRAVITY])
        seen = replace(seen, angular_velocity_in_torso=imu, acceleration_in_torso=up, orientation_torso_in_world=level)
    with blamed(kind, "reset"):
        controller.reset(seen)
    with blamed(kind, "step"):
        for tick in range(2):
            command = checked_command(controller.step(replace(seen, time=tick / robot.rate)), pose.shape)
            _check_units(robot, kind, "step", command.position)


def _check_units(robot: Robot, kind: type, method: str, goals: Array) -> None:
    """Feedback may well lead beyond a limit, where the loop clips it. From rest, only a wrong unit leads so far."""
    try:
        robot.check_within_limits(goals, slack=_WRONG_UNIT)
    except InputError as error:
        raise InputError(f"{kind.__name__}.{method} fails. {plugins.place_in(kind, [], method)}: {error}") from None


def reads_distance(robot: Robot, policy: Policy, task: Scoring) -> bool:
    """Tell whether a user's task looks at an outcome's `distance` when it scores."""
    if robot.camera or not plugins.is_own(type(task)):
        return False
    read = set()

    class Watched(Outcome):
        def __getattribute__(self, name: str) -> Any:
            read.add(name)
            return super().__getattribute__(name)

    outcome = Watched(**vars(_standing_still(robot, policy, task, np.tile(robot.pose(robot.home), (BATCH, 1)))))
    with blamed(type(task), "score_upright"), np.errstate(all="ignore"):
        task.score_upright(robot, policy, outcome)
    return "distance" in read


def _standing_still(robot: Robot, policy: Policy, task: Scoring, pose: Array) -> Outcome:
    """Return the outcome of a batch that holds a pose [rad], shape (`BATCH`, joints)."""
    time = np.arange(round(task.duration(robot, policy) * robot.rate) + 1) / robot.rate
    position = np.broadcast_to(pose[:, None], (BATCH, len(time), pose.shape[1]))
    return Outcome(
        time=time,
        position=position,
        velocity=np.zeros(position.shape),
        load=np.zeros(position.shape),
        goal=position,
        age=np.zeros((len(time), pose.shape[1])),
        orientation_torso_in_world=np.tile([1.0, 0, 0, 0], (BATCH, len(time), 1)) if robot.imu else None,
        fall_time=np.full(BATCH, np.inf),
        distance=np.zeros(BATCH),
    )


def _try_task(robot: Robot, policy: Policy, task: Scoring, pose: Array) -> None:
    outcome = _standing_still(robot, policy, task, pose)
    with blamed(type(task), "score_upright"), np.errstate(all="ignore"):
        score = task.score_upright(robot, policy, outcome)
        if not isinstance(score, Score):
            raise TypeError(f"it must return a Score, not {type(score).__name__}")
        for name, values in {"cost": score.cost, "miss": score.miss, **score.figures}.items():
            check_shape(values, (BATCH,), name)
    with blamed(type(task), "shown"):
        task.describe(dict.fromkeys(score.figures, 0.0))
    with blamed(type(task), "goal"):
        task.goal(policy)
