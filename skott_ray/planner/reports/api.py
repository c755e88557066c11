"""The public function that reads reports from Python."""

from collections.abc import Mapping

from skott_ray.planner.reports.options import ReadOptions, Step, mark_named
from skott_ray.planner.reports.reading import Sources, load_report
from skott_ray.planner.reports.report import Report
from skott_ray.support.keywords import rejects_unknown_keywords


@rejects_unknown_keywords
def read_report(
    source: Sources,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    period: Step | None = None,
    money_unit: str | None = None,
    currency: str | None = None,
    platform: str | None = None,
    rates: Mapping[str, float] | None = None,
    overlap: str | None = None,
) -> Report:
    """Read an advertising platform's delivery report, or merge several into one.

    The keywords are the reading options of `skott-ray inspect`. Whatever is left as None is detected from the file.
    Nothing is written.

    Args:
        source: A path, a DataFrame, or a list of them. A DataFrame may have its dates in its index.
        encoding: The text encoding, such as `"cp1252"`.
        separator: The character between cells, or its name, such as `"tab"`.
        decimal: The decimal mark, `"point"` or `"comma"`.
        sheet: The sheet of a workbook, or the file in a ZIP archive.
        columns: The header for a role, such as `{"spend": "Media cost"}`. `"#3"` is the third column, and `""` leaves
            an optional role unused.
        date_order: How to read a date such as 03/04/2026: `"dmy"`, `"mdy"` or `"ymd"`.
        period: What a row covers, `"hour"` or `"day"`. `"day"` also sums hourly rows into days.
        money_unit: What spend is counted in: `"units"`, `"cents"` or `"micros"`.
        currency: The code of the plan's currency. Rows in another currency that has no rate are left out.
        platform: The platform of the rows that name none, such as `"google-ads"`.
        rates: What one unit of each other currency is worth in the plan's, such as `{"EUR": 1.08}`.
        overlap: Whether equal names in several reports are the `"same"` media objects, or are kept `"apart"`.

    Returns:
        Delivery by media object and period, with notes on what was done and warnings on what was guessed.

    Raises:
        InputError: If a keyword is unknown or has a wrong value, or a report cannot be read, is ambiguous or lacks a
            needed column. The message says how to fix it.

    Examples:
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
    options = ReadOptions(
        encoding=encoding,
        separator=mark_named(separator),
        decimal=mark_named(decimal),
        sheet=sheet,
        columns={} if columns is None else columns,
        date_order=date_order,
        period=period,
        money_unit=money_unit,
        currency=currency,
        platform=platform,
        rates={} if rates is None else rates,
        overlap=overlap,
    )
    return load_report(source, options)
