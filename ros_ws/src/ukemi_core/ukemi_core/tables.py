"""Reading numbers from CSV files, as spreadsheets and people save them."""

import csv
import io
import itertools
import math
import re
from collections.abc import Mapping

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, read_text
from ukemi_core.types import Array

TIME = {"s": 1.0, "ms": 1e-3}
LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}

_HEADER_LINES = 50
_COMMENT = re.compile(r"\s*#(\s|$)")  # A spreadsheet's #N/A is none.
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")

Columns = Mapping[str, Mapping[str, float]]


def read_table(path: PathLike, columns: Columns, max_rows: int) -> Array:
    """Return the named columns in SI units, shape (rows, columns).

    Commas, semicolons or tabs divide the cells. Other columns, blank rows, `# ` comments and lines above the header are
    ignored, and so are case and spaces. A heading may name its unit, as in `x [mm]`, `x (mm)` or `x_mm`.

    Args:
        path: The file.
        columns: For each name, the size of the units that it may have. Without one, a column is in SI.
        max_rows: More are refused.
    """
    text = read_text(path)
    rows: list[list[float]] = []
    try:
        delimiter, header_line, places = _find_header(path, text, columns)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        width = len(next(itertools.islice(reader, header_line, None)))
        for cells in reader:
            if not any(cell.strip() for cell in cells) or _COMMENT.match(cells[0]):
                continue
            where = f"{path}, line {reader.line_num}"
            if any(cell.strip() for cell in cells[width:]):
                raise InputError(f"{where} has more cells than the header. With decimal commas, divide by semicolons.")
            if len(rows) == max_rows:
                raise InputError(f"{path} has more than the limit of {max_rows:,} rows. Thin it out, or split it.")
            cells += [""] * width
            rows.append([_number(cells[place], f"{where}, {name}") * size for name, (place, size) in places.items()])
    except csv.Error as error:
        raise InputError(f"{path} is not valid CSV: {error}.") from None
    if not rows:
        raise InputError(f"{path} has no rows below its header.")
    return np.array(rows)


def _find_header(path: PathLike, text: str, columns: Columns) -> tuple[str, int, dict[str, tuple[int, float]]]:
    """Return the delimiter, the header's row, and each column's place and unit."""
    missing = list(columns)
    for delimiter in ",;\t":
        rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for line, cells in enumerate(itertools.islice(rows, _HEADER_LINES)):
            found = {
                name: [
                    (place, unit) for place, cell in enumerate(cells) if (unit := _unit(cell, name, units)) is not None
                ]
                for name, units in columns.items()
            }
            missing = min(missing, [name for name in columns if not found[name]], key=len)
            if missing:
                continue
            for name, ((_, unit), *others) in found.items():
                if others:
                    raise InputError(f"{path} has the column {name} twice. Remove one.")
                if unit and unit not in columns[name]:
                    raise InputError(f"{path} has {name} in {unit!r}. Use one of: {', '.join(columns[name])}.")
            return delimiter, line, {name: (at, columns[name].get(unit, 1.0)) for name, [(at, unit)] in found.items()}
    raise InputError(f"{path} has no column {missing[0]}. It needs a header row with: {', '.join(columns)}.")


def _unit(heading: str, name: str, units: Mapping[str, float]) -> str | None:
    """Return the unit that a heading gives the column, which may be none; or None if it is of another column."""
    heading, name = heading.strip("# \t\xa0").casefold(), name.casefold()
    if not heading.startswith(name):
        return None
    rest = heading.removeprefix(name).strip()
    if bracketed := re.fullmatch(r"[\[(]([^\])]*)[\])]", rest):
        return bracketed[1].strip()
    return "" if not rest else rest[1:].strip() if rest[0] in "_/" and rest[1:].strip() in units else None


def _number(cell: str, where: str) -> float:
    plain = cell.strip().replace(",", ".").replace("\u2212", "-")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
        raise InputError(f"{where}: {cell.strip()[:40]!r} is not a number.")
    return value
