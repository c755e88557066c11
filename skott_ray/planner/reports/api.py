"""Reading reports from Python."""

from dataclasses import fields
from typing import Any

from skott_ray.errors import InputError, suggestion
from skott_ray.planner.reports import reading
from skott_ray.planner.reports.options import MARKS, ReadOptions
from skott_ray.planner.reports.report import Report


def read_report(source: reading.Sources, **options: Any) -> Report:
    """Read a platform's delivery report: a path, a DataFrame, or a list of them. Nothing is written.

    The keywords are the reading options of `skott-ray inspect`: `platform`, `currency`, `rates` (such as
    `{"EUR": 1.08}`), `columns` (such as `{"spend": "Media cost"}`), `overlap`, `period`, `date_order`, `decimal`,
    `money_unit`, `encoding`, `separator` and `sheet`. What is ambiguous raises InputError, which names the way out.

    >>> import pandas as pd
    >>> frame = pd.DataFrame(
    ...     {"Campaign": ["Boots", "Boots", "Hats"], "Clicks": [40, 44, 9], "Cost": [20.0, 23.5, 6.0]},
    ...     index=pd.to_datetime(["2026-03-02", "2026-03-03", "2026-03-03"]),
    ... )
    >>> report = read_report(frame, platform="google-ads", currency="EUR")
    >>> report.totals
    {'clicks': 93.0, 'spend': 49.5}
    >>> list(report.objects.index)
    ['Boots', 'Hats']
    >>> report.dense("spend").tolist()
    [[20.0, 0.0], [23.5, 6.0]]
    """
    known = [field.name for field in fields(ReadOptions)]
    for name in options.keys() - known:
        raise InputError(f"read_report has no option {name!r}; {suggestion(name, known)}")
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() & {"decimal", "separator"}:
        given[name] = MARKS.get(given[name], given[name])
    return reading.read_report(source, ReadOptions(**given))
