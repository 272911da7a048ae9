"""The gain and the supply with which each log was recorded."""

import math
import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from ukemi_core.errors import InputError
from ukemi_core.robot import Joint, Robot

FROM_NAME = "name"
"""In place of a value: the first number in the log's name."""
EVERY_LOG = "*"
LARGEST = {"--gain": 65535.0, "--voltage": 60.0}

PerLog = Mapping[str, float | str]
"""Values by the log that they are for: the end of its path, or a folder that it is in. Both may hold `*`."""


class LoggedGainJoint(Joint):
    """A joint whose gain is that of a log, and so outranks the robot file's."""


def with_gains(robot: Robot, gains: Mapping[str, float | None]) -> Robot:
    """Return a robot in which the named joints have a log's gains. Those with None keep their own."""
    if not any(gains.values()):
        return robot
    joints: list[Joint] = []
    for joint in robot.joints:
        if gain := gains.get(joint.name):
            control = {"gain": gain, "stiffness": None, "damping": None}
            joints.append(LoggedGainJoint.model_validate(dict(joint) | control))
        else:
            joints.append(joint)
    return robot.model_copy(update={"joints": tuple(joints)})


def logged_gains(robot: Robot) -> dict[str, float | None]:
    """Return the gains that `with_gains` gave a robot, by joint."""
    return {joint.name: joint.gain for joint in robot.joints if isinstance(joint, LoggedGainJoint)}


def parse_per_log(texts: Sequence[str], flag: str) -> dict[str, float | str]:
    """Read the arguments of `--gain` or `--voltage`, each `VALUE` or `LOG=VALUE`.

    Args:
        texts: The arguments.
        flag: The flag's name.

    Returns:
        The values by log.

    Raises:
        InputError: A value is no number, or a log is given two.
    """
    values: dict[str, float | str] = {}
    for text in texts:
        log, _, value = (part.strip() for part in text.rpartition("="))
        log = log or EVERY_LOG
        if log in values:
            raise InputError(f"{flag} is given twice for the same logs. Say which is whose, as in {flag} run_2.csv=12.")
        if flag == "--voltage":
            value = value.rstrip("vV")
        try:
            values[log] = FROM_NAME if value == FROM_NAME else float(value)
        except ValueError:
            raise InputError(f"{flag} takes a number, `{FROM_NAME}` or LOG=NUMBER, and not {text!r}.") from None
    return values


def check_value(value: float | str, flag: str) -> None:
    """Raise `InputError` unless a value suits `--gain` or `--voltage`."""
    if value == FROM_NAME:
        return
    if isinstance(value, str) or not math.isfinite(value) or not 0 < value <= LARGEST[flag]:
        raise InputError(f"{flag} must be above 0 and at most {LARGEST[flag]:g}, and not {value}.")


def check_all_used(values: PerLog, paths: Sequence[Path], flag: str) -> None:
    """Raise `InputError` if a flag names a log that is not among the paths, as a slip of the keys would."""
    for log in values:
        if not any(_is_named(path, log) for path in paths):
            raise InputError(f"{flag} is given for {log!r}, but no bag, CSV file or BAM file here matches that.")


def value_for(path: Path, values: PerLog, flag: str) -> float | None:
    """Choose a log's value.

    Args:
        path: The log.
        values: The flag's values. The last that names the log counts, or else the one for every log.
        flag: The flag's name.

    Returns:
        The value, or None if there is none for this log.

    Raises:
        InputError: It is to come from the log's name, which holds no suitable number.
    """
    own = [value for log, value in values.items() if log != EVERY_LOG and _is_named(path, log)]
    value = own[-1] if own else values.get(EVERY_LOG)
    if not isinstance(value, str):
        return value
    number = re.search(r"\d+(\.\d+)?", path.name.removesuffix(".db3"))
    if not number:
        raise InputError(f"{path} has no number in its name. Give it one with {flag} {path.name}=NUMBER.")
    check_value(float(number[0]), flag)
    return float(number[0])


def _is_named(path: Path, log: str) -> bool:
    whole = path.resolve()
    if Path(log).resolve() in (whole, *whole.parents):
        return True
    pattern = log.rstrip("/")
    spellings = [str(path.absolute()), str(whole)]
    return any(fnmatchcase(text, f"*/{pattern}{end}") for text in spellings for end in ("", ".[a-zA-Z]*", "/*"))
