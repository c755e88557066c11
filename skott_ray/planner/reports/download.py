"""From one table to a Report, step by step."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.reports.aggregation import aggregate_rows
from skott_ray.planner.reports.currency import RowCurrencies, settle_currency
from skott_ray.planner.reports.descriptions import describe
from skott_ray.planner.reports.figures import read_figures
from skott_ray.planner.reports.findings import EXAMPLES, Findings, LeftOut
from skott_ray.planner.reports.money import budgets_in_cents, settle_units
from skott_ray.planner.reports.objects import Objects, identify, without_rounded_ids
from skott_ray.planner.reports.options import FIGURES, PER_UNIT, SETTINGS, SHARES, ReadOptions
from skott_ray.planner.reports.periods import PERIOD_SECONDS, DateColumn, Periods
from skott_ray.planner.reports.report import DECIMALS, Report
from skott_ray.planner.reports.roles import Roles, assign_roles
from skott_ray.planner.reports.rows import sort_rows
from skott_ray.planner.reports.shares import read_shares
from skott_ray.planner.reports.spacing import strays
from skott_ray.support.tables.numbers import Numbers
from skott_ray.support.tables.table import Table

_MOST_EMPTY_PAIRS = 500_000


def read_download(table: Table, options: ReadOptions) -> Report:
    """Money is converted, but the report's `currency` is left to the caller, who knows the other downloads."""
    if not len(table.lines):
        raise InputError(f"{table.name} has a header but no rows. Export it again for days on which ads ran.")
    findings = Findings(table, warnings=list(table.warnings))
    if table.titles:
        findings.left_out.append(LeftOut("above the header", list(table.titles), [*table.titles.values()][:EXAMPLES]))

    roles = assign_roles(table, options, findings)
    dates = DateColumn(table, roles, options, findings)
    sorted_rows = sort_rows(table, roles, dates.is_dated, findings)
    spend = Numbers(table, roles.columns["spend"], sorted_rows.delivery)
    currencies = settle_currency(spend, roles.columns.get("currency"), options, findings)
    periods = dates.periods(currencies.rows)
    periods, currencies = _without_strays(roles, periods, currencies, findings)
    rows = currencies.rows
    for column in roles.used - {roles.columns.get(role) for role in FIGURES}:
        table.check_lengths(column, rows)
    roles = without_rounded_ids(table, roles, rows, findings)
    objects = identify(table, roles, rows, periods.starts, findings)
    figures, units = _money_and_counts(roles, spend, currencies, options, findings)
    per_unit = {role: PER_UNIT[units.get(role, "units")] for role in figures}
    totals = {
        role: round(float(np.nansum(values)) / per_unit[role], DECIMALS)
        for role, values in figures.items()
        if role not in SETTINGS
    }
    figures |= {role: read_shares(table.cells(roles.columns[role]))[rows] for role in SHARES if role in roles.columns}

    tidy = aggregate_rows(rows, periods, objects, figures, findings)
    for role in units:
        tidy[role] /= per_unit[role]
    if "credit" in tidy:
        tidy["credit"] /= per_unit["spend"]
    _check_start_dates(table, roles, tidy, objects)
    _compare_with_own_total(table, roles, sorted_rows.totals, totals, findings)
    own_currencies = _own_currencies(currencies, objects, figures["spend"], table)
    return Report(
        source=table.name,
        rows=tidy,
        objects=describe(roles, rows, periods, objects, findings).assign(**own_currencies),
        step=periods.step,
        utc_offset=None if periods.utc_offset is None else timedelta(seconds=periods.utc_offset),
        ends_early=periods.ends_early,
        currency=None,
        money_unit=units["spend"],
        totals=totals,
        columns={
            role: header for role, header in roles.headers(table).items() if role in figures or role not in FIGURES
        },
        unused_columns=[header for at, header in enumerate(table.headers) if header and at not in roles.used],
        layout=table.layout,
        rows_read=len(rows),
        left_out=sorted(findings.left_out, key=lambda group: group.lines[0]),
        notes=findings.notes,
        warnings=findings.warnings,
    )


