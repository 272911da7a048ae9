"""Reading a pendulum's log in BAM's JSON format."""

from pathlib import Path

import numpy as np
from pydantic import AliasChoices, Field

from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, read_json, validate
from ukemi_core.trial import Header, Trial
from ukemi_dynamixel.models import servo_named
from ukemi_sim.logs.bench import Bench
from ukemi_sim.logs.signals import MAX_TURNS

_LONGEST_LOG = 3600.0
_VOLTAGE_TOLERANCE = 0.15


class _Entry(Document, extra="ignore"):
    timestamp: float
    position: float
    goal_position: float
    speed: float = 0.0
    input_volts: float | None = None
    torque_enable: float = 1.0  # BAM's resampled logs hold fractions.


class _Log(Document, extra="ignore"):
    motor: str
    mass: float
    arm_mass: float = Field(default=0.0, validation_alias=AliasChoices("arm_mass", "arm-mass"))
    length: float
    kp: float
    vin: float
    entries: list[_Entry]


def load_bam(path: PathLike, gain: float | None = None, voltage: float | None = None) -> Trial:
    """Read a raw or resampled BAM log.

    Args:
        path: The file.
        gain: Replaces the header's `kp`.
        voltage: Replaces the header's `vin` [V]. The entries' own voltages vary in unit, and only lead to a note.

    Returns:
        The log as a trial of its bench.

    Raises:
        InputError: The file cannot be read, or is no such log.
    """
    content = read_json(path)
    if "entries" not in content:
        found = f"it is a {content['format']}" if "format" in content else "it has no `entries`"
        raise InputError(f"{path} is not a log: {found}. Name a trial, a bag, a CSV file or a BAM file.")
    log = validate(_Log, content, path)
    header = log.model_dump(include={"mass", "arm_mass", "length"})
    header |= {"servo": servo_named(log.motor), "gain": gain or log.kp, "voltage": voltage or log.vin}
    bench = validate(Bench, header, path)
    rows = np.array([[e.timestamp, e.position, e.speed, e.goal_position, e.torque_enable] for e in log.entries])
    if len(rows) < 2 or rows[0, 0] == rows[-1, 0]:
        raise InputError(f"{path} is empty: it has fewer than two samples. Record the run again.")
    steps = np.diff(rows[:, 0])
    if (steps < 0).any():
        raise InputError(f"{path}: time runs backwards at entry {(steps < 0).argmax() + 1}. Keep one run in a file.")
    time, position, speed, goal, enabled = rows[np.append(True, steps > 0)].T
    if time[-1] - time[0] > _LONGEST_LOG:
        raise InputError(f"{path} lasts longer than the limit of {_LONGEST_LOG:g} s. Is `timestamp` in seconds?")
    if np.abs([position, goal]).max() > MAX_TURNS * 2 * np.pi:
        raise InputError(f"{path} has angles of more than {MAX_TURNS} turns. They must be in radians.")
    return Trial(
        path=Path(path),
        header=Header(robot=bench.robot()),
        time=time - time[0],
        position=position[:, None],
        velocity=speed[:, None],
        age=np.zeros((len(time), 1)),
        goal=goal[:, None],
        torque_enabled=enabled > 0.5,
        voltage=bench.voltage,
        notes=() if voltage else _doubts_on_voltage(log),
    )


def _doubts_on_voltage(log: _Log) -> tuple[str, ...]:
    """Say so if the servo's own readings are far from the header's voltage, both as volts and as tenths of a volt."""
    reported = float(np.median([entry.input_volts for entry in log.entries if entry.input_volts] or [log.vin]))
    if any(abs(volts / log.vin - 1) < _VOLTAGE_TOLERANCE for volts in (reported, reported / 10)):
        return ()
    return (
        f"The header's {log.vin:g} V is used, but the servo reported {reported:.3g}. If that is right, pass --voltage.",
    )
