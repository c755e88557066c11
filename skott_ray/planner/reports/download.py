"""Turning the table of one download into a `Report`.

The steps, and the modules that take them:

1. `roles` decides which column holds what.
2. `rows` tells delivery from totals, footers and repeated headers.
3. `money` finds each row's currency, and `periods` its hour or day.
4. `objects` finds each row's media object.
5. `figures` parses the numbers, and `money` detects whether amounts are in micros or cents.
6. `repeats` counts repeated delivery once, and `aggregation` sums the rows of one media object and period.
7. `objects` describes each object: its parents, status, strategy and flight.
"""

from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.reports.aggregation import aggregate_rows
from skott_ray.planner.reports.figures import read_figures, read_shares
from skott_ray.planner.reports.money import RowCurrencies, detect_currencies, detect_meta_cents, detect_units
from skott_ray.planner.reports.objects import Objects, describe_objects, identify_objects, without_rounded_ids
from skott_ray.planner.reports.options import FIGURES, PER_CURRENCY_UNIT, SETTINGS, SHARES, ReadOptions
from skott_ray.planner.reports.periods import PERIOD_SECONDS, DateColumn, Periods, find_stray_dates, last_day_in_titles
from skott_ray.planner.reports.repeats import count_repeats_once
from skott_ray.planner.reports.report import DECIMALS, MAX_EXAMPLES, Findings, LeftOut, Report
from skott_ray.planner.reports.roles import Roles, assign_roles
from skott_ray.planner.reports.rows import classify_rows
from skott_ray.support.tables.numbers import NumberColumn
from skott_ray.support.tables.table import Table

# Stray dates are left out if they would add more than this many empty pairs of a period and a media object.
_MAX_EMPTY_PAIRS = 500_000
_TOTAL_MARGIN = 0.01  # by which a total may pass its rows, as for deleted ads, without being called larger


class _RowFigures(NamedTuple):
    """The numbers of each row of delivery. Money is in the plan's currency, but may still be in micros or cents."""

    values: dict[str, np.ndarray]
    """By role."""
    units: dict[str, str]
    """The unit of each role that is money."""

    def divisor(self, role: str) -> int:
        """Return what a role's values are to be divided by. That is done after summing, so that sums stay exact."""
        return PER_CURRENCY_UNIT[self.units.get(role, "units")]


def read_download(table: Table, options: ReadOptions) -> Report:
    """Read one table as a report.

    Its money is converted, but its `currency` is left as None for the caller, who knows the other downloads.
    """
    if not len(table.lines):
        raise InputError(f"{table.name} has a header but no rows. Export it again for days on which ads ran.")
    findings = Findings(table, warnings=list(table.warnings))
    if table.titles:
        examples = list(table.titles.values())[:MAX_EXAMPLES]
        findings.left_out.append(LeftOut("above the header", list(table.titles), examples))

    roles = assign_roles(table, options, findings)
    dates = DateColumn(table, roles, options, findings)
    classified = classify_rows(table, roles, dates.is_dated, findings)
    spend = NumberColumn(table, roles.columns["spend"], classified.delivery)
    currencies = detect_currencies(spend, roles.columns.get("currency"), options, findings)
    periods = dates.periods(currencies.rows)
    periods, currencies = _drop_stray_dates(roles, periods, currencies, findings)
    rows = currencies.rows

    for column in roles.used_columns - {roles.columns.get(role) for role in FIGURES}:
        table.check_lengths(column, rows)
    roles = without_rounded_ids(table, roles, rows, findings)
    objects = identify_objects(table, roles, rows, periods.starts, findings)

    figures = _read_row_figures(roles, spend, currencies, options, findings)
    _check_results_are_alike(table, roles, rows)
    period_numbers = (periods.starts - periods.starts.min()) // PERIOD_SECONDS[periods.step]
    count_repeats_once(rows, period_numbers * len(objects.table) + objects.codes, figures.values, findings)
    totals = {
        role: round(float(np.nansum(values)) / figures.divisor(role), DECIMALS)
        for role, values in figures.values.items()
        if role not in SETTINGS
    }
    shares = {role: read_shares(table.cells(roles.columns[role]))[rows] for role in SHARES if role in roles.columns}
    aggregated = aggregate_rows(rows, periods, objects, figures.values | shares, findings)
    for role in figures.units:
        aggregated[role] /= figures.divisor(role)
    if "credit" in aggregated:
        aggregated["credit"] /= figures.divisor("spend")

    _check_dates_are_not_launches(table, roles, aggregated, objects)
    _compare_with_total_rows(table, roles, classified.unchecked_totals, totals, findings)
    currency_columns = _object_currencies(currencies, objects, figures.values["spend"], table)
    unread_figures = set(FIGURES) - figures.values.keys()
    used_columns = roles.used_columns
    return Report(
        source=table.name,
        rows=aggregated,
        objects=describe_objects(roles, rows, periods, objects, findings).assign(**currency_columns),
        step=periods.step,
        utc_offset=None if periods.utc_offset is None else timedelta(seconds=periods.utc_offset),
        ends_early=periods.ends_early,
        currency=None,
        money_unit=figures.units["spend"],
        totals=totals,
        columns={role: header for role, header in roles.headers(table).items() if role not in unread_figures},
        unused_columns=[header for column, header in enumerate(table.headers) if header and column not in used_columns],
        layout=table.layout,
        rows_read=len(rows),
        left_out=sorted(findings.left_out, key=lambda group: group.lines[0]),
        notes=findings.notes,
        warnings=findings.warnings,
        covered_until=last_day_in_titles(table.titles.values()),
    )


