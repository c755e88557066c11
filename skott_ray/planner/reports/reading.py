"""Opening files and DataFrames, and making one `Report` of them in one currency."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.reports.download import read_download
from skott_ray.planner.reports.merging import merge_reports
from skott_ray.planner.reports.money import choose_plan_currency
from skott_ray.planner.reports.options import ReadOptions
from skott_ray.planner.reports.report import Report
from skott_ray.planner.reports.vocabulary import score_header_row
from skott_ray.support.tables.frames import table_from_frame
from skott_ray.support.tables.reading import DATAFRAME_NAME, open_table
from skott_ray.support.tables.table import Table
from skott_ray.support.tables.text import header_key

Source: TypeAlias = str | PathLike[str] | pd.DataFrame
Sources: TypeAlias = Source | Sequence[Source]

_DETECT_ALL = ReadOptions()


def load_report(source: Sources, options: ReadOptions = _DETECT_ALL) -> Report:
    """Read one report, or merge several. This is `api.read_report` with its keywords in one value."""
    try:
        return _load(source, options)
    except MemoryError:
        raise InputError(
            "The report does not fit in this machine's memory. Export fewer days or columns, or leave out "
            "breakdowns such as creative and device."
        ) from None


def _load(source: Sources, options: ReadOptions) -> Report:
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("No report was given. Give a path or a DataFrame.")
    reports = _read_downloads(sources, options)
    currency_sources = {name: report.source for report in reports for name in report.objects["currency"].unique()}
    currency, warnings = choose_plan_currency(currency_sources, options)
    report = reports[0] if len(reports) == 1 else merge_reports(reports, options)

    objects = report.objects
    conversions = objects.loc[objects["rate"] != 1, ["currency", "rate"]].drop_duplicates()
    notes = [
        f"Money in {code} was converted to {currency or 'that of the plan'} at {rate:g}."
        for code, rate in conversions.itertuples(index=False)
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


def _read_downloads(sources: Sequence[object], options: ReadOptions) -> list[Report]:
    """Read each source into a report. Hours are summed into days if another source has only days."""
    if len(sources) == 1:
        return [read_download(_open(sources[0], DATAFRAME_NAME, options), options)]
    tables = [_open(source, f"DataFrame {number}", options) for number, source in enumerate(sources, start=1)]
    own_options = [_options_for(table, tables, options) for table in tables]
    reports = [read_download(table, own) for table, own in zip(tables, own_options, strict=True)]
    if any(report.step == "day" for report in reports):
        for position, report in enumerate(reports):
            if report.step == "hour":
                reports[position] = read_download(tables[position], replace(own_options[position], period="day"))
                reports[position].notes.append("Its hours were summed into days, as another report has only days.")
    return reports


def _open(source: object, frame_name: str, options: ReadOptions) -> Table:
    """Find the table in a source. `frame_name` is what to call it if it is a DataFrame."""
    stated_keys = frozenset(map(header_key, options.columns.values())) - {""}
    score = partial(score_header_row, stated_keys=stated_keys)
    if isinstance(source, pd.DataFrame):
        return table_from_frame(source, frame_name, score)
    if not isinstance(source, str | PathLike):
        raise InputError(f"A report is a path, a DataFrame or a list of them, not a {type(source).__name__}.")
    return open_table(Path(source), score, options)


def _options_for(table: Table, tables: list[Table], options: ReadOptions) -> ReadOptions:
    """Return the options for one of several tables, without each `--column` that is meant for the others.

    A header that no table has stays in, so that reading refuses it.
    """
    columns = {
        role: header
        for role, header in options.columns.items()
        if not header or _has_header(table, header) or not any(_has_header(other, header) for other in tables)
    }
    return replace(options, columns=columns)


def _has_header(table: Table, header: str) -> bool:
    return header_key(header) in map(header_key, table.headers)
