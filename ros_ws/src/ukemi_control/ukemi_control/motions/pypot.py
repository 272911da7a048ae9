"""Reading what pypot's `MoveRecorder` saved."""

import math
from pathlib import Path

import numpy as np
from pydantic import Field, PositiveFloat

from ukemi_control.representations.pages import MAX_KEYFRAMES, Book, Page
from ukemi_core.errors import InputError
from ukemi_core.files import Document, read_json, validate
from ukemi_core.names import plain_name
from ukemi_core.robot import Robot

_Frame = dict[str, tuple[float, float] | float]  # Degrees, and in later versions the speed beside them.


class _Move(Document, extra="ignore"):
    framerate: PositiveFloat
    positions: dict[float, _Frame] = Field(min_length=1, max_length=MAX_KEYFRAMES)


def read_move(path: Path, robot: Robot) -> Book:
    """Read a pypot recording. Its angles are taken as the joints' own, as on a robot made from the same configuration.

    Args:
        path: The file.
        robot: The robot, whose joints are matched to the motors by name. The others keep its home pose.

    Returns:
        One motion of one page, and a note of any motors that the robot lacks.

    Raises:
        InputError: The file is no valid recording, or moves none of the robot's joints.
    """
    content = read_json(path)
    if numbered := isinstance(content.get("positions"), list):
        content["positions"] = dict(enumerate(content["positions"]))
    move = validate(_Move, content, path)
    book = Book(motions={path.stem: 0})
    times = np.array(sorted(move.positions))
    frames = [move.positions[time] for time in times]
    motors = {plain_name(name): name for frame in frames for name in frame}
    recorded = len(motors)
    poses = np.tile(robot.pose(robot.home), (len(times), 1))
    for index, joint in enumerate(robot.joint_names):
        if (name := motors.pop(plain_name(joint), None)) is not None:
            known = [
                (time, np.ravel(frame[name])[0]) for time, frame in zip(times, frames, strict=True) if name in frame
            ]
            poses[:, index] = np.interp(times, *np.transpose(known)) * math.pi / 180
    if len(motors) == recorded:
        raise InputError(
            f"{path} moves {', '.join(motors.values()) or 'nothing'}, and {robot.name} has none of those. "
            "Make its robot with `ukemi robot new --servos`, and name that with --robot."
        )
    if motors:
        book.notes.append(f"{robot.name} has no {', '.join(motors.values())}, so those moves are left out.")
    times = (times - times[0]) / (move.framerate if numbered else 1)
    times[0] = min(0.001, times[1] / 2) if len(times) > 1 else 1 / move.framerate  # A page begins after time zero.
    book.pages[0] = validate(
        Page, {"name": path.stem, "times": times.tolist(), "positions": poses.round(6).tolist()}, path
    )
    return book
