"""The numbers in a CSV log's columns, with their units and their times."""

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
from ukemi_core.tables import HeadingRow, Sheet, plain_text
from ukemi_core.types import Array
from ukemi_sim.logs.headings import Column, Layout, unit_named
from ukemi_sim.logs.signals import ANGLE_UNITS, MAX_JOINTS, TIME_UNITS, LogOptions, Series, check_amount

_MISSING = {"", "nan", "na", "n/a", "#n/a", "none", "null", "-"}
_TRUTH = dict.fromkeys(("true", "on", "yes", "wahr", "vrai"), 1.0) | dict.fromkeys(
    ("false", "off", "no", "falsch", "faux"), 0.0
)
_MINUTES = re.compile(r"(\d+):(\d\d[.,]\d+)")
_SAMPLED_ROWS = 600
_SPEED_UNITS = {"rad/s": 1.0, "deg/s": math.pi / 180, "°/s": math.pi / 180, "rpm": math.pi / 30}
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_]+|°)")
_EPOCH = 5e8, 5e9  # From 1985 to 2128 [s].
_STEPS = 2e-4, 0.5  # As milliseconds these would be samples at over 2 kHz, and as minutes slower than any log [s].


class Columns:
    """The numbers of a layout's columns. An empty cell is NaN."""

    def __init__(self, sheet: Sheet, header: HeadingRow, layout: Layout, options: LogOptions) -> None:
        self._sheet = sheet
        self._options = options
        self._header = header
        self.notes: list[str] = []
        self._times = layout.others["time"]
        self._dated = set[Column]()
        self._label = (
            next(filter(self._labels_rows, layout.others.get("joint", ())), None) if len(layout.joints) == 1 else None
        )
        self._labels: dict[str, int] = {}
        self._cell_units: dict[Column, str] = {}
        others = (layout.others.get(kind, ()) for kind in ("time", "torque_enabled", "voltage", "imu"))
        columns = [*itertools.chain(*others, *(own.values() for own in layout.joints.values()))]
        path = Path(sheet.path)
        numbers = array("d")
        for row in self._rows(columns):
            numbers.extend(row)
            check_amount(path, len(numbers))
        if not numbers:
            raise InputError(f"{sheet.path} has no rows below its header.")
        *values, self._lines, self._joint = np.frombuffer(numbers).reshape(-1, len(columns) + 2).T
        self.values = dict(zip(columns, values, strict=True))
        self._seconds: dict[Column, Array] = {}
        self._times = self._clocks([column.place for own in layout.joints.values() for column in own.values()])

    def rows_by_joint(self) -> dict[str, Array]:
        """Return which rows each joint has, in a log with a column of names."""
        names = {name: self._joint == index for name, index in self._labels.items()}
        return {f"id {int(name[:9])}" if name.isdecimal() else name: rows for name, rows in names.items()}

    def series(self, column: Column, role: str, rows: Array | slice) -> Series | None:
        """Return a joint's column. A speed or an age of unknown unit is done without."""
        time = self.time_of(column)[rows]
        values = self.values[column][rows]
        options = self._options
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

    def _labels_rows(self, column: Column) -> bool:
        """A column that only counts the rows names no joints."""
        cells = [row[column.place] for row in itertools.islice(self._sheet.rows(self._header), _SAMPLED_ROWS)]
        return len(set(cells)) <= len(cells) / 2

    def _clocks(self, joint_places: list[int]) -> list[Column]:
        """Of columns of time with no joint's between them, the finest counts. One that hardly changes is no clock."""
        for whole, part in itertools.pairwise(self._times):
            if (whole.unit, part.unit) == ("s", "ns") and not (self.values[whole] % 1 > 0).any():
                self.values[whole] = self.values[whole] - np.nanmin(self.values[whole]) + self.values[part] * 1e-9
                self._times.remove(part)
                break
        rising = [column for column in self._times if self._turns_back(column) is None]
        changes = {
            column: np.count_nonzero(np.abs(np.diff(self.values[column][np.isfinite(self.values[column])])) > 0)
            for column in rising
        }
        share = {column: changes[column] / max(np.isfinite(self.values[column]).sum() - 1, 1) for column in rising}
        groups = itertools.groupby(rising, lambda column: sum(place < column.place for place in joint_places))
        finest = [max(group, key=lambda one: (changes[one], one.unit is not None)) for _, group in groups]
        clocks = [column for column in finest if share[column] > max(share.values()) / 2] or self._times[:1]
        if len(clocks) < len(self._times):
            self._note(f"Time is from {' and '.join(repr(column.heading) for column in clocks)}.")
        return clocks

    def _unit(self, column: Column, flag: str | None, known: Collection[str]) -> str | None:
        column = column._replace(unit=self._cell_units.get(column, column.unit))
        if column.unit is not None and column.unit not in known and flag is None:
            raise InputError(
                f"{self._sheet.path} has {column.heading!r} in an unknown unit. Use one of: {', '.join(known)}, "
                f"in the heading or with --{'time' if known is TIME_UNITS else 'angle'}-unit."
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
        unit = next(epochs, None)
        step = np.median(np.diff(values))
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
        sheet = self._sheet
        places = [column.place for column in columns]
        plain = None
        for cells in sheet.rows(self._header):
            row = None
            plain = all(map(sheet.is_plain, places)) if plain is None else plain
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
            if clock := _MINUTES.fullmatch(text):
                self._dated.add(column)
                return 60 * float(clock[1]) + float(clock[2].replace(",", "."))
            with contextlib.suppress(ValueError):
                moment = datetime.fromisoformat(text.upper() if "-" in text else f"1970-01-01 {text}")
                self._dated.add(column)
                return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if (suffixed := _WITH_UNIT.fullmatch(text[:100])) and (unit := unit_named(suffixed[2])):
            cell = suffixed[1] if unit == self._cell_units.setdefault(column, column.unit or unit) else cell
        return self._sheet.number(cell, column.place, column.heading)
