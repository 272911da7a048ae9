"""What a reader finds in another program's log, and what the user may tell it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ukemi_control.datasets.steps import NORMALISED
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike, read_json
from ukemi_core.types import Array
from ukemi_sim.logs import rack, settings

MAX_HOURS = 12
MAX_VALUES = 100_000_000
MAX_JOINTS = 253
MAX_TURNS = 4
"""A larger angle is taken for one in another unit."""

TICKS = "ticks"
ANGLE_UNITS = {"rad": 1.0, "deg": math.pi / 180, "mrad": 1e-3, "rev": math.tau, TICKS: math.nan}
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
SPEED_UNITS = {"rad/s": 1.0, "rpm": math.pi / 30} | dict.fromkeys(("deg/s", "°/s", "dps"), math.pi / 180)
STARTS = ("upright", "lying")


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """What other programs' logs do not say themselves. Each field stands for a flag of `learn` and `replay`.

    Raises:
        InputError: A unit or a start is unknown, a gain or a voltage is impossible, or `since` is negative or not
            before `until`.
    """

    since: float | None = None
    """Use each log only from this time after its start [s]. The flag is `--from`."""
    until: float | None = None
    """Use each log only up to this time after its start [s]. The flag is `--to`."""
    servo: str | None = None
    """The model of the servos, for logs without a robot file."""
    joints: tuple[str, ...] = ()
    """The names of the joints to read, in the order of any commands that name none."""
    states: str | None = None
    """A bag's topic of joint states."""
    commands: tuple[str, ...] = ()
    """A bag's topics of commands."""
    imu: str | None = None
    """A bag's topic of IMU samples."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """A CSV file's headings, by what they hold: `time`, `JOINT.position` or `JOINT.goal`."""
    time_unit: str | None = None
    """The unit of a CSV file's times: `s`, `ms`, `us`, `ns` or `min`."""
    angle_unit: str | None = None
    """The unit of the angles: `rad`, `deg`, `mrad`, `rev` or `ticks`. A data set's is `normalised`, `deg` or `rad`."""
    goal_unit: str | None = None
    """The unit of the goals, chosen from the same."""
    goals: str | None = None
    """A CSV file of goals, for a log that has only angles. It is looked for beside each log first."""
    gain: settings.PerLog = field(default_factory=dict)
    """The servos' gain register, by log, as in `{"*": 32, "soft.csv": 16}`. "name" takes it from a log's name."""
    voltage: settings.PerLog = field(default_factory=dict)
    """The supply [V], by log in the same way."""
    start: str | None = None
    """Whether a biped begins `upright` or `lying`, where its IMU leaves that in doubt."""
    episodes: tuple[str, ...] = ()
    """The numbers and ranges of a LeRobot data set's episodes, as in `("0-9", "12")`; by default all."""
    calibration: str | None = None
    """LeRobot's file with which a data set was recorded, or `none`. By default it is looked for."""
    needs_goals: bool = True
    """False accepts a log without any goals, which can be plotted but not simulated. It has no flag."""

    def __post_init__(self) -> None:
        for flag, values in (("--gain", self.gain), ("--voltage", self.voltage)):
            for value in values.values():
                settings.check_value(value, flag)
        if self.start is not None and self.start not in STARTS:
            raise unknown("start", self.start, STARTS)
        for unit, known in (
            (self.time_unit, TIME_UNITS),
            (self.angle_unit, [*ANGLE_UNITS, NORMALISED]),
            (self.goal_unit, ANGLE_UNITS),
        ):
            if unit is not None and unit not in known:
                raise unknown("unit", unit, known)
        if not 0 <= (self.since or 0) < (math.inf if self.until is None else self.until):
            raise InputError("--from and --to count seconds from a log's start, and --to must be the later.")

    def like(self, bias: PathLike | None, robot: PathLike | None) -> Self:
        """Take the servo's model from a bias that was learned without a robot file.

        Args:
            bias: The bias's file, or None.
            robot: The robot that the user named, or None.

        Returns:
            The options with that `servo`. They are unchanged if there is no such bias, or a robot or servo is named.

        Raises:
            InputError: The bias's file cannot be read.
        """
        if not bias or robot or self.servo:
            return self
        content = read_json(bias)
        servos = content.get("servos")
        if content.get("robot") == rack.NAME and servos and isinstance(servos, list):
            return replace(self, servo=str(servos[0]))
        return self


