"""Reading the cells of a CSV log as numbers, row by row."""

import contextlib
import itertools
import math
import re
from array import array
from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.tables import HeadingRow, Sheet, plain_text
from ukemi_core.types import Array
from ukemi_sim.logs import damage
from ukemi_sim.logs.headings import Column, Layout, unit_named
from ukemi_sim.logs.signals import (
    MAX_JOINTS,
    check_amount,
)

_MISSING = {"", "nan", "na", "n/a", "#n/a", "none", "null", "-"}
_TRUTH = dict.fromkeys(("true", "on", "yes", "wahr", "vrai"), 1.0) | dict.fromkeys(
    ("false", "off", "no", "falsch", "faux"), 0.0
)
_MINUTES = re.compile(r"(\d+):(\d\d[.,]\d+)")
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_]+|°)")
_SAMPLED_ROWS = 600


class Rows:
    """The rows below a header, and what reading them has shown.

    Attributes:
        columns: Those of the layout that hold numbers.
        label: The column that names each row's joint, if there is one.
        labels: The index of each name in that column.
        dated: The columns whose cells were dates or times of day, and are now seconds.
        cell_units: The unit that a column's cells name.
        damaged: Why each line that was left out could not be read.
        last_cells: The last two rows that were read, as text.
        notes: What was passed over in a column.
    """

    def __init__(self, sheet: Sheet, header: HeadingRow, layout: Layout) -> None:
        self._sheet = sheet
        self._header = header
        self._times = layout.others["time"]
        others = (layout.others.get(kind, ()) for kind in ("time", "torque_enabled", "voltage"))
        of_joints = (own.values() for own in layout.joints.values())
        self.columns = [*itertools.chain(*others, layout.imu.values(), *of_joints)]
        if layout.gain:
            self.columns.append(layout.gain)
        gains = [layout.gain, *(own.get("gain") for own in layout.joints.values())]
        self._optional = {*gains, *layout.imu.values(), *layout.others.get("voltage", ())}
        candidates = layout.others.get("joint", []) if len(layout.joints) == 1 else []
        self.label = next(filter(self._labels_rows, candidates), None)
        self.labels: dict[str, int] = {}
        self.dated = set[Column]()
        self.cell_units: dict[Column, str] = {}
        self.damaged: dict[int, InputError] = {}
        self.last_cells: deque[list[str]] = deque(maxlen=2)
        self.notes: dict[Column, str] = {}

    def read(self) -> Array:
        """Read all sound rows.

        Returns:
            Each row's numbers, then its line and the index of its joint. Shape (rows, columns + 2).

        Raises:
            InputError: There are no rows, too many, or more than a few damaged ones.
        """
        path = Path(self._sheet.path)
        numbers = array("d")
        for row in self._numbers():
            numbers.extend(row)
            check_amount(path, len(numbers))
        width = len(self.columns) + 2
        allowed = damage.most_damaged(len(numbers) // width) if numbers else 0
        if len(self.damaged) > allowed:
            raise next(iter(self.damaged.values()))
        if not numbers:
            raise InputError(f"{path} has no rows below its header.")
        return np.frombuffer(numbers).reshape(-1, width)

    def _labels_rows(self, column: Column) -> bool:
        """A column that only counts the rows names no joints."""
        rows = self._sheet.rows(self._header, lambda error: None)
        cells = [row[column.place] for row in itertools.islice(rows, _SAMPLED_ROWS)]
        return len(set(cells)) <= len(cells) / 2

    def _numbers(self) -> Iterator[list[float]]:
        """Yield each row's numbers, then its line and the index of its joint."""
        sheet = self._sheet
        columns = self.columns
        places = [column.place for column in columns]
        plain = None
        last_error = None
        for cells in sheet.rows(self._header, self._on_damage):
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
                try:
                    row = [self._cell(cells[column.place], column) for column in columns]
                except InputError as error:
                    if not str(error).endswith("is not a number."):
                        raise  # An unclear decimal mark is a doubt about the whole column.
                    self._on_damage(error)
                    ends_in_a_number = cells[max(places)].strip()[-1:].isdecimal()
                    last_error = error if ends_in_a_number else None
                    continue
            last_error = None
            self.last_cells.append(cells)
            joint = self._joint_index(cells[self.label.place]) if self.label else 0
            yield [*row, sheet.line, joint]
        if last_error:  # It was not cut short, and no sound row follows to show that it was a mere slip.
            raise last_error

    def _on_damage(self, error: InputError) -> None:
        """Count a damaged row. A file that is damaged throughout is refused without reading it to its end."""
        self.damaged[self._sheet.line] = error
        if len(self.damaged) > damage.most_damaged(max(self._sheet.line, _SAMPLED_ROWS * 10)):
            raise next(iter(self.damaged.values()))

    def _cell(self, cell: str, column: Column) -> float:
        """A column that a log can do without spoils no row."""
        try:
            return self._number(cell, column)
        except InputError:
            if column not in self._optional:
                raise
            note = f"Passed over what is no number in {column.heading!r}, first in line {self._sheet.line}."
            self.notes.setdefault(column, note)
            return math.nan

    def _joint_index(self, cell: str) -> int:
        if len(self.labels) > MAX_JOINTS:
            raise InputError(f"{self._sheet.path} has more than the limit of {MAX_JOINTS} joints.")
        if not (name := plain_text(cell).removeprefix("'")):
            raise InputError(f"{self._sheet.path}, line {self._sheet.line} names no joint.")
        return self.labels.setdefault(name, len(self.labels))

    def _number(self, cell: str, column: Column) -> float:
        if (text := cell.strip().casefold()) in _MISSING:
            return math.nan
        if text in _TRUTH and "torque" in column.heading.casefold():
            return _TRUTH[text]
        if ":" in text and column in self._times:
            if clock := _MINUTES.fullmatch(text):
                self.dated.add(column)
                return 60 * float(clock[1]) + float(clock[2].replace(",", "."))
            with contextlib.suppress(ValueError):
                moment = datetime.fromisoformat(text.upper() if "-" in text else f"1970-01-01 {text}")
                self.dated.add(column)
                return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if (suffixed := _WITH_UNIT.fullmatch(text[:100])) and (unit := unit_named(suffixed[2])):
            cell = suffixed[1] if unit == self.cell_units.setdefault(column, column.unit or unit) else cell
        return self._sheet.number(cell, column.place, column.heading)
