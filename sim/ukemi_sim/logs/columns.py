"""The numbers in a CSV log's columns, with their units and their times."""

import itertools
from collections.abc import Collection
from typing import Literal

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.names import plain_name
from ukemi_core.tables import HeadingRow, Sheet
from ukemi_core.types import Array
from ukemi_sim.logs import damage
from ukemi_sim.logs.headings import Column, Layout
from ukemi_sim.logs.rows import Rows
from ukemi_sim.logs.signals import (
    ANGLE_UNITS,
    MAX_HOURS,
    SPEED_UNITS,
    TIME_UNITS,
    LogOptions,
    Series,
    named_lines,
)

_EPOCH = 5e8, 5e9  # From 1985 to 2128 [s].
_STEPS = 2e-4, 0.5  # As milliseconds these would be samples at over 2 kHz, and as minutes slower than any log [s].
_RECENT_ROWS = 20

Holds = Literal["both", "angles", "goals"]


class Columns:
    """The numbers of a layout's columns. An empty cell is NaN, and a few damaged rows are left out.

    If the file `holds` only a part of a log, its times are kept comparable with those of the other part.
    """

    def __init__(
        self, sheet: Sheet, header: HeadingRow, layout: Layout, options: LogOptions, holds: Holds = "both"
    ) -> None:
        self._holds = holds
        self._sheet = sheet
        self._options = options
        self.notes: list[str] = []
        self._times = layout.others["time"]
        self._rows = Rows(sheet, header, layout)
        *values, self._lines, self._joint = self._rows.read().T
        self.notes += self._rows.notes.values()
        self.values = dict(zip(self._rows.columns, values, strict=True))
        self._leave_out_damage()
        self._seconds: dict[Column, Array] = {}
        self._times = self._clocks([column.place for own in layout.joints.values() for column in own.values()])

    @property
    def used_places(self) -> set[int]:
        """The places of the columns that were read."""
        return {column.place for column in (*self.values, self._rows.label) if column}

    def rows_by_joint(self, known: Collection[str]) -> dict[str, Array]:
        """Return which rows each joint has, in a log with a column of names.

        Args:
            known: The plain names of the robot's joints. A number that is not among them is a servo's ID.
        """
        all_known = all(plain_name(name) in known for name in self._rows.labels)
        holds_ids = (
            self._rows.label is not None and plain_name(self._rows.label.heading).endswith("id") and not all_known
        )
        rows = {}
        for name, index in self._rows.labels.items():
            is_id = name.isdecimal() and (holds_ids or name not in known)
            rows[f"id {int(name[:9])}" if is_id else name] = self._joint == index
        return rows

    def lines(self, column: Column, rows: Array | slice) -> Series:
        """Return the line of the file that each of a column's values is in."""
        return Series(self.time_of(column)[rows], self._lines[rows])

    def series(self, column: Column, role: str, rows: Array | slice) -> Series | None:
        """Return a joint's column. A speed or an age of unknown unit is done without."""
        time = self.time_of(column)[rows]
        values = self.values[column][rows]
        options = self._options
        if role in ("velocity", "age"):
            size = (SPEED_UNITS if role == "velocity" else TIME_UNITS).get(column.unit or "")
            return Series(time, values * size) if size else None
        unit = self._unit(column, (options.goal_unit if role == "goal" else None) or options.angle_unit, ANGLE_UNITS)
        if unit is None:
            raise InputError(
                f"{self._sheet.path} gives no unit for {column.heading!r}. Add one to the heading, as in "
                f"'{column.heading} [deg]', or use --angle-unit with one of: {', '.join(ANGLE_UNITS)}."
            )
        if (orphans := np.isnan(time) & ~np.isnan(values)).any():
            lines = self._lines[rows][orphans].tolist()
            if orphans[-1] or len(lines) > damage.most_damaged(len(time)):
                raise InputError(
                    f"{self._sheet.path}, line {lines[0]:.0f} has a value for {column.heading!r}, but no time."
                )
            self._note(f"Without a time, and so left out: {named_lines(lines)}.")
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
                    f"{self._sheet.path}, line {line}: {clock.heading!r} runs backwards. Keep one run in a file. "
                    "If the rows are those of one run and their times are right, sort them by time."
                )
            self._seconds[clock] = self.values[clock] * TIME_UNITS[self._time_unit(clock)]
        return self._seconds[clock]

    def _leave_out_damage(self) -> None:
        """Drop a last row that was cut, and single rows whose time is out of order. Note all that were dropped."""
        kept = np.ones(len(self._lines), dtype=bool)
        if self._last_number_is_cut():
            kept[-1] = False
            self.notes.append(f"Left out line {self._lines[-1]:.0f}: the file ends in the middle of a number.")
        elif self._sheet.is_truncated:
            self.notes.append(f"It has lost its end, and is read up to line {self._lines[-1]:.0f}.")
        damaged = [*self._rows.damaged]
        running = [clock for clock in self._times if len(np.unique(self.values[clock])) > 1]
        if running and all(self._turns_back(clock) for clock in running):
            time = self.values[running[0]]
            for joint in range(max(len(self._rows.labels), 1)):
                rows = np.flatnonzero((self._joint == joint) & np.isfinite(time) & kept)
                strays = rows[damage.stray_times(time[rows])]
                kept[strays] = False
                damaged += self._lines[strays].tolist()
        if damaged:
            self.notes.append(f"Left out as damaged: {named_lines(damaged)}.")
        if not kept.all():
            self.values = {column: values[kept] for column, values in self.values.items()}
            self._lines = self._lines[kept]
            self._joint = self._joint[kept]

    def _last_number_is_cut(self) -> bool:
        """Many whole files lack a last line ending, so the number must also be short, and far from those above it."""
        if not self._sheet.ends_in_line or self._sheet.line != self._lines[-1] or len(self._rows.last_cells) < 2:
            return False
        if all(np.isnan(self.values[clock][-1]) for clock in self._times):
            return False
        above, last = self._rows.last_cells
        place = max(index for index, cell in enumerate(last) if cell.strip())
        column = next((column for column in self.values if column.place == place), None)
        if column is None or len(last[place].strip()) >= len(above[place].strip()):
            return False
        steps = np.abs(np.diff(self.values[column][self._joint == self._joint[-1]][-_RECENT_ROWS:]))
        return len(steps) > 2 and bool(steps[-1] > 3 * steps[:-1].max())

    def _clocks(self, joint_places: list[int]) -> list[Column]:
        """Of columns of time with no joint's between them, the finest counts. One that hardly changes is no clock."""
        for whole, part in itertools.pairwise(self._times):
            if (whole.unit, part.unit) == ("s", "ns") and not (self.values[whole] % 1 > 0).any():
                start = np.nanmin(self.values[whole]) if self._holds == "both" else 0.0
                self.values[whole] = self.values[whole] - start + self.values[part] * 1e-9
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
        column = column._replace(unit=self._rows.cell_units.get(column, column.unit))
        if column.unit is not None and column.unit not in known and flag is None:
            raise InputError(
                f"{self._sheet.path} has {column.heading!r} in an unknown unit. Use one of: {', '.join(known)}, "
                f"in the heading or with --{'time' if known is TIME_UNITS else 'angle'}-unit."
            )
        if column.unit in known and flag not in (None, column.unit):
            self._note(f"Where a heading names its unit, as {column.heading!r} does, that holds and not the flag's.")
        return column.unit if column.unit in known else flag

    def _time_unit(self, clock: Column) -> str:
        if clock in self._rows.dated:
            return "s"
        values = np.unique(self.values[clock][np.isfinite(self.values[clock])])
        stated = self._rows.cell_units.get(clock, clock.unit)
        if stated in TIME_UNITS and self._holds != "goals" and all(map(self._is_too_slow, self._times)):
            return self._doubted_time_unit(clock, stated, values * TIME_UNITS[stated])
        if unit := self._unit(clock, self._options.time_unit, TIME_UNITS):
            return unit
        if len(values) < 2:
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

    def _is_too_slow(self, clock: Column) -> bool:
        """Tell whether times are further apart than a servo's log has them. A few typed rows may be a second apart."""
        times = np.unique(self.values[clock][np.isfinite(self.values[clock])])
        size = TIME_UNITS.get(self._rows.cell_units.get(clock, clock.unit) or "")
        if size is None or len(times) < 2:
            return False
        step = np.median(np.diff(times)) * size
        return bool(step > 1.5 or (step > 0.9 and np.ptp(times) * size > 60))

    def _doubted_time_unit(self, clock: Column, stated: str, seconds: Array) -> str:
        """A heading's unit that makes the log far too slow needs the flag to confirm or replace it."""
        if flag := self._options.time_unit:
            self._note(f"{clock.heading!r} is read in {flag}, as --time-unit says.")
            return flag
        if np.ptp(seconds) > MAX_HOURS * 3600:
            return stated  # It is refused for its length.
        raise InputError(
            f"{self._sheet.path}: by {clock.heading!r}, samples are {np.median(np.diff(seconds)):.3g} s apart and the "
            f"log lasts {np.ptp(seconds):,.0f} s. Is that unit right? Say which is with --time-unit, as in "
            f"--time-unit ms, or --time-unit {stated} to keep it."
        )

    def _note(self, text: str) -> None:
        if not any(text[:20] == note[:20] for note in self.notes):
            self.notes.append(text)

    def _turns_back(self, clock: Column) -> int | None:
        """Return the first line at which a joint's time falls. A log with the newest row first is in order too."""
        for joint in range(max(len(self._rows.labels), 1)):
            rows = np.flatnonzero((self._joint == joint) & np.isfinite(self.values[clock]))
            steps = np.diff(self.values[clock][rows])
            if (steps < 0).any() and (steps > 0).any():
                return int(self._lines[rows[1:][(steps < 0).argmax()]])
        return None
