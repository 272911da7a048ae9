"""CSV files whose cells hold lists, such as "[0.1, 0.2, 0.3]"."""

import contextlib
import csv
import itertools
import re
from collections.abc import Iterator

from ukemi_core.errors import InputError
from ukemi_core.tables import MAX_COLUMNS, Sheet

_SAMPLED_ROWS = 100
# Round brackets need a comma and a space, because a spreadsheet writes a negative number as (0,5).
_LIST = re.compile(r"""\[\s*((?:[-+.\d'"]|nan\b)[^\[\]]*)\]|\(([-+.\d'"][^(),]*, [^()]*)\)""")
_HEADING = re.compile(r"(.*?)(\s*[\[(][^\[\]()]*[\])])?", re.DOTALL)


def list_items(cell: str) -> list[str] | None:
    """Return the items of a list as Python, JSON or NumPy prints it, or None if the cell holds no list."""
    found = _LIST.fullmatch(cell.strip())
    if not found:
        return None
    text = found[1] or found[2]
    items = text.split(",") if "," in text else text.split()
    return [item.strip().strip("'\"") for item in items]


class ListSheet(Sheet):
    """A sheet in which a column of lists, `angle [rad]`, reads as the columns `angle[0] [rad]`, `angle[1] [rad]`..."""

    def _rows(self, delimiter: str) -> Iterator[list[str]]:
        lengths, first_row = self._find_lists(delimiter)
        rows = super()._rows(delimiter)
        if not lengths:
            yield from rows
            return
        for row, cells in enumerate(rows):
            spread = []
            for place, cell in enumerate(cells):
                if place not in lengths:
                    spread.append(cell)
                elif row < first_row:
                    spread += _headings(cell, lengths[place])
                else:
                    spread += _values(cell, lengths[place])
            yield spread

    def _find_lists(self, delimiter: str) -> tuple[dict[int, int], int]:
        """Return the usual length of the lists in each column that has some, and the first row with a list."""
        seen: dict[int, list[int]] = {}
        first_row = _SAMPLED_ROWS
        with contextlib.suppress(csv.Error):
            for row, cells in enumerate(itertools.islice(super()._rows(delimiter), _SAMPLED_ROWS)):
                for place, cell in enumerate(cells):
                    if items := list_items(cell):
                        seen.setdefault(place, []).append(len(items))
                        first_row = min(first_row, row)
        lengths = {place: max(counts, key=counts.count) for place, counts in seen.items() if len(counts) > 1}
        if sum(lengths.values()) > MAX_COLUMNS:
            raise InputError(f"{self.path} has more than the limit of {MAX_COLUMNS:,} values in a row.")
        return lengths, first_row


def _headings(cell: str, length: int) -> list[str]:
    parts = _HEADING.fullmatch(cell.strip()[:300])
    if not parts or not parts[1]:
        return [cell] * length
    return [f"{parts[1]}[{index}]{parts[2] or ''}" for index in range(length)]


def _values(cell: str, length: int) -> list[str]:
    """A list of another length is kept whole, so that it reads as no number and shifts no column."""
    items = list_items(cell)
    if items and len(items) == length:
        return items
    return ["" if cell.strip() == "[]" else cell] * length
