"""Tables for booktabs, and charts for pgfplots."""

from collections.abc import Iterable

import numpy as np

from ukemi_sim.report.charts import COLOURS, Chart, Series, Table, printable

_ESCAPES = str.maketrans(
    {
        **{letter: f"\\{letter}" for letter in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # After the end of a row, it would begin an argument.
        "]": "{]}",
        "*": "{*}",
        "→": r"$\rightarrow$",
        "σ": r"$\sigma$",  # noqa: RUF001
    }
)


def escaped(text: str) -> str:
    """Return LaTeX that prints a text, on one line."""
    return " ".join(printable(text).split()).translate(_ESCAPES)


def table_source(table: Table) -> str:
    """Return a `tabular`."""

    def row(cells: Iterable[str]) -> str:
        return " & ".join(map(escaped, cells)) + r" \\"

    headings = list(table.rows[0])
    lines = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{'l' * len(headings)}}}", r"\toprule"]
    lines += [row(headings), r"\midrule", *(row(cells.values()) for cells in table.rows)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def chart_source(chart: Chart) -> str:
    """Return a `tikzpicture` that holds its data."""
    settings = [
        r"width=\linewidth",
        r"height=0.62\linewidth",
        f"title={{{escaped(chart.title)}}}",
        f"xlabel={{{escaped(chart.x_label)}}}",
        f"ylabel={{{escaped(chart.y_label)}}}",
        r"legend style={at={(0.5,-0.3)}, anchor=north, legend columns=2, draw=none, font=\footnotesize}",
        *{"lines": [], "bars": ["ybar", "bar shift=0pt", "ymin=0", "xtick distance=1"], "path": ["axis equal"]}[
            chart.kind
        ],
    ]
    lines = [r"% Needs \usepackage{pgfplots}.", r"\begin{tikzpicture}"]
    lines += [
        rf"\definecolor{{{name}}}{{HTML}}{{{COLOURS[name]}}}"
        for name in dict.fromkeys(one.colour for one in chart.series)
    ]
    lines.append(rf"\begin{{axis}}[{', '.join(settings)}]")
    labelled = set()
    for series in chart.series:
        if series.spread is not None:
            lines.append(
                rf"\addplot[fill={series.colour}!20, draw=none, forget plot] coordinates {{{_outline(series)}}};"
            )
        style = f"fill={series.colour}, draw=none" if chart.kind == "bars" else f"{series.colour}, no markers"
        is_new = series.label not in labelled
        lines.append(
            rf"\addplot[{style}{'' if is_new else ', forget plot'}] coordinates {{{_points(series.x, series.y)}}};"
        )
        if is_new and len(chart.series) > 1:
            lines.append(rf"\addlegendentry{{{escaped(series.label)}}}")
        labelled.add(series.label)
    return "\n".join([*lines, r"\end{axis}", r"\end{tikzpicture}", ""])


def _points(xs: Iterable[float], ys: Iterable[float]) -> str:
    return " ".join(f"({x:g},{y:g})" for x, y in zip(xs, ys, strict=True))


def _outline(series: Series) -> str:
    assert series.spread is not None
    upper = np.add(series.y, series.spread)
    lower = np.subtract(series.y, series.spread)
    return _points([*series.x, *reversed(series.x)], [*upper, *lower[::-1]])
