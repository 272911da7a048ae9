"""Which library guards a robot."""

from pathlib import Path

from ukemi_control.falling.library import Library, read_library
from ukemi_control.policy import Policy, load_policy
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot

NO_GUARD = "none"

_REMEDY = f"Make a library with `ukemi fall plan`, or go without the fall guard: --guard {NO_GUARD}."


def guarded(robot: Robot, guard: PathLike | None) -> Robot:
    """Return the robot as `--guard` would have it: with that library, with `none`, or by default with its own."""
    if guard is not None:
        robot = robot.model_copy(update={"guard": None if guard == NO_GUARD else Path(guard).expanduser().absolute()})
        if robot.guard and not (robot.biped and robot.imu):
            raise InputError("The fall guard needs legs and an IMU, and is for bipeds alone. Leave out --guard.")
    library_of(robot)
    return robot


def guard_policy(robot: Robot) -> Policy:
    """Return the policy that holds the robot's library."""
    if robot.guard is None:
        raise InputError(f"{robot.name} has no library of falls. Make one with `ukemi fall plan`.")
    try:
        policy = load_policy(robot.guard)
        if policy.task != "fall":
            raise InputError(f"{robot.guard} is a policy for {policy.task!r}, and no library of falls.")
        robot.check_made_for(policy.robot, policy.joints, f"The library {robot.guard}")
    except InputError as error:
        raise InputError(f"{error} {_REMEDY}") from None
    return policy


def library_of(robot: Robot) -> Library | None:
    """Return what guards the robot, if anything can."""
    if not (robot.guard and robot.biped and robot.imu):
        return None
    return read_library(robot, guard_policy(robot).settings, robot.guard)


def guard_warnings(robot: Robot) -> tuple[str, ...]:
    """Say why a robot with legs is not guarded."""
    if robot.has_legs and not robot.imu:
        return (f"The fall guard is off, because {robot.name} has no IMU. A fall is not noticed, and torque stays on.",)
    if robot.has_legs and not robot.guard:
        return ("The fall guard is off, because it has no library. A fall only releases torque.",)
    return ()
