"""From files and DataFrames to one Report."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.reports.currency import plan_currency
from skott_ray.planner.reports.download import read_download
from skott_ray.planner.reports.merging import merge
from skott_ray.planner.reports.options import ReadOptions
from skott_ray.planner.reports.report import Report
from skott_ray.planner.reports.vocabulary import header_score
from skott_ray.support.tables.frames import frame_table
from skott_ray.support.tables.opening import open_table
from skott_ray.support.tables.table import Table
from skott_ray.support.tables.text import header_key

Source: TypeAlias = str | PathLike[str] | pd.DataFrame
Sources: TypeAlias = Source | Sequence[Source]

_DETECT_ALL = ReadOptions()


def read_report(source: Sources, options: ReadOptions = _DETECT_ALL) -> Report:
    """Read one report or several. Raises InputError, naming the way out, where one is ambiguous or lacks something."""
    try:
        return _read(source, options)
    except MemoryError:
        raise InputError(
            "The report does not fit in this machine's memory. Export fewer days or columns, or leave out "
            "breakdowns such as creative and device."
        ) from None


def _read(source: Sources, options: ReadOptions) -> Report:
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("No report was given. Give a path or a DataFrame.")
    names = ["the DataFrame"] if len(sources) == 1 else [f"DataFrame {at + 1}" for at in range(len(sources))]
    tables = (_table(source, name, options) for source, name in zip(sources, names, strict=True))
    reports = [read_download(next(tables), options)] if len(sources) == 1 else _of_one_step(list(tables), options)
    stated = [(report.source, name) for report in reports for name in report.objects["currency"].unique()]
    currency, warnings = plan_currency(stated, options)
    report = reports[0] if len(reports) == 1 else merge(reports, options)
    objects = report.objects
    converted = objects.loc[objects["rate"] != 1, ["currency", "rate"]].drop_duplicates()
    notes = [
        f"Money in {code} was converted to {currency or 'that of the plan'} at {rate:g}."
        for code, rate in converted.itertuples(index=False)
    ]
    if currency:
        objects = objects.assign(currency=objects["currency"].mask(objects["currency"] == "", currency))
    return replace(
        report,
        objects=objects,
        currency=currency,
        notes=report.notes + notes,
        warnings=report.warnings + warnings,
        requested_step=options.period,
    )


def _table(source: object, frame_name: str, options: ReadOptions) -> Table:
    score = partial(header_score, named=frozenset(map(header_key, options.columns.values())) - {""})
    if isinstance(source, pd.DataFrame):
        return frame_table(source, frame_name, score)
    if not isinstance(source, str | PathLike):
        raise InputError(f"A report is a path, a DataFrame or a list of them, not a {type(source).__name__}.")
    return open_table(Path(source), score, options)


def _of_one_step(tables: list[Table], options: ReadOptions) -> list[Report]:
    """Read each table, with hours summed into days if another has only days."""
    own_options = _options_of_each(tables, options)
    reports = [read_download(table, own) for table, own in zip(tables, own_options, strict=True)]
    if len({report.step for report in reports}) > 1:
        for at in [at for at, report in enumerate(reports) if report.step == "hour"]:
            reports[at] = read_download(tables[at], replace(own_options[at], period="day"))
            reports[at].notes.append("Its hours were summed into days, as another report has only days.")
    return reports


def _options_of_each(tables: list[Table], options: ReadOptions) -> list[ReadOptions]:
    """A --column applies to the tables that have its header. If none has, each is refused for it."""

    def has(table: Table, header: str) -> bool:
        return header_key(header) in map(header_key, table.headers)

    return [
        replace(
            options,
            columns={
                role: header
                for role, header in options.columns.items()
                if not header or has(table, header) or not any(has(other, header) for other in tables)
            },
        )
        for table in tables
    ]