def _money_and_counts(
    roles: Roles, spend: Numbers, currencies: RowCurrencies, options: ReadOptions, findings: Findings
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Each row's figures, with money in the plan's currency; and the unit that each kind of money is still in."""
    table, rows, currency = findings.table, currencies.rows, currencies.names[0] or None
    columns = {
        role: spend if role == "spend" and len(rows) == len(spend.rows) else Numbers(table, roles.columns[role], rows)
        for role in FIGURES
        if role in roles.columns
    }
    figures = read_figures(columns, currency, options, findings)
    if roles.counts_views and "view_through" in figures and "conversions" in figures:
        figures["conversions"] = (figures["conversions"] - figures["view_through"]).clip(min=0)
        findings.notes.append(
            f"View-through conversions were taken out of {table.headers[roles.columns['conversions']]!r}. "
            "--column view_through= leaves them in."
        )
    in_currency = slice(None) if currencies.codes is None else currencies.codes == 0
    commonest = {role: values[in_currency] for role, values in figures.items()}
    units = settle_units(columns, commonest, currency, options, findings)
    if roles.platform == "meta":
        units |= budgets_in_cents(columns, commonest, currency, findings)
    if (currencies.rates != 1).any():
        rates = currencies.rates[0 if currencies.codes is None else currencies.codes]
        figures |= {role: figures[role] * rates for role in units}
    return figures, units


def _without_strays(
    roles: Roles, periods: Periods, currencies: RowCurrencies, findings: Findings
) -> tuple[Periods, RowCurrencies]:
    """Point out rows dated far from the rest, and leave them out if the empty periods between would fill memory."""
    if (is_stray := strays(periods.starts)) is None:
        return periods, currencies
    rows, starts = currencies.rows, periods.starts[~is_stray]
    objects = len(findings.table.cells(roles.media_object.columns[0]).values)
    is_kept = (np.ptp(periods.starts) - np.ptp(starts)) // PERIOD_SECONDS[periods.step] * objects <= _MOST_EMPTY_PAIRS
    date = findings.table.row(rows[is_stray.argmax()])[roles.columns["date"]]
    findings.warnings.append(
        f"{'Kept' if is_kept else 'Left out'} {findings.count(rows[is_stray])} dated far from the rest, such as "
        f"{date!r}. Correct the date if it is mistyped."
    )
    if is_kept:
        return periods, currencies
    findings.leave_out(rows[is_stray], "dated far from the rest")
    codes = None if currencies.codes is None else currencies.codes[~is_stray]
    return replace(periods, starts=starts), replace(currencies, rows=rows[~is_stray], codes=codes)


def _own_currencies(
    currencies: RowCurrencies, objects: Objects, spend: np.ndarray, table: Table
) -> dict[str, np.ndarray]:
    codes = np.zeros(len(objects.table), dtype=np.int64)
    if currencies.codes is not None:
        np.maximum.at(codes, objects.codes, currencies.codes)
        for at in np.flatnonzero((codes[objects.codes] != currencies.codes) & (spend > 0))[:1]:
            raise InputError(
                f"{table.name}, line {table.lines[currencies.rows[at]]}: {objects.table.index[objects.codes[at]]!r} "
                "has spend in two currencies, so it is two media objects. Add an Account or Platform column that "
                "tells them apart, or name one with --column account_name=HEADER."
            )
    return {"currency": np.array(currencies.names, dtype=object)[codes], "rate": currencies.rates[codes]}


def _check_start_dates(table: Table, roles: Roles, tidy: pd.DataFrame, objects: Objects) -> None:
    """A start date that never changes for an object is when the object began, unless the end date is the same."""
    date = roles.columns["date"]
    is_one_day = "end" in roles.columns and table.same(date, roles.columns["end"])
    if roles.date_is_start and len(tidy) == len(objects.table) and not is_one_day:
        raise InputError(
            f"{table.name} has no date column, only one {table.headers[date]!r} for each media object. Export it "
            f"again by day or by hour. Only if each row holds that one day's figures, pass "
            f"--column {'date=' + table.headers[date]!r}."
        )


def _compare_with_own_total(
    table: Table, roles: Roles, total_rows: np.ndarray, totals: dict[str, float], findings: Findings
) -> None:
    role = "impressions" if "impressions" in totals else "clicks"
    total = totals[role]
    claims = Numbers(table, roles.columns[role], total_rows).read_as_counts()
    # Totals by day or by campaign add up to the whole, and a grand total beside them doubles it.
    if claims.any() and total and total not in claims and claims.sum() % total:
        findings.warnings.append(
            f"The total on line {table.lines[total_rows[claims.argmax()]]} has {claims.max():,.0f} {role}, but "
            f"the rows add up to {total:,.0f}. The report may be filtered, or cover only part of the account."
        )
