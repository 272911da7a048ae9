"""Reading joints from a CSV log of other software."""

import contextlib
import itertools
import math
import re
from array import array
from collections.abc import Collection, Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot, plain_name
from ukemi_core.tables import Header, Sheet, plain_text
from ukemi_core.types import Array
from ukemi_sim.logs.headings import IMU_COLUMNS, Column, Layout, lay_out, unit_named
from ukemi_sim.logs.signals import ANGLE_UNITS, MAX_JOINTS, TIME_UNITS, LogOptions, Series, Signals, check_amount

SUFFIXES = (".csv", ".tsv", ".txt")
MAX_BYTES = 2 * 2**30

_MISSING = {"", "nan", "na", "n/a", "#n/a", "none", "null", "-"}
_TRUTH = {"true": 1.0, "false": 0.0}
_SPEED_UNITS = {"rad/s": 1.0, "deg/s": math.pi / 180, "°/s": math.pi / 180, "rpm": math.pi / 30}
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_]+|°)")
_EPOCH = 5e8, 5e9  # From 1985 to 2128 [s].
_STEPS = 2e-4, 0.5  # As milliseconds these would be samples at over 2 kHz, and as minutes slower than any log [s].
_EXAMPLE = "time [s], knee position [rad], knee goal [rad]"


def is_sheet_log(path: PathLike) -> bool:
    """Tell whether a file has the header of a log."""
    with contextlib.suppress(InputError):
        return any(lay_out(header.cells, (), {}).completeness == 3 for header in Sheet(path, MAX_BYTES).headers())
    return False


def read_sheet(path: Path, robot: Robot | None, options: LogOptions) -> Signals:
    """Read a log with one row for each time, or one for each time and joint."""
    sheet = Sheet(path, MAX_BYTES)
    known = {plain_name(name) for name in (*(robot.joint_names if robot else ()), *options.joints)}
    header, layout = _find_layout(sheet, known, options)
    table, signals = _Table(sheet, header, layout, options), Signals(path)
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


def _find_layout(sheet: Sheet, known: Collection[str], options: LogOptions) -> tuple[Header, Layout]:
    best = Header(",", 0, []), Layout()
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
                header, layout = Header(header.delimiter, row, cells), lay_out(cells, known, options.columns)
        except InputError as error:
            raise InputError(str(error) if str(sheet.path) in str(error) else f"{sheet.path}: {error}") from None
        best = max(best, (header, layout), key=lambda pair: (pair[1].completeness, bool(pair[0].cells)))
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
    return any(unit_named(plain_text(cell)) in TIME_UNITS for cell in cells)


