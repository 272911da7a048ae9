"""A report's charts and tables as plain data, for the formats that a paper needs."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

_LINES = {
    "goal": "goal",
    "nominal": "nominal simulator",
    "measured": "measured",
    "corrected": "corrected simulator",
    "target": "target",
}
_LEAST_SPAN = 0.05  # A view of a path is left out if it is flatter than this share of the path's size.


class Series(NamedTuple):
    """One line, or one set of bars."""

    label: str
    colour: str
    """A key of `COLOURS`."""
    x: Sequence[float]
    y: Sequence[float]
    spread: Sequence[float] | None = None
    """Half the height of a band around it."""


COLOURS = {
    "goal": "A3ADBA",
    "target": "A3ADBA",
    "nominal": "D9730D",
    "measured": "1B2330",
    "corrected": "0B74D1",
    "fell": "C62F3E",
}


class Chart(NamedTuple):
    """All its texts are plain."""

    name: tuple[str, ...]
    """The parts of its file's name."""
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    kind: Literal["lines", "bars", "path"] = "lines"
    """A path has one scale on both axes."""


class Table(NamedTuple):
    """Rows of plain cells by heading."""

    name: tuple[str, ...]
    rows: list[dict[str, str]]


def printable(text: str) -> str:
    """Return a text with spaces for its control characters, for which neither XML nor LaTeX has a place."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def tables_of(content: dict[str, Any]) -> Iterator[Table]:
    """Yield the tables in what a page is made of."""
    bias = content.get("bias") or {}
    for name, rows in (
        ("trials", content["rows"]),
        ("comparison", content.get("findings")),
        ("bias", bias.get("rows")),
    ):
        if rows:
            yield Table((name,), rows)


def charts_of(content: dict[str, Any]) -> Iterator[Chart]:
    """Yield the charts in what a page is made of."""
    yield from _costs(content["logs"])
    for log in content["logs"]:
        for joint, name in enumerate(log["joints"]):
            series = [
                Series(_LINES[key], key, log["time"], log["traces"][key][joint])
                for key in _LINES
                if key in log["traces"]
            ]
            yield Chart((log["name"], name), name, "time, s", "angle, degrees", series)
        if log.get("markers"):
            yield from _markers(log["name"], log["markers"])
        if fall := log.get("fall"):
            for key, label in fall["titles"].items():
                series = [
                    Series("unprotected", "fell", fall["time"], fall["holding"][key]),
                    Series("logged commands", "corrected", fall["time"], fall["logged"][key]),
                ]
                yield Chart(
                    (log["name"], "fall", key), "The fall, estimated", "time since it was noticed, s", label, series
                )
    for curve in (content.get("bias") or {}).get("curves", []):
        band = [2 * deviation for deviation in curve["deviation"]]
        series = [Series("mean", "corrected", curve["x"], curve["mean"], band)]
        title = f"Two standard deviations; data within ±{curve['seen']:.2g}"
        yield Chart(
            ("bias", curve["title"].split(",")[0], curve["input"].split(",")[0]),
            title,
            curve["input"],
            curve["title"],
            series,
        )


def _costs(logs: list[dict[str, Any]]) -> Iterator[Chart]:
    series = []
    for label, colour, fell in (("stayed up", "corrected", False), ("fell", "fell", True)):
        own = {
            number: log["cost"] for number, log in enumerate(logs, 1) if log["cost"] is not None and log["fell"] == fell
        }
        if own:
            series.append(Series(label, colour, list(own), list(own.values())))
    if series:
        yield Chart(("cost",), "Cost on the robot (lower is better)", "trial", "cost", series, "bars")


def _markers(name: str, markers: dict[str, Any]) -> Iterator[Chart]:
    paths = {key: markers["paths"][key] for key in _LINES if key in markers["paths"]}
    spans = np.ptp(np.concatenate(list(paths.values())), axis=(0, 2))
    for across, up in ((0, 1), (0, 2), (1, 2)):
        if min(spans[across], spans[up]) > _LEAST_SPAN * spans.max():
            series = [Series(_LINES[key], key, one[across], one[up]) for key, path in paths.items() for one in path]
            x_name = "xyz"[across]
            y_name = "xyz"[up]
            yield Chart((name, "path", x_name + y_name), "Markers", f"{x_name}, mm", f"{y_name}, mm", series, "path")
    if markers["misses"]:
        series = [Series("measured", "measured", markers["time"], markers["misses"])]
        yield Chart((name, "error"), "Distance from the target", "time, s", "distance, mm", series)