def _read_row_figures(
    roles: Roles, spend: NumberColumn, currencies: RowCurrencies, options: ReadOptions, findings: Findings
) -> _RowFigures:
    """Parse the figures of the rows that `currencies` keeps, detect the units of money, and convert currencies."""
    table = findings.table
    rows = currencies.rows
    main_currency = currencies.names[0] or None
    columns = {}
    for role in FIGURES:
        if role == "spend" and len(rows) == len(spend.rows):
            columns[role] = spend
        elif role in roles.columns:
            columns[role] = NumberColumn(table, roles.columns[role], rows)
    values = read_figures(columns, main_currency, options, findings)
    if roles.conversions_include_views and "view_through" in values and "conversions" in values:
        values["conversions"] = (values["conversions"] - values["view_through"]).clip(min=0)
        findings.notes.append(
            f"View-through conversions were taken out of {columns['conversions'].header!r}. "
            "--column view_through= leaves them in."
        )

    # Prices show the unit only within one currency.
    in_main_currency = slice(None) if currencies.codes is None else currencies.codes == 0
    main_values = {role: own[in_main_currency] for role, own in values.items()}
    units = detect_units(columns, main_values, main_currency, options, findings)
    if roles.platform == "meta":
        units |= detect_meta_cents(columns, main_values, main_currency, findings)
    if (currencies.rates != 1).any():
        rates = currencies.rates[0 if currencies.codes is None else currencies.codes]
        values |= {role: values[role] * rates for role in units}
    return _RowFigures(values, units)


def _drop_stray_dates(
    roles: Roles, periods: Periods, currencies: RowCurrencies, findings: Findings
) -> tuple[Periods, RowCurrencies]:
    """Warn of rows dated far from the rest, and leave them out if the empty periods between would fill memory."""
    is_stray = find_stray_dates(periods.starts)
    if is_stray is None:
        return periods, currencies
    stray_rows = currencies.rows[is_stray]
    other_starts = periods.starts[~is_stray]
    added_periods = (np.ptp(periods.starts) - np.ptp(other_starts)) // PERIOD_SECONDS[periods.step]
    object_count = len(findings.table.cells(roles.media_object.columns[0]).values)
    is_kept = added_periods * object_count <= _MAX_EMPTY_PAIRS
    example = findings.table.row(stray_rows[0])[roles.columns["date"]]
    findings.warnings.append(
        f"{'Kept' if is_kept else 'Left out'} {findings.describe_rows(stray_rows)} dated far from the rest, such as "
        f"{example!r}. Correct the date if it is mistyped."
    )
    if is_kept:
        return periods, currencies
    findings.leave_out(stray_rows, "dated far from the rest")
    codes = None if currencies.codes is None else currencies.codes[~is_stray]
    return replace(periods, starts=other_starts), replace(currencies, rows=currencies.rows[~is_stray], codes=codes)


