"""Saving each chart, table and playback of a report as files. It takes the extra `figures`."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ukemi_core.errors import InputError
from ukemi_core.files import check_writable, explained, write_bytes, write_text
from ukemi_core.tables import as_text, write_table
from ukemi_core.types import Progress
from ukemi_sim.report import latex
from ukemi_sim.report.charts import Chart, Table, charts_of, tables_of
from ukemi_sim.report.plots import pictures_of
from ukemi_sim.report.video import videos_of

MARK = ".ukemi-figures"
"""The empty file by which a folder of figures is known again."""

_LONGEST_PART = 60  # Of a file's name [bytes].


def check_figures_folder(folder: Path) -> None:
    """Raise `InputError` unless a folder is new, is empty, or holds earlier figures, which may be replaced."""
    check_writable(folder / MARK)
    with explained("read", folder):
        if folder.exists() and not (folder / MARK).exists() and any(folder.iterdir()):
            raise InputError(f"{folder} holds other files, so it is left alone. Name a new folder for the figures.")


def save_figures(content: dict[str, Any], folder: Path, progress: Progress) -> None:
    """Write each chart and table as SVG, PDF, CSV and LaTeX, and each playback as MP4 and GIF.

    Args:
        content: What a page is made of.
        folder: One that `check_figures_folder` allows.
        progress: Hears how much there is to do.
    """
    subjects: list[Chart | Table] = [*tables_of(content), *charts_of(content)]
    playbacks = list(_playbacks(content))
    progress(f"Saving {len(subjects)} charts and tables, and {len(playbacks)} playbacks")
    write_text(folder / MARK, "")
    taken: set[str] = set()
    for subject in subjects:
        stem = _free_name(subject.name, taken)
        source = latex.chart_source(subject) if isinstance(subject, Chart) else latex.table_source(subject)
        write_table(
            folder / f"{stem}.csv", _chart_rows(subject) if isinstance(subject, Chart) else _table_rows(subject)
        )
        for suffix, data in (pictures_of(subject) | {"tex": source.encode()}).items():
            write_bytes(folder / f"{stem}.{suffix}", data)
    for name, playback, captions in playbacks:
        stem = _free_name(name, taken)
        for suffix, data in videos_of(playback, captions).items():
            write_bytes(folder / f"{stem}.{suffix}", data)


def _playbacks(content: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], dict[str, Any], dict[str, str]]]:
    """Yield each playback's name, its drawing, and the captions of its motions."""
    robot = "Virtual robot" if content.get("virtual") else "Robot"
    for log in content["logs"]:
        simulator = "Corrected simulator" if content.get("bias") else "Nominal simulator"
        if content.get("body"):
            simulator = "Simulation"
        elif not log["errors"]:  # A log without goals is not replayed.
            simulator = f"{robot}, as logged"
        captions = {"logged": f"{robot}, as logged", "simulated": simulator}
        playback = log["playback"]
        if "cords" in playback:  # A rig's log holds the angles of its spools alone.
            del captions["logged"]
        yield (log["name"], "playback"), playback, {key: text for key, text in captions.items() if key in playback}
        if fall := log.get("fall"):
            yield (log["name"], "fall"), fall["playback"], {"logged": "The logged commands", "holding": "Unprotected"}


def _free_name(parts: Sequence[str], taken: set[str]) -> str:
    """Return a name that is safe on any disk and in LaTeX, and add it to those that are taken."""
    plain = (re.sub(r"\W+", "_", part).strip("_").encode()[:_LONGEST_PART].decode(errors="ignore") for part in parts)
    stem = name = "-".join(part or "_" for part in plain)
    number = 1
    while name.casefold() in taken:
        number += 1
        name = f"{stem}-{number}"
    taken.add(name.casefold())
    return name


def _table_rows(table: Table) -> list[list[str]]:
    """A negative number stays a number, and any other cell stays text."""
    rows = [list(table.rows[0]), *(row.values() for row in table.rows)]
    return [[cell if re.fullmatch(r"-[0-9.]+(e[-+]?[0-9]+)?", cell) else as_text(cell) for cell in row] for row in rows]


def _chart_rows(chart: Chart) -> Iterator[list[str]]:
    """Yield one row for each point. Several lines of one label, such as a rig's markers, are numbered."""
    has_band = any(series.spread is not None for series in chart.series)
    yield ["series", as_text(chart.x_label), as_text(chart.y_label), *(["half of the band"] if has_band else [])]
    labels = [series.label for series in chart.series]
    for index, series in enumerate(chart.series):
        number = f" {labels[: index + 1].count(series.label)}" if labels.count(series.label) > 1 else ""
        for point in zip(series.x, series.y, *([] if series.spread is None else [series.spread]), strict=True):
            yield [series.label + number, *map(str, point)]
