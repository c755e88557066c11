"""Telling rows of delivery from totals, footers and other furniture."""

from dataclasses import dataclass

import numpy as np

from skott_ray.errors import InputError
from skott_ray.planner.reports.findings import Findings
from skott_ray.planner.reports.options import DELIVERY
from skott_ray.planner.reports.roles import Roles
from skott_ray.planner.reports.subtotals import SUM_LABELS, dated_totals
from skott_ray.planner.reports.vocabulary import header_score
from skott_ray.support.tables.numbers import Numbers
from skott_ray.support.tables.table import HEAD_ROWS, Table
from skott_ray.support.tables.words import is_blank, mentions_total


@dataclass(frozen=True)
class SortedRows:
    delivery: np.ndarray
    totals: np.ndarray
    """Those that have not been compared with the rows that they sum."""


def sort_rows(table: Table, roles: Roles, is_dated: np.ndarray, findings: Findings) -> SortedRows:
    """Leave out what is plainly not delivery. A row that has figures but cannot be placed is refused."""
    is_dated = _without_footer_dates(table, roles, is_dated)
    is_nameless = np.logical_and.reduce([table.cells(at).where(is_blank) for at in roles.media_object.columns])
    is_sum, is_unchecked = dated_totals(roles, is_dated, is_nameless, findings)
    is_delivery = is_dated & ~is_sum
    needed = [*roles.media_object.columns, roles.columns["date"], *roles.delivery]
    table.check_widths(is_delivery, max(needed))

    if not is_dated.all():
        is_unchecked[_sort_undated(table, roles, is_dated, is_nameless, findings)] = True
    findings.leave_out(np.flatnonzero(is_sum | is_unchecked), "a total of other rows")
    if not is_delivery.any():
        raise InputError(f"{table.name} has no rows of delivery. Export it again for days on which ads ran.")
    return SortedRows(np.flatnonzero(is_delivery), np.flatnonzero(is_unchecked))


def _has_figures(table: Table, roles: Roles, rows: np.ndarray) -> np.ndarray:
    return np.logical_or.reduce([Numbers(table, column, rows).where(kind="number") for column in roles.delivery])


def _without_footer_dates(table: Table, roles: Roles, is_dated: np.ndarray) -> np.ndarray:
    """A footer such as "Report time:, 2026-03-15" can put a date in the date column by chance."""
    rows = np.arange(len(is_dated))[-HEAD_ROWS:]
    tail = table.take(rows)
    is_below = rows > rows[is_dated[rows] & _has_figures(table, roles, rows)].max(initial=-1)
    starts_footer = ~tail.any_cell(bool) | tail.cells(0).where(lambda text: text.endswith(":"))
    is_dated = is_dated.copy()
    is_dated[rows[np.logical_or.accumulate(is_below & starts_footer)]] = False
    return is_dated


def _sort_undated(
    table: Table, roles: Roles, is_dated: np.ndarray, is_nameless: np.ndarray, findings: Findings
) -> np.ndarray:
    """Account for every row without a date, and return those that are totals."""
    rows = np.flatnonzero(~is_dated)
    undated = table.take(rows)
    date, name = roles.columns["date"], roles.media_object.columns[0]
    known_names = set(table.cells(name).take(np.flatnonzero(is_dated & ~is_nameless)).texts)
    is_known = undated.cells(name).where(known_names.__contains__)
    is_last = rows > np.flatnonzero(is_dated).max(initial=-1)

    is_empty = ~undated.any_cell(bool)
    has_figures = _has_figures(table, roles, rows)
    is_note = ~is_empty & ~has_figures
    is_header = np.zeros_like(is_note)
    for at in np.flatnonzero(is_note & ~is_known).tolist():
        cells = undated.row(at)
        is_header[at] = cells == table.headers
        if not is_header[at] and not is_last[at] and header_score(cells) >= len(DELIVERY):
            raise InputError(
                f"{table.name}, line {undated.lines[at]}: a second table starts here, with other columns. "
                "Save each table as a file of its own, or give them the same header."
            )

    is_sum = has_figures & (
        undated.cells(date).where(lambda text: mentions_total(text) or text in SUM_LABELS)
        | (undated.any_cell(mentions_total) & ~is_known)
        | (undated.cells(date).where(is_blank) & is_nameless[rows])
    )
    is_set_apart = np.isin(rows, list(table.ragged)) | np.logical_or.accumulate(is_empty & is_last)
    is_footer = is_last & ~is_header & (is_note | (has_figures & ~is_sum & ~is_known & is_set_apart))
    is_stray = has_figures & ~is_sum & ~is_footer
    if is_stray.any():
        row = int(rows[is_stray.argmax()])
        table.check_widths(np.arange(len(is_dated)) == row, date)
        raise table.fault(
            row, date, "is not a date, yet the row has figures. Write it like 2026-03-11, or delete the row."
        )

    findings.leave_out(rows[is_empty], "empty")
    findings.leave_out(rows[is_header], "the header again")
    findings.leave_out(rows[is_note & ~is_header & ~is_footer], "no date and no figures")
    findings.leave_out(rows[is_footer], "a footer")
    return rows[is_sum]