class Series(NamedTuple):
    """Values in a `unit`, at times [s] that increase. Both have shape (samples,), unless a sample is a row."""

    time: Array
    values: Array
    unit: str | None = None

    def tidied(self) -> "Series":
        """Return it without missing values, in order of time, and with the last of the samples that share a time."""
        finite = np.isfinite(self.values).all(axis=tuple(range(1, self.values.ndim)))
        known = np.flatnonzero(finite & np.isfinite(self.time))
        order = known[np.argsort(self.time[known], kind="stable")]
        kept = order[np.diff(self.time[order], append=np.inf) > 0]
        return Series(self.time[kept], self.values[kept], self.unit)

    def chosen(self, samples: Array) -> "Series":
        """Return the samples that a mask selects."""
        return Series(self.time[samples], self.values[samples], self.unit)

    def held(self, time: Array) -> Array:
        """Return the index of the latest sample at each time, and -1 before the first."""
        return np.searchsorted(self.time, time, side="right") - 1

    def at(self, time: Array) -> Array:
        """Return the latest value at each time, and the first one before that."""
        return self.values[self.held(time).clip(0)]


@dataclass
class Signals:
    """Series by the log's own joint names. Angles have a unit of `ANGLE_UNITS`; a goal without one must prove it."""

    path: Path
    position: dict[str, Series] = field(default_factory=dict)
    goal: dict[str, Series] = field(default_factory=dict)
    velocity: dict[str, Series] = field(default_factory=dict)
    """[rad/s]"""
    age: dict[str, Series] = field(default_factory=dict)
    """[s]"""
    imu: Series | None = None
    """Rows of a quaternion (w, x, y, z), then any gyro [rad/s], and then any accelerometer [m/s²]."""
    torque_enabled: Series | None = None
    voltage: float | None = None
    gain: dict[str, float] = field(default_factory=dict)
    """Each joint's gain register, where the log has it."""
    lines: dict[str, Series] = field(default_factory=dict)
    """The line of a CSV file that each angle is in."""
    notes: list[str] = field(default_factory=list)

    def places(self, joint: str, times: Array) -> str:
        """Say where a joint's samples at some times [s] are in the log, as in "in line 12" or "at 0.20 s"."""
        if joint in self.lines:
            return f"in {named_lines(self.lines[joint].tidied().at(times).tolist())}"
        start = np.nanmin(self.position[joint].time)
        return f"at {_first_few([f'{time - start:.2f} s' for time in times])}"


def named_lines(lines: Sequence[float]) -> str:
    """Return some line numbers as words, as in "line 6" or "lines 6, 9"."""
    word = "line" if len(lines) == 1 else "lines"
    return f"{word} {_first_few([f'{line:.0f}' for line in sorted(lines)])}"


def _first_few(texts: Sequence[str]) -> str:
    listed = ", ".join(texts[:5])
    return f"{listed} and {len(texts) - 5} more" if len(texts) > 5 else listed


def check_duration(path: Path, seconds: float) -> None:
    """Refuse a log that is too long.

    Args:
        path: The log, for the message.
        seconds: Its duration [s].

    Raises:
        InputError: It lasts more than `MAX_HOURS`.
    """
    if seconds > MAX_HOURS * 3600:
        raise InputError(
            f"{path} spans {seconds / 3600:,.1f} hours, and the limit is {MAX_HOURS}. Check its times, or split it."
        )


def check_amount(path: Path, values: int) -> None:
    """Refuse a log with too many numbers.

    Args:
        path: The log, for the message.
        values: How many it holds.

    Raises:
        InputError: They are more than `MAX_VALUES`.
    """
    if values > MAX_VALUES:
        raise InputError(f"{path} holds more than the limit of {MAX_VALUES:,} values. Split it, or use --joints.")
