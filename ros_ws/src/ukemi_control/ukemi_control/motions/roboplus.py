"""Reading RoboPlus motions: `.mtn` of Motion 1, and `.mtnx` of R+ Motion 2. See docs/guides/motions.md."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ukemi_control.representations.pages import MAX_PAGES, USUAL_SLOPE, Book, Page
from ukemi_core.errors import InputError
from ukemi_core.files import read_text, read_xml, validate
from ukemi_core.robot import Joint, Robot
from ukemi_core.types import Array
from ukemi_dynamixel.models import servo_motor, table_of

MAX_BYTES = 8 * 2**20
FRAME = 1 / 128
"""Of an `.mtnx` [s]."""

_SHORTEST_MOVE = 0.001  # s
_STRAY = re.compile("[^!-~]")  # Keywords are printable ASCII. Anything else in one is a space, or left by an editor.


class _Wiring:
    """Which of a file's columns is which joint. A joint without one stays in the robot's stand, or else at rest."""

    def __init__(self, path: Path, robot: Robot, columns: Mapping[int, int], book: Book) -> None:
        ids = [joint.id for joint in robot.joints]
        if len(set(ids)) < len(ids):
            raise InputError(f"{path} names servos by their IDs, and {robot.name} has one ID on two buses.")
        self.joints = {
            index: (joint, columns[joint.id]) for index, joint in enumerate(robot.joints) if joint.id in columns
        }
        if not self.joints:
            raise InputError(f"{path} moves none of the IDs of {robot.name}. Choose its robot with --robot.")
        self._home = robot.pose(robot.home)
        if unused := sorted(set(columns) - set(ids)):
            book.notes.append(f"{robot.name} has no ID {', '.join(map(str, unused))}, so those moves are left out.")
        if still := [joint.name for joint in robot.joints if joint.id not in columns]:
            book.notes.append(f"The file does not move {', '.join(still)}.")

    def pose(self, shafts: Mapping[int, float]) -> list[float]:
        """Return joint angles, given shaft angles from the centre [rad] by the joints' indices."""
        pose = self._home.copy()
        for index, (joint, _) in self.joints.items():
            pose[index] = joint.direction * (shafts[index] - joint.zero)
        return pose.round(6).tolist()

    def slopes(self, levels: Array, where: str) -> list[float]:
        """Return each joint's slope, given the file's softness levels."""
        slopes = np.full(len(self._home), USUAL_SLOPE)
        for index, (joint, column) in self.joints.items():
            if column >= len(levels) or levels[column] not in range(8):
                raise InputError(f"{where}: the softness of ID {joint.id} must be a level from 1 to 7.")
            slopes[index] = 2.0 ** max(levels[column], 1)
        return slopes.tolist()


def _numbers(text: str, where: str, count: int | None = None) -> Array:
    """RoboPlus writes the decimal mark of its computer."""
    try:
        values = np.array(text.replace(",", ".").split(), dtype=float)
    except ValueError:
        values = np.array([np.nan])
    if not (np.abs(values) < 1e9).all() or count not in (None, len(values)):
        ellipsis = "..." if len(text) > 60 else ""
        raise InputError(f"{where} must be {count or 'all'} numbers, and is {text[:60]!r}{ellipsis}.")
    return values