class _Table:
    """The numbers of a layout's columns. An empty cell is NaN."""

    def __init__(self, sheet: Sheet, header: Header, layout: Layout, options: LogOptions) -> None:
        self._sheet, self._options, self._header = sheet, options, header
        self.notes: list[str] = []
        self._times, self._dated = layout.others["time"], set[Column]()
        named = [*layout.others.get("joint", ()), *layout.others.get("id", ())]
        self._label = named[0] if named and set(layout.joints) == {""} else None
        self._prefix = "" if "joint" in layout.others else "id "
        self._labels: dict[str, int] = {}
        self._cell_units: dict[Column, str] = {}
        others = (layout.others.get(kind, ()) for kind in ("time", "torque_enabled", "voltage", "imu"))
        columns = [*itertools.chain(*others, *(own.values() for own in layout.joints.values()))]
        numbers = array("d")
        for row in self._rows(columns):
            numbers.extend(row)
            check_amount(Path(sheet.path), len(numbers))
        if not numbers:
            raise InputError(f"{sheet.path} has no rows below its header.")
        *values, self._lines, self._joint = np.frombuffer(numbers).reshape(-1, len(columns) + 2).T
        self.values = dict(zip(columns, values, strict=True))
        self._seconds: dict[Column, Array] = {}
        rising = [column for column in self._times if self._turns_back(column) is None]
        self._times = rising or self._times[:1]

    def rows_by_joint(self) -> dict[str, Array]:
        """Return which rows each joint has, in a log with a column of names."""
        names = {name: self._joint == index for name, index in self._labels.items()}
        return {f"id {name}" if self._prefix or name.isdecimal() else name: rows for name, rows in names.items()}

    def series(self, column: Column, role: str, rows: Array | slice) -> Series | None:
        """Return a joint's column. A speed or an age of unknown unit is done without."""
        time, values, options = self.time_of(column)[rows], self.values[column][rows], self._options
        if role in ("velocity", "age"):
            size = (_SPEED_UNITS if role == "velocity" else TIME_UNITS).get(column.unit or "")
            return Series(time, values * size) if size else None
        unit = self._unit(column, (options.goal_unit if role == "goal" else None) or options.angle_unit, ANGLE_UNITS)
        if unit is None:
            raise InputError(
                f"{self._sheet.path} gives no unit for {column.heading!r}. Add one to the heading, as in "
                f"'{column.heading} [deg]', or use --angle-unit with one of: {', '.join(ANGLE_UNITS)}."
            )
        if (orphans := np.isnan(time) & ~np.isnan(values)).any():
            line = int(self._lines[rows][orphans.argmax()])
            raise InputError(f"{self._sheet.path}, line {line} has a value for {column.heading!r}, but no time.")
        if role == "position" and (gaps := np.isnan(values) & ~np.isnan(time)).any():
            self._note(
                f"Cells without a number are passed over, the first in line {self._lines[rows][gaps.argmax()]:.0f}."
            )
        return Series(time, values, unit)

    def time_of(self, column: Column) -> Array:
        """Return a column's times [s]: those in the nearest column of times to its left, or else in the first."""
        clock = max((one for one in self._times if one.place < column.place), default=self._times[0])
        if clock not in self._seconds:
            if (line := self._turns_back(clock)) is not None:
                raise InputError(
                    f"{self._sheet.path}, line {line}: {clock.heading!r} runs backwards. Sort the rows by time, and "
                    "keep one run in a file."
                )
            self._seconds[clock] = self.values[clock] * TIME_UNITS[self._time_unit(clock)]
        return self._seconds[clock]

    def _unit(self, column: Column, flag: str | None, known: Collection[str]) -> str | None:
        column = column._replace(unit=self._cell_units.get(column, column.unit))
        if column.unit is not None and column.unit not in known and flag is None:
            raise InputError(
                f"{self._sheet.path} has {column.heading!r} in an unknown unit. Use one of: {', '.join(known)}."
            )
        if column.unit in known and flag not in (None, column.unit):
            self._note(f"Where a heading names its unit, as {column.heading!r} does, that holds and not the flag's.")
        return column.unit if column.unit in known else flag

    def _time_unit(self, clock: Column) -> str:
        if unit := "s" if clock in self._dated else self._unit(clock, self._options.time_unit, TIME_UNITS):
            return unit
        if len(values := np.unique(self.values[clock][np.isfinite(self.values[clock])])) < 2:
            return "s"
        epochs = (unit for unit, size in TIME_UNITS.items() if size <= 1 and _EPOCH[0] < values[0] * size < _EPOCH[1])
        unit, step = next(epochs, None), np.median(np.diff(values))
        if _STEPS[0] < step * TIME_UNITS[unit or "s"] < _STEPS[1]:
            self._note(f"{clock.heading!r} names no unit. Its steps of {step:.3g} are taken as {unit or 's'}.")
            return unit or "s"
        raise InputError(
            f"{self._sheet.path} gives no unit for {clock.heading!r}, whose steps are {step:.3g}. Add one to the "
            f"heading, as in '{clock.heading} [ms]', or use --time-unit with one of: {', '.join(TIME_UNITS)}."
        )

    def _note(self, text: str) -> None:
        if not any(text[:20] == note[:20] for note in self.notes):
            self.notes.append(text)

    def _turns_back(self, clock: Column) -> int | None:
        """Return the first line at which a joint's time falls. A log with the newest row first is in order too."""
        for joint in range(max(len(self._labels), 1)):
            rows = np.flatnonzero((self._joint == joint) & np.isfinite(self.values[clock]))
            steps = np.diff(self.values[clock][rows])
            if (steps < 0).any() and (steps > 0).any():
                return int(self._lines[rows[1:][(steps < 0).argmax()]])
        return None

    def _rows(self, columns: list[Column]) -> Iterator[list[float]]:
        """Yield each row's numbers, then its line and the index of its joint."""
        sheet, places = self._sheet, [column.place for column in columns]
        plain = None
        for cells in sheet.rows(self._header):
            row, plain = None, all(map(sheet.is_plain, places)) if plain is None else plain
            if plain:
                try:  # noqa: SIM105 (It is a third of the time.)
                    row = [float(cells[place]) for place in places]
                except ValueError:
                    pass
            if row is None or math.inf in row or -math.inf in row:
                if plain_text(cells[places[0]]) == self._header.cells[places[0]]:
                    continue  # The header again, as a logger writes it for each page.
                row = [self._number(cells[column.place], column) for column in columns]
            joint = self._joint_index(cells[self._label.place]) if self._label else 0
            yield [*row, sheet.line, joint]

    def _joint_index(self, cell: str) -> int:
        if len(self._labels) > MAX_JOINTS:
            raise InputError(f"{self._sheet.path} has more than the limit of {MAX_JOINTS} joints.")
        if not (name := plain_text(cell).removeprefix("'")):
            raise InputError(f"{self._sheet.path}, line {self._sheet.line} names no joint.")
        return self._labels.setdefault(name, len(self._labels))

    def _number(self, cell: str, column: Column) -> float:
        if (text := cell.strip().casefold()) in _MISSING:
            return math.nan
        if text in _TRUTH and "torque" in column.heading.casefold():
            return _TRUTH[text]
        if ":" in text and column in self._times:
            with contextlib.suppress(ValueError):
                moment = datetime.fromisoformat(text.upper() if "-" in text else f"1970-01-01 {text}")
                self._dated.add(column)
                return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if (suffixed := _WITH_UNIT.fullmatch(text[:100])) and (unit := unit_named(suffixed[2])):
            cell = suffixed[1] if unit == self._cell_units.setdefault(column, column.unit or unit) else cell
        return self._sheet.number(cell, column.place, column.heading)
