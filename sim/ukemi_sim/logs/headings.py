"""Telling from a CSV log's headings what each column holds, and in which unit."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ukemi_core.errors import InputError, unknown
from ukemi_core.names import plain_name

IMU_COLUMNS = (
    *(f"orientation {axis}" for axis in "wxyz"),
    *(f"angular velocity {axis} [rad/s]" for axis in "xyz"),
    *(f"acceleration {axis} [m/s^2]" for axis in "xyz"),
)

_SPELLINGS = {
    "rad": "rad rads radian radians",
    "deg": "deg degs degree degrees °",
    "mrad": "mrad",
    "rev": "rev revs turns",
    "ticks": "tick ticks count counts raw steps pulse pulses",
    "s": "s sec secs second seconds",
    "ms": "ms msec msecs millis millisec millisecond milliseconds",
    "us": "us μs usec micros microsecond microseconds",
    "ns": "ns nsec nanos nanosec nanosecond nanoseconds",
    "min": "min mins minute minutes",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_WORD = re.compile(r"°|[A-Z]?[^\W\dA-Z_]+|[A-Z]+(?![a-z])|\d+")
_BRACKETED = re.compile(r"(.*?)\s*[\[(]\s*(?:in\s+)?([^\[\]()]*?)\s*[\])]\s*", re.DOTALL)
_ANGLE = "(?:position|pos|angle|q)s?"
_REAL = "(?:present|measured|actual|current|states?|feedback|real)"
_GOAL = "(?:goal|command|commanded|cmd|target|set ?point|desired|des|reference|ref)s?"
_ROLES = {
    "goal": re.compile(f"(?:{_ANGLE} )?{_GOAL}|{_GOAL} {_ANGLE}"),
    "position": re.compile(f"(?:{_REAL} )?{_ANGLE}|{_ANGLE} {_REAL}|measured|actual|present"),
    "velocity": re.compile(f"(?:{_REAL} )?(?:velocity|vel|speed)"),
    "age": re.compile("age"),
}
_AROUND = {  # As in /joint_commands/knee/position, or observation.state.knee.pos.
    "goal": re.compile(f"(?:.* )?(?:{_GOAL}|action) (?:(?P<before>.+) )?{_ANGLE}(?: (?P<after>\\d+))?"),
    "position": re.compile(f"(?:.* )?{_REAL} (?:(?P<before>.+) )?{_ANGLE}(?: (?P<after>\\d+))?"),
}
_OF_THE_LOG = {
    "time": re.compile("(?:.+ )?(?:time|timestamp|stamp|t|elapsed|datetime)|(?:time|timestamp|elapsed) .+"),
    "joint": re.compile("name|id|(?:joint|motor|servo|dxl|axis)(?: (?:name|id|no|nr|number|index))?"),
    "torque_enabled": re.compile("torque enabled?"),
    "voltage": re.compile("(?:(?:supply|input) )?voltage(?: v)?"),
}
_LONGEST_HEADING = 300


class Column(NamedTuple):
    """A column's place, its heading, and the unit that this names."""

    place: int
    heading: str
    unit: str | None


@dataclass
class Layout:
    """The columns that matter. With one row for each joint, or only one joint, the joint's name is empty."""

    joints: dict[str, dict[str, Column]] = field(default_factory=dict)
    """By name, then by `position`, `goal`, `velocity` or `age`."""
    others: dict[str, list[Column]] = field(default_factory=dict)
    """By `time`, `joint`, `torque_enabled`, `voltage` or `imu`."""

    @property
    def completeness(self) -> int:
        """How many of time, a measured angle and a goal there are."""
        return ("time" in self.others) + len(
            {role for own in self.joints.values() for role in own} & {"position", "goal"}
        )


def unit_named(text: str) -> str | None:
    """Return the unit of angle or time that a text spells."""
    return _UNITS.get(unicodedata.normalize("NFKC", text).strip("[]() .").casefold())


def lay_out(headings: Sequence[str], known: Collection[str], given: Mapping[str, str]) -> Layout:
    """Find the columns.

    Args:
        headings: The header's cells.
        known: Plain names of joints that count even without a goal.
        given: Headings that the user named, by `time`, `JOINT.position` or `JOINT.goal`.
    """
    layout = Layout()
    readings = {}
    named = {plain_name(heading): what for what, heading in given.items()}
    imu = {plain_name(heading): index for index, heading in enumerate(IMU_COLUMNS)}
    for place, heading in enumerate(headings):
        text, unit = _without_unit(heading[:_LONGEST_HEADING])
        column = Column(place, heading, unit)
        words = list(_WORD.finditer(text))
        phrase = " ".join(word[0] for word in words).casefold()
        kind = next((kind for kind, pattern in _OF_THE_LOG.items() if pattern.fullmatch(phrase)), None)
        kind = (
            "time" if not words and unit in ("s", "ms", "us", "ns") else "imu" if plain_name(heading) in imu else kind
        )
        kind = None if kind == "time" and unit in ("°c", "c", "k", "°f", "nm", "n m") else kind
        if what := named.get(plain_name(heading)) or named.get(plain_name(text)):
            _take_given(layout, what, column)
        elif kind and not (kind == "time" and "time" in given):
            layout.others.setdefault(kind, []).append(column)
        elif words:
            readings[column] = _readings(text, words)
    layout.others.get("imu", []).sort(key=lambda column: imu[plain_name(column.heading)])
    _pair(layout, readings, known)
    return layout


