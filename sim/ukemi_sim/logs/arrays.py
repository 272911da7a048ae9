"""Naming the joints of a CSV log that numbers them by their place in an array, as in `position[0]`."""

import re
from collections.abc import Sequence

from ukemi_core.errors import InputError
from ukemi_core.names import plain_name
from ukemi_core.robot import Robot
from ukemi_core.tables import HeadingRow, Sheet, plain_text
from ukemi_sim.logs.headings import Column, Layout

_OF_ROS = re.compile(r"^/|^field\.")


def name_array_joints(
    layout: Layout, sheet: Sheet, header: HeadingRow, robot: Robot | None, given: Sequence[str]
) -> list[str]:
    """Replace the numbers of a layout's joints by names, in place.

    The names are the file's own, or else those given, or else the robot's in its order. Without any, the numbers stay.

    Args:
        layout: The columns that were found.
        sheet: The file.
        header: Its header.
        robot: The robot, if one was named.
        given: The names of `--joints`.

    Returns:
        Notes on what was assumed.

    Raises:
        InputError: The joints need names and have none, or the file's names change from row to row.
    """
    numbers = sorted((name for name in layout.joints if name.isdecimal()), key=int)
    if not numbers:
        return []
    if names_in_file := _read_names(layout, sheet, header):
        _rename_from_file(layout, numbers, names_in_file, sheet)
        return []
    robot_names = robot.joint_names if robot else ()
    if set(numbers) & {*given, *robot_names}:
        return []
    if len(given) == len(numbers):
        _rename(layout, numbers, given)
        return []
    if not robot and not given:
        return ["Its joints have numbers and no names. Name them in their order with --joints."]
    heading = next(iter(layout.joints[numbers[0]].values())).heading
    counts_the_robots_joints = numbers == [str(index) for index in range(len(robot_names))]
    if not counts_the_robots_joints or _OF_ROS.search(heading):  # ROS keeps no order of joints.
        raise InputError(
            f"{sheet.path} numbers its joints, as in {heading!r}. Name all {len(numbers)} in their order with --joints."
        )
    _rename(layout, numbers, robot_names)
    return [f"It names no joints, so they are taken to be {', '.join(robot_names)}. --joints gives another order."]


def _rename(layout: Layout, numbers: Sequence[str], names: Sequence[str]) -> None:
    if len({plain_name(name) for name in names}) < len(names):
        raise InputError("--joints names a joint twice.")
    for number, name in zip(numbers, names, strict=True):
        layout.joints[name] = layout.joints.pop(number)


def _read_names(layout: Layout, sheet: Sheet, header: HeadingRow) -> dict[Column, str]:
    """Return the name in each column such as `name[0]`."""
    columns = layout.others.get("names", [])
    names: dict[Column, str] = {}
    if not columns:
        return names
    for cells in sheet.rows(header, lambda error: None):
        for column in columns:
            name = plain_text(cells[column.place])
            if name and name != column.heading and names.setdefault(column, name) != name:
                raise InputError(
                    f"{sheet.path}, line {sheet.line}: {column.heading!r} changes from {names[column]!r} to {name!r}. "
                    "Keep one order of joints in a file, or name the bag that it came from."
                )
    return names


def _rename_from_file(layout: Layout, numbers: Sequence[str], names: dict[Column, str], sheet: Sheet) -> None:
    """Topics may order their joints differently, so each column takes its name from the most alike heading."""
    for number in numbers:
        candidates = [column for column in names if re.findall(r"\d+", column.heading)[-1] == number]
        if not candidates:
            raise InputError(f"{sheet.path} names some of its joints, but not number {number}.")
        for role, column in layout.joints.pop(number).items():
            likeness = [_shared_start(one.heading, column.heading) for one in candidates]
            name = names[candidates[likeness.index(max(likeness))]]
            layout.joints.setdefault(name, {})[role] = column


def _shared_start(first: str, second: str) -> int:
    """Return how many characters two texts begin alike with."""
    differences = (index for index, (one, other) in enumerate(zip(first, second, strict=False)) if one != other)
    return next(differences, min(len(first), len(second)))
