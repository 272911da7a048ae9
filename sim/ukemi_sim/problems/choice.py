"""Finding the problem that a command means. Only here are robots, rigs, falls and bodies told apart."""

from pathlib import Path

from ukemi_control.bodies import find_body
from ukemi_control.body_registry import get_body, registered
from ukemi_control.deploy import resolve_policy
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks import Drive, Fall, RigTask, Task, get_task, load_task, task_names
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot, load_robot
from ukemi_sim.problems.base import Problem
from ukemi_sim.problems.body import BodyProblem
from ukemi_sim.problems.drive import DriveProblem
from ukemi_sim.problems.fall import FallProblem
from ukemi_sim.problems.rig import RigProblem
from ukemi_sim.problems.robot import RobotProblem

_KINDS: dict[type, type[RobotProblem]] = {
    Fall: FallProblem,
    Drive: DriveProblem,
    RigTask: RigProblem,
    Task: RobotProblem,
}


def find_problem(task: PathLike, robot: Robot | PathLike, start: Policy | PathLike | None = None) -> Problem:
    """Return the problem that a user means.

    Args:
        task: A task's name or Python file.
        robot: A robot or a body. The default robot counts as none named.
        start: A policy, which may tell which body is meant.

    Raises:
        InputError: If there is no such task, robot or body.
    """
    if body := find_body(task, robot, start):
        return BodyProblem(body)
    return robot_problem(load_task(task), load_robot(robot))


def robot_problem(task: Task, robot: Robot | PathLike) -> RobotProblem:
    """Return the problem of a task on a robot with servos."""
    kind = next(problem for task_class, problem in _KINDS.items() if isinstance(task, task_class))
    return kind(task, robot)


def stored_problem(task: str, robot: str) -> Problem:
    """Return the problem that an experiment names. Neither name is taken for a path, so opening one runs no code."""
    if (robot, task) in registered():
        return BodyProblem(get_body(robot, task))
    return robot_problem(get_task(task), robot)


def runnable_policy(name: str, folder: Path, robot: Robot | PathLike) -> Policy:
    """Return a policy that is known to run on a robot or a body.

    Args:
        name: A policy's path, or for a task's untuned policy the task's name.
        folder: From which a relative path counts.
        robot: As for `find_problem`.

    Raises:
        InputError: If there is no such policy, or it does not suit.
    """
    file = (folder / Path(name).expanduser()).absolute()
    source = file if file.is_file() else name
    if body := find_body(None, robot, source):
        return body.resolve(source if source == body.task else file)
    robot = load_robot(robot)
    is_untuned = name in task_names() and not file.is_file()
    return resolve_policy(get_task(name).untuned(robot) if is_untuned else load_policy(file, robot), robot)