def _take_given(layout: Layout, what: str, column: Column) -> None:
    joint, _, role = what.rpartition(".")
    if what == "time":
        layout.others[what] = [column]
    elif role in ("position", "goal"):
        layout.joints.setdefault(joint, {})[role] = column
    else:
        raise unknown("kind of column", what, ["time", "JOINT.position", "JOINT.goal"])


def _without_unit(heading: str) -> tuple[str, str | None]:
    """Brackets hold a unit, known or not. A last word is one only if it is known."""
    heading = unicodedata.normalize("NFKC", heading.replace("º", "°")).removeprefix("'").strip("#% ")
    heading = re.sub(r"\(\d*\)", "", heading)  # A register's address, or the call in millis().
    bracketed = _BRACKETED.fullmatch(heading)
    if bracketed and any(pattern.fullmatch(bracketed[2].casefold()) for pattern in _ROLES.values()):
        return _without_unit(f"{bracketed[1]} {bracketed[2]}")
    if bracketed and not bracketed[2].isdecimal():
        return bracketed[1], unit_named(bracketed[2]) or bracketed[2].casefold() or None
    if rate := re.fullmatch(r"(.*?)[\s_/]+((?:rad|deg)(?:/s|_s|_per_s)|rpm)", heading, re.IGNORECASE):
        return rate[1], re.sub("_(per_)?", "/", rate[2].casefold())
    words = list(_WORD.finditer(heading))
    if words and (unit := unit_named(words[-1][0])) and unit != "min":
        return re.sub(r"([\s_]in)?[\s_/.,-]*$", "", heading[: words[-1].start()]), unit
    if inner := re.fullmatch(r"(.+?)[\s_]*[\s_(\[](rad|deg|degrees|ticks|°)[\s_)\]][\s_]*(.+)", heading, re.IGNORECASE):
        return f"{inner[1]} {inner[3]}", unit_named(inner[2])
    return heading, None


def _readings(text: str, words: Sequence[re.Match]) -> list[tuple[str, str]]:
    """Return each joint and role that a heading may mean. `wrist_angle` may mean two."""
    found = []
    for count in range(1, min(len(words), 3) + 1):
        splits = (words[-count:], text[: words[-count].start()]), (words[:count], text[words[count - 1].end() :])
        for phrase, name in splits:
            spoken = " ".join(word[0] for word in phrase).casefold()
            found += [(name.strip(" _/.:,[]()"), role) for role, pattern in _ROLES.items() if pattern.fullmatch(spoken)]
    if any(not name for name, _ in found):
        return [one for one in found if not one[0]]
    spoken = " ".join(word[0] for word in words).lower()
    for role, pattern in _AROUND.items():
        if (around := pattern.fullmatch(spoken)) and (
            part := "before" if around["before"] else around["after"] and "after"
        ):
            first = spoken.count(" ", 0, around.start(part))
            found.append((text[words[first].start() : words[first + around[part].count(" ")].end()], role))
            break
    if any(role == "goal" for _, role in found):
        return [one for one in found if one[1] == "goal"]
    return [(text, "bare"), *found]


def _pair(layout: Layout, readings: Mapping[Column, list[tuple[str, str]]], known: Collection[str]) -> None:
    """A joint is a name that has a goal and an angle, or that the robot has. Others count if no name has both."""
    offers: dict[str, dict[str, list[Column]]] = {}
    spelling = {plain_name(name): name for name in layout.joints}
    for column, options in readings.items():
        for name, role in options:
            spelling.setdefault(plain_name(name), name)
            if column not in (columns := offers.setdefault(plain_name(name), {}).setdefault(role, [])):
                columns.append(column)
    taken: set[Column] = set()
    for needs_both in (True, False):
        for key in sorted(offers, key=len, reverse=True):
            free = {role: [one for one in columns if one not in taken] for role, columns in offers[key].items()}
            given = layout.joints.get(spelling[key], {})
            bare = free.pop("bare", [])
            if not free.get("position") and (free.get("goal") or "goal" in given or key in known):
                free["position"] = bare
            roles = {role for role, columns in free.items() if columns} | set(given)
            if not ({"position", "goal"} <= roles or key in known if needs_both else roles & {"position", "goal"}):
                continue
            for role in roles - set(given):
                if len(free[role]) > 1 and role in ("position", "goal"):
                    raise InputError(
                        f"both {free[role][0].heading!r} and {free[role][1].heading!r} may be the {role} of a joint. "
                        f"Choose with --column {spelling[key] or 'JOINT'}.{role}=HEADING"
                    )
                layout.joints.setdefault(spelling[key], {})[role] = free[role][0]
                taken.add(free[role][0])