def read_mtn(path: Path, robot: Robot) -> Book:
    """Read a RoboPlus `.mtn` file.

    Args:
        path: The file.
        robot: The robot, whose joints are matched to the file's servos by ID.

    Returns:
        The pages that have steps, each of which begins a motion.

    Raises:
        InputError: The file is no valid motion file, or is for other servos.
    """
    header, sheets = _sections(path)
    if header.get("type", [(0, "")])[0][1].casefold() != "motion" or "enable" not in header:
        raise InputError(f"{path} is no RoboPlus motion file: it lacks the lines type=motion and enable=.")
    book = Book()
    enabled = _numbers(header["enable"][0][1], f"{path}: enable")
    wiring = _Wiring(path, robot, {int(device): int(device) for device in np.flatnonzero(enabled)}, book)
    kinds = _numbers(header["motor_type"][0][1], f"{path}: motor_type") if "motor_type" in header else np.ones(0)
    filled = {number for number, sheet in enumerate(sheets, 1) if "step" in sheet}
    largest = np.zeros(len(enabled))
    for number in sorted(filled):
        sheet = sheets[number - 1]
        line, text = sheet.get("play_param", [(0, "0 0 1 1 32")])[0]
        following, leaving, repeats, rate, _ = _numbers(text, f"{path}, line {line}: play_param", 5)
        if rate <= 0 or repeats < 0 or max(following, leaving) > len(sheets):
            raise InputError(f"{path}, line {line}: play_param needs pages that exist, and a speed rate above 0.")
        times = [0.0]
        poses = []
        for line, text in sheet["step"]:
            *ticks, pause, move = _numbers(text, where := f"{path}, line {line}: step", len(enabled) + 2)
            if min(pause, move) < 0:
                raise InputError(f"{where} has a negative time.")
            largest = np.maximum(largest, ticks)
            pose = wiring.pose({i: _shaft(joint, ticks[column], where) for i, (joint, column) in wiring.joints.items()})
            for span in (max(move, _SHORTEST_MOVE), *([pause] if pause else [])):
                times.append(times[-1] + span / rate)
                poses.append(pose)
        name = sheet.get("name", [(0, "")])[0][1]
        soft = sheet.get("compliance")
        where = f"{path}, line {soft[0][0]}: compliance" if soft else ""
        content = {
            "name": f"{number} {name}".strip(),
            "times": np.round(times[1:], 9).tolist(),
            "positions": poses,
            "slopes": wiring.slopes(_numbers(soft[0][1], where), where) if soft else None,
            "repeats": max(int(repeats), 1),
            **{key: int(link) for key, link in (("next", following), ("exit", leaving)) if link in filled},
        }
        book.pages[number] = validate(Page, content, f"{path}, page {number}")
        book.motions[f"{number:03} {name}".strip()] = number
    for joint, column in wiring.joints.values():
        if table_of(joint.servo).circular and column < len(kinds) and not kinds[column] and largest.max() < 1024:
            raise InputError(
                f"{path} is for servos of 1024 steps, and {joint.name} is an {joint.servo}. Check --robot."
            )
    return book


def _sections(path: Path) -> tuple[dict, list[dict]]:
    """Return the header and the pages: for each key, its lines' numbers and values."""
    header: dict[str, list[tuple[int, str]]] = {}
    pages = list[dict]()
    section = header
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        keyword, has_value, value = line.partition("=")
        keyword = _STRAY.sub("", keyword).casefold()
        if keyword == "page_begin":
            if section is not header:
                raise InputError(f"{path}, line {number}: a page begins before the last one has its page_end.")
            pages.append(section := {})
            if len(pages) > MAX_PAGES:
                raise InputError(f"{path} has more than the limit of {MAX_PAGES:,} pages.")
        elif keyword == "page_end":
            section = header
        elif keyword == "step" and section is header:
            raise InputError(f"{path}, line {number}: this step is in no page. Check the page_begin above it.")
        elif has_value:
            section.setdefault(keyword, []).append((number, value.strip()))
    if section is not header:
        raise InputError(f"{path} is truncated: page {len(pages)} has no page_end. Copy it again.")
    return header, pages


def _shaft(joint: Joint, ticks: float, where: str) -> float:
    tick = servo_motor(joint.servo).tick
    table = table_of(joint.servo)
    if not 0 <= ticks <= table.last_tick:
        raise InputError(f"{where} sends ID {joint.id} to {ticks:g}, which no {joint.servo} reaches. Check --robot.")
    return (ticks - table.centre) * tick


