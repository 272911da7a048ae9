"""Reading joints from a CSV log of other software."""

import contextlib
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.names import plain_name
from ukemi_core.robot import Robot
from ukemi_core.tables import HeadingRow, Sheet, plain_text
from ukemi_sim.logs.columns import Columns
from ukemi_sim.logs.headings import IMU_COLUMNS, Layout, lay_out, unit_named
from ukemi_sim.logs.signals import LogOptions, Series, Signals

SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".dat")
MAX_BYTES = 2 * 2**30

_EXAMPLE = "time [s], knee position [rad], knee goal [rad]"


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
        return any(lay_out(header.cells, (), given).completeness == 3 for header in Sheet(path, MAX_BYTES).headers())
    return False


def read_sheet(path: Path, robot: Robot | None, options: LogOptions) -> Signals:
    """Read a CSV log with one row for each time, or one for each time and joint.

    Args:
        path: The file.
        robot: The robot, if one was named. Its joints' names help to read the headings.
        options: What the file does not say itself.

    Returns:
        The signals, by the file's own joint names.

    Raises:
        InputError: The file cannot be read, or its columns cannot be told.
    """
    sheet = Sheet(path, MAX_BYTES)
    known = {plain_name(name) for name in (*(robot.joint_names if robot else ()), *options.joints)}
    header, layout = _find_layout(sheet, known, options)
    table = Columns(sheet, header, layout, options)
    signals = Signals(path)
    for name, columns in layout.joints.items():
        only = options.joints or (robot.joint_names if robot else ())
        whole = {name or (only[0] if len(only) == 1 else "joint"): slice(None)}
        for joint, rows in (table.rows_by_joint() or whole).items():
            for role, column in columns.items():
                if series := table.series(column, role, rows):
                    getattr(signals, role)[joint] = series
    for column in layout.others.get("torque_enabled", [])[:1]:
        signals.torque_enabled = Series(table.time_of(column), table.values[column])
    for column in layout.others.get("voltage", [])[:1]:
        if column.unit in (None, "v") and "v" in (column.unit, column.heading[-1].casefold()):
            known_values = table.values[column][table.values[column] > 0]
            signals.voltage = float(np.median(known_values)) if len(known_values) else None
    if len(imu := layout.others.get("imu", [])) == len(IMU_COLUMNS):
        signals.imu = Series(table.time_of(imu[0]), np.transpose([table.values[column] for column in imu]))
    signals.notes += table.notes
    return signals


def _find_layout(sheet: Sheet, known: Collection[str], options: LogOptions) -> tuple[HeadingRow, Layout]:
    best = HeadingRow(",", 0, []), Layout()
    for header in sheet.headers():
        if len(header.cells) < 2:
            continue
        try:
            layout = lay_out(header.cells, known, options.columns)
            if layout.completeness == 3 and _has_units(below := next(sheet.rows(header), [])):
                cells = [
                    f"{cell} [{unit}]"
                    if (unit := plain_text(text).strip("[]()-")) and f"[{unit}]" not in cell
                    else cell
                    for cell, text in zip(header.cells, below, strict=False)
                ]
                row = next(one.row for one in sheet.headers() if one[:2] > header[:2] and _has_units(one.cells))
                header = HeadingRow(header.delimiter, row, cells)
                layout = lay_out(cells, known, options.columns)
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
    if layout.completeness < 3:
        roles = {role for own in layout.joints.values() for role in own} | set(layout.others)
        missing = next(role for role in ("time", "position", "goal") if role not in roles)
        flag = "time" if missing == "time" else f"JOINT.{missing}"
        raise InputError(
            f"{sheet.path} has no column that reads as a {missing}. {headings} Name one with --column {flag}=HEADING, "
            f"or use headings such as: {_EXAMPLE}."
        )
    return header, layout


def _has_units(cells: list[str]) -> bool:
    return any(unit_named(plain_text(cell)) for cell in cells)