def _object_currencies(
    currencies: RowCurrencies, objects: Objects, spend: np.ndarray, table: Table
) -> dict[str, np.ndarray]:
    """Return the columns `currency` and `rate` of `Report.objects`. Raises InputError if an object spends in two."""
    codes = np.zeros(len(objects.table), dtype=np.int64)
    if currencies.codes is not None:
        np.maximum.at(codes, objects.codes, currencies.codes)
        is_other_currency = (codes[objects.codes] != currencies.codes) & (spend > 0)
        if is_other_currency.any():
            first = is_other_currency.argmax()
            key = objects.table.index[objects.codes[first]]
            raise InputError(
                f"{table.name}, line {table.lines[currencies.rows[first]]}: {key!r} "
                "has spend in two currencies, so it is two media objects. Add an Account or Platform column that "
                "tells them apart, or name one with --column account_name=HEADER."
            )
    return {"currency": np.array(currencies.names, dtype=object)[codes], "rate": currencies.rates[codes]}


def _check_dates_are_not_launches(table: Table, roles: Roles, aggregated: pd.DataFrame, objects: Objects) -> None:
    """Raise InputError if the rows are dated only by one start date for each object, which is when the object began.

    If each row also ends on that date, it is a true report of one day.
    """
    date = roles.columns["date"]
    is_one_day = "end" in roles.columns and table.columns_equal(date, roles.columns["end"])
    if roles.date_is_start and len(aggregated) == len(objects.table) and not is_one_day:
        raise InputError(
            f"{table.name} has no date column, only one {table.headers[date]!r} for each media object. Export it "
            f"again by day or by hour. Only if each row holds that one day's figures, pass "
            f"--column {'date=' + table.headers[date]!r}."
        )


def _check_results_are_alike(table: Table, roles: Roles, rows: np.ndarray) -> None:
    """Raise InputError if the conversions are Meta's Results, and those count different actions in different rows."""
    headers = [header.strip().lower() for header in table.headers]
    conversions = roles.columns.get("conversions")
    if conversions is None or headers[conversions] != "results" or "result indicator" not in headers:
        return
    kinds = sorted(set(table.cells(headers.index("result indicator")).take(rows).texts) - {""})
    if len(kinds) > 1:
        raise InputError(
            f"{table.name}: Results counts different things, which cannot be added up or traded for each other: "
            f"{', '.join(kinds[:MAX_EXAMPLES])}. Plan each kind from a report of its own, or name a column that counts "
            "one action, with --column conversions=HEADER."
        )


def _describe_missing_spend(table: Table, roles: Roles, total_row: np.ndarray, spend: float, multiple: float) -> str:
    """Return a sentence on the spend that a total has and no row does, if one reading of its cell is plausible."""
    cell = NumberColumn(table, roles.columns["spend"], total_row)
    plausible = [stated for mark in ".," if spend < (stated := cell.read(mark)[0]) < 10 * multiple * spend]
    return f" {min(plausible) - spend:,.2f} of its spend is in no row, and is not counted." if plausible else ""


def _compare_with_total_rows(
    table: Table, roles: Roles, total_rows: np.ndarray, totals: dict[str, float], findings: Findings
) -> None:
    """Warn if the file's own totals disagree with the sum of its rows."""
    role = "impressions" if "impressions" in totals else "clicks"
    total = totals[role]
    stated = NumberColumn(table, roles.columns[role], total_rows).read_as_counts()
    if total and stated.max(initial=0) > (1 + _TOTAL_MARGIN) * total:
        largest = total_rows[[stated.argmax()]]
        findings.warnings.append(
            f"The total on line {table.lines[largest[0]]} has {stated.max():,.0f} {role}, but the rows add up to "
            f"{total:,.0f}.{_describe_missing_spend(table, roles, largest, totals['spend'], stated.max() / total)} The "
            "report may be filtered, or leave out campaigns that have no ad groups, such as Performance Max. Download "
            "it by campaign, or take what those will spend off --budget."
        )
    # Totals by day or by campaign add up to the whole, and a grand total beside them doubles it.
    elif stated.any() and total and total not in stated and stated.sum() % total:
        findings.warnings.append(
            f"The total on line {table.lines[total_rows[stated.argmax()]]} has {stated.max():,.0f} {role}, but "
            f"the rows add up to {total:,.0f}. The report may be filtered, or cover only part of the account."
        )