def read_mtnx(path: Path, robot: Robot) -> Book:
    """Read an R+ Motion `.mtnx` file.

    Args:
        path: The file.
        robot: The robot, whose joints are matched to the file's servos by ID.

    Returns:
        A motion for every flow, and for every page that has steps.

    Raises:
        InputError: The file is no valid motion file, has too many pages, or is for other servos.
    """
    root = read_xml(path)
    book = Book()
    servos = root.findall("DesignRoot/skeleton/joint")
    sheets = root.findall("PageRoot/Page")
    if not servos:
        raise InputError(f"{path} is no R+ Motion file: it has no DesignRoot/skeleton/joint.")
    if len(sheets) + len(root.findall("FlowRoot/Flow")) > MAX_PAGES:
        raise InputError(f"{path} has more than the limit of {MAX_PAGES:,} pages and flows.")
    ids = [int(_numbers(servo.get("id", ""), f"{path}: a joint's id", 1)[0]) for servo in servos]
    off = [servo.get("enable", "true").casefold() in ("false", "0") for servo in servos]
    wiring = _Wiring(path, robot, {device: column for column, device in enumerate(ids) if not off[column]}, book)
    named: dict[str, Page | None] = {}
    for number, sheet in enumerate(sheets, 1):
        name = sheet.get("name", "")
        named.setdefault(name, page := _mtnx_page(f"{path}, page {name!r}", sheet, wiring, len(ids)))
        if page:
            book.pages[number] = page
            book.motions[f"page {number:03} {name}".strip()] = number
    for number, flow in enumerate(root.findall("FlowRoot/Flow"), 1):
        first = max(book.pages, default=0) + 1
        name = flow.get("name", "")
        if pages := dict(enumerate(_flow(f"{path}, flow {name!r}", flow, named, first), first)):
            book.pages |= pages
            book.motions[f"flow {number:03} {name}".strip()] = first
    return book


def _mtnx_page(where: str, sheet: Element, wiring: _Wiring, count: int) -> Page | None:
    if not (steps := sheet.findall("steps/step")):
        return None
    times = [max(_numbers(step.get("frame", ""), f"{where}: frame", 1)[0] * FRAME, _SHORTEST_MOVE) for step in steps]
    rows = [_numbers(step.get("pose", ""), f"{where}: pose", count) for step in steps]
    poses = [wiring.pose({i: math.radians(row[column]) for i, (_, column) in wiring.joints.items()}) for row in rows]
    soft = next((one.get("softness") for one in sheet.findall("param")), None)
    slopes = wiring.slopes(_numbers(soft, f"{where}: softness"), where) if soft else None
    order = np.argsort(times)
    content = {"times": np.take(times, order).tolist(), "positions": [poses[i] for i in order], "slopes": slopes}
    return validate(Page, content | {"name": sheet.get("name", "")}, where)


def _flow(where: str, flow: Element, named: Mapping[str, Page | None], first: int) -> Iterator[Page]:
    """Yield a flow's pages, which get the keys from `first` on: its units, and then their exits."""

    def played(unit: Element, key: str) -> Page | None:
        name = unit.get(key, "")
        speed = _numbers(unit.get(f"{key}Speed", "1"), f"{where}: {key}Speed", 1)[0]
        if (name and name not in named) or speed <= 0:
            raise InputError(f"{where} needs a page {name!r} that exists, and a speed above 0.")
        page = named.get(name) if name else None
        return page and page.model_copy(update={"times": [time / speed for time in page.times]})

    units: Sequence[Element] = flow.findall("units/unit")
    kept = [(place, unit, page) for place, unit in enumerate(units) if (page := played(unit, "main"))]
    back = _numbers(flow.get("return", "-1"), f"{where}: return", 1)[0]
    again = next((first + index for index, (place, *_) in enumerate(kept) if place >= back >= 0), None)
    exits: list[Page] = []
    for index, (_, unit, page) in enumerate(kept):
        repeats = int(_numbers(unit.get("loop", "1"), f"{where}: loop", 1)[0])
        leaving = played(unit, "exit")
        following = first + index if repeats < 0 else first + index + 1 if index + 1 < len(kept) else again
        links = {"next": following, "exit": first + len(kept) + len(exits) if leaving else None}
        exits += [leaving] if leaving else []
        yield page.model_copy(update={"repeats": max(repeats, 1), **links})
    yield from exits
