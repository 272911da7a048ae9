"""Reading joints from a CSV log of other software."""

import contextlib
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.names import plain_name
from ukemi_core.robot import Robot
from ukemi_core.tables import HeadingRow, Sheet, plain_text
from ukemi_core.types import Array
from ukemi_sim.logs.arrays import name_array_joints
from ukemi_sim.logs.columns import Columns, Holds
from ukemi_sim.logs.headings import Column, Layout, lay_out, unit_named
from ukemi_sim.logs.imu import imu_samples
from ukemi_sim.logs.lists import ListSheet
from ukemi_sim.logs.settings import LARGEST
from ukemi_sim.logs.signals import LogOptions, Series, Signals

SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".dat")
MAX_BYTES = 2 * 2**30

_EXAMPLE = "time [s], knee position [rad], knee goal [rad]"


def is_sheet(path: Path) -> bool:
    """Tell whether a file's name is that of a CSV file, which may be compressed with gzip."""
    return path.name.lower().removesuffix(".gz").endswith(SUFFIXES)


def is_half_log(path: Path, options: LogOptions) -> bool:
    """Tell whether a CSV file has columns of time, and of either angles or goals."""
    with contextlib.suppress(InputError):
        layouts = (lay_out(row.cells, (), options.columns, half=True) for row in ListSheet(path, MAX_BYTES).headers())
        return any("time" in layout.others and layout.joints for layout in layouts)
    return False


def is_sheet_log(path: PathLike, options: LogOptions | None = None) -> bool:
    """Tell whether a CSV file has the header of a log.

    Args:
        path: The file.
        options: Its `columns` name headings that would not be recognised.

    Returns:
        Whether there are columns of time, angles and goals. It is False for a file that cannot be read.
    """
    with contextlib.suppress(InputError):
        given = options.columns if options else {}
        headers = ListSheet(path, MAX_BYTES).headers()
        return any(lay_out(header.cells, (), given).completeness == 3 for header in headers)
    return False


def read_sheet(path: Path, robot: Robot | None, options: LogOptions, holds: Holds = "both") -> Signals:
    """Read a CSV log with one row for each time, or one for each time and joint.

    Args:
        path: The file.
        robot: The robot, if one was named. Its joints' names help to read the headings.
        options: What the file does not say itself.
        holds: Whether it has both the angles and the goals, or is one of two files.

    Returns:
        The signals, by the file's own joint names.

    Raises:
        InputError: The file cannot be read, or its columns cannot be told.
    """
    sheet = ListSheet(path, MAX_BYTES)
    known = {plain_name(name) for name in (*(robot.joint_names if robot else ()), *options.joints)}
    header, layout = _find_layout(sheet, known, options, half=holds != "both")
    signals = Signals(path)
    signals.notes += name_array_joints(layout, sheet, header, robot, options.joints)
    table = Columns(sheet, header, layout, options, holds)
    unused = set(range(len(header.cells))) - table.used_places
    unused -= {column.place for column in layout.others.get("names", ())}
    for name, columns in layout.joints.items():
        only = options.joints or (robot.joint_names if robot else ())
        whole = {name or (only[0] if len(only) == 1 else "joint"): slice(None)}
        for joint, rows in (table.rows_by_joint(known) or whole).items():
            for role, column in columns.items():
                if role != "gain" and (series := table.series(column, role, rows)):
                    getattr(signals, role)[joint] = series
            if "position" in columns:
                signals.lines[joint] = table.lines(columns["position"], rows)
            if gain_column := columns.get("gain", layout.gain):
                _take_gain(signals, joint, gain_column, table.values[gain_column][rows])
    for column in layout.others.get("torque_enabled", [])[:1]:
        signals.torque_enabled = Series(table.time_of(column), table.values[column])
    for column in layout.others.get("voltage", [])[:1]:
        if column.unit not in (None, "v") or "v" not in (column.unit, column.heading[-1].casefold()):
            signals.notes.append(f"{column.heading!r} is not used, because it does not say [V]. See --voltage.")
        else:
            known_values = table.values[column][table.values[column] > 0]
            signals.voltage = float(np.median(known_values)) if len(known_values) else None
    if layout.imu:
        readings = {part: (table.values[column], column.unit) for part, column in layout.imu.items()}
        time = table.time_of(min(layout.imu.values()))
        signals.imu, used = imu_samples(time, readings, options.angle_unit)
        unused |= {column.place for part, column in layout.imu.items() if part not in used}
        if signals.imu is None and robot and robot.biped:
            signals.notes.append("An IMU needs a quaternion, or roll and pitch with a unit, as in 'imu roll [deg]'.")
    signals.notes += table.notes
    if headings := [header.cells[place][:40] for place in sorted(unused) if header.cells[place]]:
        signals.notes.append(f"Columns not used: {_without_repeats(headings)}.")
    return signals


