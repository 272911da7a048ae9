"""The poses that the operator is asked for, in numbers and in words."""

import contextlib
import math

import numpy as np

from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.links import BASE, read_links
from ukemi_core.robot import Joint, Robot
from ukemi_core.types import Array

_EASY_ANGLES = (90, 45), (60, 30), (45, 20), (30, 15), (20, 10)  # Degrees that a set square or a protractor shows.
_VIEWS = "the front", "the robot's left", "above"


def reference_angles(joint: Joint) -> list[float]:
    """Return three angles [rad]: zero or the nearest to it, and two on the side with more room, away from the body."""
    lowest, highest = map(math.degrees, joint.limits)
    base = min(max(0, math.ceil(lowest)), math.floor(highest))
    side, room = (1, highest - base) if highest - base >= base - lowest else (-1, base - lowest)
    far, near = next((pair for pair in _EASY_ANGLES if pair[0] <= room), (room, room / 2))
    return [math.radians(base + side * step) for step in (0, near, far)]


def describe_pose(robot: Robot, names: list[str], position: Array) -> str:
    """Tell the operator where to set some joints.

    Args:
        robot: The robot.
        names: The joints to mention.
        position: The angles of all of the robot's joints [rad], shape (joints,).

    Returns:
        A line for each joint, with its angle in degrees and, where the model shows it, its sense of rotation.
    """
    views = _views(robot)

    def line(name: str) -> str:
        degrees = round(math.degrees(position[robot.joint_names.index(name)]), 1)
        if not degrees or name not in views:
            return f"  {name}: {degrees:g}°"
        view, sign = views[name]
        sense = "anticlockwise" if degrees * sign > 0 else "clockwise"
        return f"  {name}: {abs(degrees):g}° {sense}, seen from {view}"

    return "\n".join(map(line, names))


def _views(robot: Robot) -> dict[str, tuple[str, float]]:
    """Return from where each hinge is seen end on in the zero pose, and whether it then turns anticlockwise."""
    views = {}
    orientations = {BASE: np.array([1.0, 0.0, 0.0, 0.0])}
    with contextlib.suppress(InputError):  # A model that only MuJoCo can read leaves the signs to its author.
        for link in read_links(robot):
            orientations[link.name] = rotations.multiply(orientations[link.parent], link.pose_in_parent.orientation)
            if link.joint:
                axis_in_base = rotations.rotate(orientations[link.name], link.axis)
                along = int(np.abs(axis_in_base).argmax())
                views[link.joint] = _VIEWS[along], float(np.sign(axis_in_base[along]))
    return views
