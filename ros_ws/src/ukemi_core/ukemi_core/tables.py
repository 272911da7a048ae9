"""Reading and writing CSV files, as spreadsheets and people save them."""

import contextlib
import csv
import gzip
import io
import itertools
import math
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import MAX_TEXT_BYTES, PathLike, check_size, explained, file_text, write_text
from ukemi_core.types import Array

TIME = {"s": 1.0, "ms": 1e-3}
LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
MAX_LINE = 2**20
MAX_COLUMNS = 10_000

_HEADER_LINES = 50
_SAMPLED_CELLS = 20_000
_LINE = re.compile(r".+\n?|\n")
_COMMENT = re.compile(r"\s*(#(\s|$)|```)")  # A spreadsheet's #N/A is none.
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_NEGATIVE = re.compile(r"\(([0-9.,]+)\)|([0-9.,]+)-")
_SPACED = re.compile(r"[+-]?[0-9]{1,3}(?:[ \xa0\u202f'\u2019][0-9]{3})+([.,][0-9]*)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]*)?")

Columns = Mapping[str, Mapping[str, float]]


class HeadingRow(NamedTuple):
    """A row near the top of a file, counted from 0, as one delimiter divides it."""

    delimiter: str
    row: int
    cells: list[str]


class Sheet:
    """A CSV file of up to `limit` bytes, whose text is held in memory and parsed row by row.

    A file whose name ends in `.gz` is unpacked, and the limit holds for its text too.
    """

    def __init__(self, path: PathLike, limit: int = MAX_TEXT_BYTES) -> None:
        self.path = path
        self.line = 0
        self.ends_in_line = False
        """Whether the last line that was read has no line ending, so that it may have been cut."""
        self.is_truncated = False
        """Whether a compressed file was found to stop before its end."""
        self._text = file_text(self._content(limit), path)
        self._own_marks: dict[int, set[str]] = {}  # The decimal marks that each column is sure to have.
        self._usual_mark = ""
        self._marks_guessed = True

    def headers(self) -> Iterator[HeadingRow]:
        """Yield each row that may be the header, once for each delimiter."""
        for delimiter in ",;\t| ":
            with contextlib.closing(self._rows(delimiter)) as rows, contextlib.suppress(csv.Error):
                for row, cells in enumerate(itertools.islice(rows, _HEADER_LINES)):
                    if len(cells) > MAX_COLUMNS:
                        raise InputError(f"{self.path} has more than the limit of {MAX_COLUMNS:,} columns.")
                    if delimiter != " " or not re.search("[,;\t|]", "".join(cells)):
                        yield HeadingRow(delimiter, row, [plain_text(cell) for cell in cells])

    def rows(self, header: HeadingRow, on_damage: Callable[[InputError], None] | None = None) -> Iterator[list[str]]:
        """Yield the rows below a header, at its width, without blank ones and comments. `line` follows along.

        Args:
            header: One of `headers`.
            on_damage: Is handed the error for a row with too many cells, which is then left out. None raises it.
        """
        self._own_marks = {}
        sample = self._below(header, on_damage and (lambda error: None))
        for cells in itertools.islice(sample, max(2, _SAMPLED_CELLS // len(header.cells))):
            for place, cell in enumerate(cells):
                if mark := _sure_mark(_spelled(cell)):
                    self._own_marks.setdefault(place, set()).add(mark)
        marks = set[str]().union(*self._own_marks.values())
        self._usual_mark = marks.pop() if len(marks) == 1 else ("," if header.delimiter == ";" and not marks else "")
        self._marks_guessed = not self._own_marks
        yield from self._below(header, on_damage)

    def is_plain(self, place: int) -> bool:
        """Tell whether a point in a column of the present `rows` is a decimal point."""
        return "," not in self._own_marks.get(place, self._usual_mark)

    def number(self, cell: str, place: int, column: str) -> float:
        """Read a cell of the present row. Whether 1,234 is about one or a thousand follows from the other cells."""
        text = _spelled(cell)
        own = self._own_marks.get(place, set())
        problem = "is not a number"
        decimal = _sure_mark(text)
        if decimal and own - {decimal}:
            problem = "is in a column that mixes commas and points"
            text = ""
        elif not decimal and (grouped := _GROUPED.fullmatch(text)):
            decimal = "".join(own) or self._usual_mark
            if len(decimal) > 1 or (not decimal and grouped[1] == ","):
                problem = "may have a decimal mark or one between thousands. Save it without the latter"
                text = ""
            elif not decimal or (self._marks_guessed and grouped[1] == "."):
                decimal = "."
        if decimal:
            text = text.replace("." if decimal == "," else ",", "").replace(",", ".")
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
            raise InputError(f"{self.path}, line {self.line}, {column}: {plain_text(cell)[:40]!r} {problem}.")
        return value

    def _below(self, header: HeadingRow, on_damage: Callable[[InputError], None] | None) -> Iterator[list[str]]:
        width = len(header.cells)
        try:
            for cells in itertools.islice(self._rows(header.delimiter), header.row + 1, None):
                if not "".join(cells).strip() or _COMMENT.match(cells[0]):
                    continue
                if len(cells) > width and "".join(cells[width:]).strip():
                    too_wide = InputError(
                        f"{self.path}, line {self.line} has more cells than the header. "
                        "With decimal commas, divide by semicolons."
                    )
                    if on_damage is None:
                        raise too_wide
                    on_damage(too_wide)
                    continue
                yield cells + [""] * (width - len(cells))
        except csv.Error as error:
            raise InputError(f"{self.path} is not valid CSV (line {self.line}): {error}.") from None

    def _rows(self, delimiter: str) -> Any:
        def lines() -> Iterator[str]:
            for number, found in enumerate(_LINE.finditer(self._text), 1):
                self.line = number
                line = found[0]
                if len(line) > MAX_LINE:
                    raise InputError(f"{self.path}, line {self.line} is longer than the limit of {MAX_LINE >> 20} MiB.")
                self.ends_in_line = not line.endswith("\n")
                yield line

        yield from csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)

    def _content(self, limit: int) -> bytes:
        """Return the file's bytes. A compressed file is unpacked as far as it goes."""
        path = Path(self.path)
        content = io.BytesIO()
        with explained("read", path), gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            check_size(self.path, path.stat().st_size, limit)
            try:
                while block := file.read1(MAX_LINE):
                    content.write(block)
                    check_size(self.path, content.tell(), limit)
            except EOFError:
                self.is_truncated = True
            except (gzip.BadGzipFile, zlib.error) as error:
                raise InputError(f"{self.path} is damaged or is no gzip file ({error}). Copy it again.") from None
        return content.getvalue()


def _spelled(cell: str) -> str:
    """Return a number with ASCII digits, its minus sign in front, and no spaces between thousands."""
    text = cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", plain_text(cell)).replace("\u2212", "-")
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    return re.sub(r"[^0-9.,+-]", "", text) if _SPACED.fullmatch(text) else text


def _sure_mark(text: str) -> str:
    """Return a number's decimal mark, if that can be told from it alone. One with many groups has the other."""
    if grouped := _GROUPED.fullmatch(text):
        return "" if text.count(",") + text.count(".") == 1 else "." if grouped[1] == "," else ","
    return next((mark for mark in ",." if mark in text and _NUMBER.fullmatch(text.replace(mark, ".", 1))), "")


def plain_text(cell: str) -> str:
    """Return a cell without the space around it."""
    return cell.strip().strip("\u200b\ufeff")


def read_table(path: PathLike, columns: Columns, max_rows: int) -> Array:
    """Return the named columns in SI units, shape (rows, columns).

    Commas, semicolons or tabs divide the cells. Other columns, blank rows, `# ` comments and lines above the header are
    ignored, and so are case and spaces. A heading may name its unit, as in `x [mm]`, `x (mm)` or `x_mm`.

    Args:
        path: The file.
        columns: For each name, the size of the units that it may have. Without one, a column is in SI.
        max_rows: More are refused.
    """
    header, places = _find_header(sheet := Sheet(path), columns)
    rows: list[list[float]] = []
    for cells in sheet.rows(header):
        if len(rows) == max_rows:
            raise InputError(f"{path} has more than the limit of {max_rows:,} rows. Thin it out, or split it.")
        rows.append([sheet.number(cells[place], place, name) * size for name, (place, size) in places.items()])
    if sheet.is_truncated:
        raise InputError(f"{path} is truncated. Copy it again.")
    if not rows:
        raise InputError(f"{path} has no rows below its header.")
    return np.array(rows)


def write_table(path: PathLike, rows: Iterable[Sequence[str]]) -> None:
    """Write rows atomically. Names among them should have been through `as_text`."""

    def pieces() -> Iterator[str]:
        remaining = iter(rows)
        while some := list(itertools.islice(remaining, 1000)):
            csv.writer(text := io.StringIO(), lineterminator="\n").writerows(some)
            yield text.getvalue()

    write_text(path, pieces())


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running a name as a formula, also where it takes another mark for the delimiter."""
    cell = re.sub(r"[\t\r\n]", " ", cell)
    return re.sub(r"""(^|;)(?=[\s"]*[=+@-])""", r"\1'", cell)


def _find_header(sheet: Sheet, columns: Columns) -> tuple[HeadingRow, dict[str, tuple[int, float]]]:
    """Return the header, and each column's place and unit."""
    path = sheet.path
    missing = list(columns)
    for header in sheet.headers():
        found = {
            name: [(at, unit) for at, cell in enumerate(header.cells) if (unit := _unit(cell, name, units)) is not None]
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
        return header, {name: (at, columns[name].get(unit, 1.0)) for name, [(at, unit)] in found.items()}
    raise InputError(f"{path} has no column {missing[0]}. It needs a header row with: {', '.join(columns)}.")


def _unit(heading: str, name: str, units: Mapping[str, float]) -> str | None:
    """Return the unit that a heading gives the column, which may be none; or None if it is of another column."""
    heading = heading.strip("# \t\xa0").casefold()
    name = name.casefold()
    if not heading.startswith(name):
        return None
    rest = heading.removeprefix(name).strip()
    if bracketed := re.fullmatch(r"[\[(]([^\])]*)[\])]", rest):
        return bracketed[1].strip()
    return "" if not rest else rest[1:].strip() if rest[0] in "_/" and rest[1:].strip() in units else None
