"""Telling from a CSV log's headings what each column holds, and in which unit."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ukemi_core.errors import InputError, unknown
from ukemi_core.names import plain_name
from ukemi_sim.logs.imu import imu_part
from ukemi_sim.logs.signals import ANGLE_UNITS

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
    "gain": re.compile("(?:position )?(?:p gain|kp|gain p|p coefficient)|gain"),
}
_AROUND = {  # As in /joint_commands/knee/position, or observation.state.knee.pos.
    "goal": re.compile(f"(?:.* )?(?:{_GOAL}|action) (?:(?P<before>.+) )?{_ANGLE}(?: (?P<after>\\d+))?"),
    "position": re.compile(f"(?:.* )?{_REAL} (?:(?P<before>.+) )?{_ANGLE}(?: (?P<after>\\d+))?"),
}
_IN_ARRAY = {  # As in /arm/commands/data[0], action[0] or field.position0.
    "goal": re.compile(f"(?:.* )?(?:{_GOAL} data|actions?) (\\d+)"),
    "position": re.compile(f"(?:(?:observation )?states?|(?:field )?(?:joint )?{_ANGLE}) (\\d+)"),
}
_QUANTITY = re.compile(
    "currents?|velocity|velocities|vel|speeds?|accelerations?|accel|acc|pwm|duty|loads?|torques?|efforts?|forces?"
    "|temperatures?|temp|voltages?|errors?|err|output|trajectory|limit|gain"
)
_NEVER_A_JOINT = re.compile("errors?|err|trajectory|limit|(?:[pid] )?gain")
_OF_THE_LOG = {
    "names": re.compile("(?:.* )?names? \\d+"),
    "time": re.compile("(?:.+ )?(?:time|timestamp|stamp|t|elapsed|datetime)|(?:time|timestamp|elapsed) .+"),
    "joint": re.compile("name|id|(?:joint|motor|servo|dxl|axis)(?: (?:name|id|no|nr|number|index))?"),
    "torque_enabled": re.compile("torque enabled?"),
    "voltage": re.compile("(?:(?:present )?(?:(?:supply|input|battery|bus) )?voltage|supply|battery|vin)(?: v)?"),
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
    """By name, then by `position`, `goal`, `velocity`, `age` or `gain`."""
    others: dict[str, list[Column]] = field(default_factory=dict)
    """By `time`, `joint`, `torque_enabled`, `voltage` or `names`."""
    imu: dict[str, Column] = field(default_factory=dict)
    """By `imu_part`."""
    gain: Column | None = None
    """The gain of all joints that have none of their own."""

    @property
    def completeness(self) -> int:
        """How many of time, a measured angle and a goal there are."""
        return ("time" in self.others) + len(
            {role for own in self.joints.values() for role in own} & {"position", "goal"}
        )


def unit_named(text: str) -> str | None:
    """Return the unit of angle or time that a text spells."""
    return _UNITS.get(unicodedata.normalize("NFKC", text).strip("[]() .").casefold())


def lay_out(headings: Sequence[str], known: Collection[str], given: Mapping[str, str], half: bool = False) -> Layout:
    """Find the columns.

    Args:
        headings: The header's cells.
        known: Plain names of joints that count even without a goal.
        given: Headings that the user named, by `time`, `JOINT.position` or `JOINT.goal`.
        half: Whether the file may hold angles alone or goals alone, under nothing but their joints' names.
    """
    layout = Layout()
    readings = {}
    imu: dict[str, list[Column]] = {}
    named = {plain_name(heading): what for what, heading in given.items()}
    for place, heading in enumerate(headings):
        text, unit = _without_unit(heading[:_LONGEST_HEADING])
        column = Column(place, heading, unit)
        words = list(_WORD.finditer(text))
        phrase = " ".join(word[0] for word in words).casefold()
        kind = next((kind for kind, pattern in _OF_THE_LOG.items() if pattern.fullmatch(phrase)), None)
        kind = "time" if not words and unit in ("s", "ms", "us", "ns") else kind
        kind = None if kind == "time" and unit in ("°c", "c", "k", "°f", "nm", "n m") else kind
        if what := named.get(plain_name(heading)) or named.get(plain_name(text)):
            _take_given(layout, what, column)
        elif kind and not (kind == "time" and "time" in given):
            layout.others.setdefault(kind, []).append(column)
        elif _ROLES["gain"].fullmatch(phrase):
            layout.gain = layout.gain or column
        elif words:
            readings[column] = _readings(text, words)
            if part := imu_part(phrase):
                is_from_ros = unit is None and "angular_velocity" in heading
                imu.setdefault(part, []).append(column._replace(unit="rad/s") if is_from_ros else column)
    readings = _without_quantities(readings, known)
    _pair(layout, readings, known)
    _take_imu(layout, imu, known)
    if half and not layout.joints:
        for column, options in readings.items():
            is_imu = any(column.place == one.place for one in layout.imu.values())
            if options and options[0][1] == "bare" and column.unit in ANGLE_UNITS and not is_imu:
                layout.joints[options[0][0]] = {"position": column}
    return layout


def _without_quantities(
    readings: Mapping[Column, list[tuple[str, str]]], known: Collection[str]
) -> dict[Column, list[tuple[str, str]]]:
    """Drop the readings that take another quantity for a joint's name, as of `Goal Current` or `knee_vel_cmd`.

    A name such as `load_arm` stays if the robot has it, or if a heading of its angle says that it is an angle.
    """
    with_angle = set()
    for column, options in readings.items():
        words = [word.casefold() for word in _WORD.findall(column.heading)]
        is_angle = column.unit in ("rad", "deg", "mrad", "rev") or any(re.fullmatch(_ANGLE, word) for word in words)
        is_in_array = bool(words) and words[-1].isdecimal()
        if is_angle:
            names = [name for name, role in options if role in ("position", "bare")]
            with_angle |= {plain_name(name) for name in names if not (is_in_array and name == "output")}

    def may_be_joint(name: str) -> bool:
        words = [word.casefold() for word in _WORD.findall(name) if not word.isdecimal()]
        if not words or plain_name(name) in known:
            return True
        if _NEVER_A_JOINT.fullmatch(" ".join(words)):
            return False
        return plain_name(name) in with_angle or not (_QUANTITY.fullmatch(words[0]) or _QUANTITY.fullmatch(words[-1]))

    return {column: [one for one in options if may_be_joint(one[0])] for column, options in readings.items()}


def _take_imu(layout: Layout, found: Mapping[str, list[Column]], known: Collection[str]) -> None:
    """A heading such as `torso_pitch` is the IMU's unless it is a joint's. Of two IMUs, neither is taken."""
    owners = {column.place: name for name, own in layout.joints.items() for column in own.values()}
    joints = {name for name, own in layout.joints.items() if "goal" in own or plain_name(name) in known}
    for part, columns in found.items():
        free = [column for column in columns if owners.get(column.place) not in joints]
        if len(free) == 1 and (joints or free[0].place not in owners):
            layout.imu[part] = free[0]
            if free[0].place in owners:
                layout.joints.pop(owners[free[0].place], None)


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
    for role, pattern in _IN_ARRAY.items():
        if item := pattern.fullmatch(spoken):
            found.append((item[1], role))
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
