"""The pieces of a fitted spec. It is written a line at a time, since a document of 20,000 objects would be slow."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import tomlkit

from skott_ray.planner.account.panel import Panel

_WORK = 2e8  # object-hours for each algorithm and scenario, beyond which fewer repetitions are asked for


def quoted(text: str) -> str:
    return tomlkit.string(text).as_string()


def number(value: float) -> str:
    return repr(float(f"{value:.5g}"))


def numbers(values: Iterable[float]) -> str:
    return "[" + ", ".join(repr(float(f"{value:.4g}")) for value in values) + "]"


def inline_table(**values: float | str) -> str:
    pairs = (f"{key} = {quoted(value) if isinstance(value, str) else number(value)}" for key, value in values.items())
    return "{ " + ", ".join(pairs) + " }"


def opening(panel: Panel, span: str, notes: list[tuple[str, str]], work: float, most_repetitions: int) -> list[str]:
    """`work` is one campaign's object-hours. `notes` are for the results page, and an empty one is left out."""
    report = panel.report
    sources = ", ".join(Path(source).name for source in report.source.split(", "))
    about = f"{sources}, {span}. Money is in {report.currency or 'the currency of the report'}."
    return [
        "# Fitted by skott-ray to a report.",
        "format_version = 1",
        "seed = 0",
        f"repetitions = {int(np.clip(_WORK / work, 3, most_repetitions))}",
        'algorithms = ["vnl", "skott", "dual"]  # vnl is: carry on as now',
        "",
        "[backtest]",
        *(f"{topic.lower()} = {quoted(text)}" for topic, text in [("report", about), *notes] if text),
        "",
    ]
