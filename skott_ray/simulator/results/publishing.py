"""The summary as a table to publish: in Markdown, LaTeX or HTML. A user's names stay text in each."""

import re
from collections.abc import Sequence

import pandas as pd

from skott_ray.simulator.results.failures import ERROR, finished_rows
from skott_ray.simulator.results.wording import CEILING, NO_YARDSTICK, common_kpi_words
from skott_ray.support.pages.formatting import format_intervals

CAPTION = "Means over repetitions, with the half-widths of their 95% intervals."

_MARKDOWN_MARKS = re.compile(r"([\\`*_\[\]<>|~$&])")
_LATEX_ESCAPES = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {mark: f"{{{mark}}}" for mark in "[]*"}  # at a row's start, the line break before would take these as its own
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$ ",
    }
)
_FIGURES = 4  # the last columns, which are aligned right


def headline_table(summary: pd.DataFrame, grid_keys: Sequence[str]) -> pd.DataFrame:
    """Return each case's and algorithm's main figures with their intervals, as text."""
    words = common_kpi_words(summary["kpi"])
    errors = summary.get(ERROR, [""] * len(summary))
    yardsticks = set(finished_rows(summary).get("yardstick", [CEILING])) - {NO_YARDSTICK}
    yardstick = yardsticks.pop() if len(yardsticks) == 1 else "yardstick"

    def with_intervals(column: str, decimals: int | None = None) -> list[str]:
        cells = format_intervals(list(zip(summary[column], summary[f"{column}_ci"], strict=True)), decimals)
        return ["no result" if error else cell for cell, error in zip(cells, errors, strict=True)]

    names = {key: summary[key].map(str) for key in grid_keys} | {"Algorithm": summary["algorithm"]}
    if summary["kpi"].nunique() > 1:
        names["KPI"] = summary["kpi"]
    figures = {
        "Spent %": with_intervals("spent_pct", 1),
        words.results.capitalize(): with_intervals("results"),
        words.cost: with_intervals("cost_per_result"),
        f"% of {yardstick}": with_intervals("ceiling_pct", 1),
    }
    return pd.DataFrame(names | figures)


def to_markdown(table: pd.DataFrame) -> str:
    """Return a `headline_table` as a pipe table, with its caption under it."""
    header, *rows = ([_MARKDOWN_MARKS.sub(r"\\\1", cell) for cell in row] for row in _cells(table))
    rule = ["---"] * (len(header) - _FIGURES) + ["---:"] * _FIGURES
    lines = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
    return "\n".join([*lines, "", CAPTION])


def to_latex(table: pd.DataFrame) -> str:
    """Return a `headline_table` as a `tabular` that needs no package, with its caption as a comment."""
    header, *rows = (" & ".join(cell.translate(_LATEX_ESCAPES) for cell in row) + r" \\" for row in _cells(table))
    alignment = "l" * (table.shape[1] - _FIGURES) + "r" * _FIGURES
    body = [r"\hline", header, r"\hline", *rows, r"\hline"]
    return "\n".join([f"% {CAPTION}", rf"\begin{{tabular}}{{{alignment}}}", *body, r"\end{tabular}"])


def to_html(table: pd.DataFrame, max_rows: int) -> str:
    """Return a `headline_table` for a notebook. The classes keep MathJax from reading a name's dollar signs."""
    html = table.to_html(index=False, max_rows=max_rows, classes="tex2jax_ignore mathjax_ignore")
    return f"{html}<p>{CAPTION}</p>"


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """Return the header and the rows, with each cell on one line."""
    return [[" ".join(cell.split()) for cell in row] for row in [table.columns, *table.to_numpy()]]