def _without_repeats(headings: list[str]) -> str:
    """List headings, with one entry for all the items of an array."""
    names = list(dict.fromkeys(re.sub(r"\[\d+\]", "", heading) for heading in headings))
    listed = ", ".join(names[:12])
    return f"{listed} and {len(names) - 12} more" if len(names) > 12 else listed


def _take_gain(signals: Signals, joint: str, column: Column, values: Array) -> None:
    """A simulation has one gain for each joint and log, so it takes the commonest."""
    gains, counts = np.unique(values[(values > 0) & (values <= LARGEST["--gain"])], return_counts=True)
    if column.unit not in (None, "ticks", "-") or not len(gains):
        note = f"{column.heading!r} is not used: it does not hold the value of a gain register. See --gain."
    else:
        signals.gain[joint] = float(gains[counts.argmax()])
        if len(gains) == 1:
            return
        note = f"Warning: {column.heading!r} changes, and its commonest value is used. Split the file at the change."
    if note not in signals.notes:
        signals.notes.append(note)


def _find_layout(sheet: Sheet, known: Collection[str], options: LogOptions, half: bool) -> tuple[HeadingRow, Layout]:
    may_lack_goals = half or not options.needs_goals
    enough = 2 if may_lack_goals else 3
    best = HeadingRow(",", 0, []), Layout()
    for header in sheet.headers():
        if len(header.cells) < 2:
            continue
        try:
            layout = lay_out(header.cells, known, options.columns, may_lack_goals)
            is_header = layout.completeness >= enough and "time" in layout.others
            if is_header and _has_units(below := next(sheet.rows(header, lambda error: None), [])):
                cells = [
                    f"{cell} [{unit}]"
                    if (unit := plain_text(text).strip("[]()-")) and f"[{unit}]" not in cell
                    else cell
                    for cell, text in zip(header.cells, below, strict=False)
                ]
                row = next(one.row for one in sheet.headers() if one[:2] > header[:2] and _has_units(one.cells))
                header = HeadingRow(header.delimiter, row, cells)
                layout = lay_out(cells, known, options.columns, may_lack_goals)
        except InputError as error:
            raise InputError(str(error) if str(sheet.path) in str(error) else f"{sheet.path}: {error}") from None
        best = max(
            best,
            (header, layout),
            key=lambda pair: (pair[1].completeness, any(map(str.isalpha, "".join(pair[0].cells)))),
        )
        if layout.completeness == 3:
            break
    header, layout = best
    found = {plain_name(column.heading) for own in layout.joints.values() for column in own.values()}
    found |= {plain_name(column.heading) for column in layout.others.get("time", ())}
    headings = f"Its headings: {', '.join(cell[:40] for cell in header.cells[:40]) or 'none'}."
    for heading in options.columns.values():
        if not any(one.startswith(plain_name(heading)) for one in found):
            raise InputError(f"{sheet.path} has no column {heading!r}. {headings}")
    if layout.completeness < enough or "time" not in layout.others:
        roles = {role for own in layout.joints.values() for role in own} | set(layout.others)
        missing = next(role for role in ("time", "position", "goal") if role not in roles)
        flag = "time" if missing == "time" else f"JOINT.{missing}"
        advice = " If the goals are in another file, name that with --goals." if missing == "goal" else ""
        raise InputError(
            f"{sheet.path} has no column that reads as a {missing}. {headings} Name one with --column {flag}=HEADING, "
            f"or use headings such as: {_EXAMPLE}.{advice}"
        )
    return header, layout


def _has_units(cells: list[str]) -> bool:
    return any(unit_named(plain_text(cell)) for cell in cells)
