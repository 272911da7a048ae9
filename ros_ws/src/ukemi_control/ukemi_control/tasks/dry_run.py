"""Trying a task and its controller before a robot moves or a search begins: a user's own on made-up readings."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ukemi_control import plugins
from ukemi_control.controllers import controller_class
from ukemi_control.policy import Policy
from ukemi_control.spline import MAX_DURATION
from ukemi_control.tasks.outcome import Outcome, Score
from ukemi_core.errors import InputError, UkemiError
from ukemi_core.robot import Robot
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array, Command, Observation

if TYPE_CHECKING:
    from ukemi_control.tasks.base import Task

BATCH = 3


@contextlib.contextmanager
def blamed(kind: type, what: str) -> Iterator[None]:
    """Turn a mistake in a user's class into an error that names it, and if possible its line."""
    try:
        yield
    except UkemiError:
        raise
    except Exception as error:
        if not plugins.is_own(kind):
            raise
        raise InputError(f"{kind.__name__}.{what} fails. {plugins.located(error, kind)}") from None


def try_out(robot: Robot, policy: Policy, task: "Task") -> None:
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
        pose = controller.start_pose()
        _check_shape(pose, (BATCH, len(robot.joints)), "its result")
    still, imu = np.zeros(pose.shape), np.zeros((BATCH, 3))
    seen = Observation(time=0.0, position=pose.copy(), velocity=still, load=still, age=still, stale=still > 0)
    if robot.imu:
        level, up = np.tile([1.0, 0, 0, 0], (BATCH, 1)), imu + np.array([0, 0, GRAVITY])
        seen = replace(seen, angular_velocity_in_torso=imu, acceleration_in_torso=up, orientation_torso_in_world=level)
    with blamed(kind, "reset"):
        controller.reset(seen)
    with blamed(kind, "step"):
        for tick in range(2):
            if not isinstance(command := controller.step(replace(seen, time=tick / robot.rate)), Command):
                raise TypeError(f"it must return a Command, not {type(command).__name__}")
            _check_shape(command.position, pose.shape, "the command's position")


def _try_task(robot: Robot, policy: Policy, task: "Task", pose: Array) -> None:
    """Score a batch that stands still in a pose [rad], shape (`BATCH`, joints)."""
    time = np.arange(round(task.duration(robot, policy) * robot.rate) + 1) / robot.rate
    outcome = Outcome(
        time=time,
        position=np.broadcast_to(pose[:, None], (BATCH, len(time), pose.shape[1])),
        age=np.zeros((len(time), pose.shape[1])),
        orientation_torso_in_world=np.tile([1.0, 0, 0, 0], (BATCH, len(time), 1)) if robot.imu else None,
        fall_time=np.full(BATCH, np.inf),
        distance=np.zeros(BATCH),
    )
    with blamed(type(task), "score_upright"), np.errstate(all="ignore"):
        if not isinstance(score := task.score_upright(robot, policy, outcome), Score):
            raise TypeError(f"it must return a Score, not {type(score).__name__}")
        for name, values in {"cost": score.cost, "miss": score.miss, **score.figures}.items():
            _check_shape(values, (BATCH,), name)
    with blamed(type(task), "shown"):
        task.describe(dict.fromkeys(score.figures, 0.0))
    with blamed(type(task), "goal"):
        task.goal(policy)


def _check_shape(values: Array, shape: tuple[int, ...], what: str) -> None:
    if not isinstance(values, np.ndarray) or values.shape != shape:
        found = f"has {values.shape}" if isinstance(values, np.ndarray) else f"is a {type(values).__name__}"
        raise ValueError(f"in a batch of {BATCH}, {what} must be an array of shape {shape}, and {found}")
