"""Charts and tables as SVG and PDF, in which text stays text. It takes the extra `figures`."""

import io

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ukemi_sim.report.charts import COLOURS, Chart, Table, printable

_SIZE = 3.5, 2.5  # One column of a two-column paper [inches].
_ROW = 0.17  # inches
_LETTER = 0.068  # The width of an average one [inches].
_WIDTHS = {"measured": 1.3, "target": 2.5, "goal": 0.8}  # Of lines [points].
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # A dollar sign in a name is a dollar sign.
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "ukemi",
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
}
_UNDATED = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}


def pictures_of(subject: Chart | Table) -> dict[str, bytes]:
    """Return the files `svg` and `pdf` of a chart or a table."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = _chart_figure(subject) if isinstance(subject, Chart) else _table_figure(subject)
        files = {}
        for suffix, metadata in _UNDATED.items():
            figure.savefig(content := io.BytesIO(), format=suffix, metadata=metadata)
            figure.set_layout_engine("none")  # Laying it out again would take as long as drawing it.
            files[suffix] = content.getvalue()
    return files


def _chart_figure(chart: Chart) -> Figure:
    figure = Figure(_SIZE, layout="constrained")
    axes = figure.add_subplot(
        title=printable(chart.title), xlabel=printable(chart.x_label), ylabel=printable(chart.y_label)
    )
    entries: dict = {}
    for series in chart.series:
        colour = f"#{COLOURS[series.colour]}"
        if chart.kind == "bars":
            entries[series.label] = axes.bar(series.x, series.y, color=colour)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        else:
            (entries[series.label],) = axes.plot(
                series.x, series.y, color=colour, linewidth=_WIDTHS.get(series.colour, 0.9)
            )
        if series.spread is not None:
            bounds = np.subtract(series.y, series.spread), np.add(series.y, series.spread)
            axes.fill_between(series.x, *bounds, color=colour, alpha=0.2, linewidth=0)
    if chart.kind == "path":
        axes.set_aspect("equal", "datalim")
    if len(entries) > 1:
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=2)
    return figure


def _table_figure(table: Table) -> Figure:
    rows = [list(table.rows[0]), *(list(row.values()) for row in table.rows)]
    widths = [_LETTER * (max(map(len, column)) + 3) for column in zip(*rows, strict=True)]
    figure = Figure((sum(widths), _ROW * (len(rows) + 0.6)))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, sum(widths)), ylim=(len(rows) + 0.3, -0.3))
    axes.set_axis_off()
    for number, cells in enumerate(rows):
        for left, cell in zip(np.cumsum([0, *widths]), cells, strict=False):
            axes.text(left + _LETTER, number + 0.55, printable(cell), verticalalignment="center")
    axes.hlines([0, 1, len(rows) + 0.1], 0, sum(widths), colors="black", linewidths=[0.8, 0.4, 0.8])
    return figure
