"""What a reader finds in another program's log, and what the user may tell it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike, read_json
from ukemi_core.types import Array
from ukemi_sim.logs import rack

MAX_HOURS = 12
MAX_VALUES = 100_000_000
MAX_JOINTS = 253
MAX_TURNS = 4
"""A larger angle is taken for one in another unit."""

TICKS = "ticks"
ANGLE_UNITS = {"rad": 1.0, "deg": math.pi / 180, "mrad": 1e-3, "rev": math.tau, TICKS: math.nan}
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """What other programs' logs do not say themselves. Each field stands for a flag of `learn` and `replay`.

    Raises:
        InputError: A unit is unknown, or `since` is negative or not before `until`.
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
    """The unit of the angles: `rad`, `deg`, `mrad`, `rev` or `ticks`."""
    goal_unit: str | None = None
    """The unit of the goals, chosen from the same."""

    def __post_init__(self) -> None:
        for unit, known in (
            (self.time_unit, TIME_UNITS),
            (self.angle_unit, ANGLE_UNITS),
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
    """Rows of a quaternion (w, x, y, z), the gyro [rad/s] and the accelerometer [m/s²]."""
    torque_enabled: Series | None = None
    voltage: float | None = None
    notes: list[str] = field(default_factory=list)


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
