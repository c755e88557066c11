"""Telling a report's rows of delivery from its totals, footers, empty rows and repeated headers.

A row without a date is never delivery, and only has to be accounted for. A row with a date may still be a subtotal.
Since an ad group may be called Total, such a label counts only if the row's figures are the sum of others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skott_ray.errors import InputError
from skott_ray.planner.reports.options import DELIVERY, FIGURES, SHARES
from skott_ray.planner.reports.report import Findings
from skott_ray.planner.reports.roles import Roles
from skott_ray.planner.reports.vocabulary import score_header_row
from skott_ray.support.tables.numbers import NumberColumn
from skott_ray.support.tables.table import HEAD_ROWS, Table
from skott_ray.support.tables.text import (
    BLANKS,
    WORDS,
    is_blank,
    is_named_total,
    is_total,
    is_total_label,
    mentions_total,
    strip_total,
)

# "Total", "All" and their translations: as they are written, in lower case and in capitals.
_SUM_LABELS = [form(word) for word in WORDS["total"] + WORDS["all"] for form in (str, str.lower, str.upper)]
_TOTAL_PATTERN = "|".join(WORDS["total"])
# A platform's total may count a little delivery that has no row, such as that of deleted ads.
_TOTAL_TOLERANCE = 0.05


class ClassifiedRows(NamedTuple):
    """Positions of rows in the table."""

    delivery: np.ndarray
    unchecked_totals: np.ndarray
    """The totals that go by their label alone, and have not been compared with the rows that they sum."""


def classify_rows(table: Table, roles: Roles, is_dated: np.ndarray, findings: Findings) -> ClassifiedRows:
    """Find the rows of delivery, and record in `findings` why each other row is left out.

    Raises InputError for a row that has figures but no date, and is no total or footer.
    """
    is_dated = _without_footer_dates(table, roles, is_dated)
    own_columns = roles.media_object.columns
    is_nameless = np.logical_and.reduce([table.cells(column).where(is_blank) for column in own_columns])
    is_unchecked_total = is_dated & _is_labelled_total(table, roles, is_nameless)
    is_subtotal = _find_subtotals(roles, is_dated & ~is_unchecked_total, is_nameless, findings)
    is_delivery = is_dated & ~is_unchecked_total & ~is_subtotal
    table.check_widths(is_delivery, max(*own_columns, roles.columns["date"], *roles.delivery_columns))

    if not is_dated.all():
        is_unchecked_total[_classify_undated(table, roles, is_dated, is_nameless, findings)] = True
    findings.leave_out(np.flatnonzero(is_subtotal | is_unchecked_total), "a total of other rows")
    if not is_delivery.any():
        raise InputError(f"{table.name} has no rows of delivery. Export it again for days on which ads ran.")
    return ClassifiedRows(np.flatnonzero(is_delivery), np.flatnonzero(is_unchecked_total))


# Rows without a date


def _has_figures(table: Table, roles: Roles, rows: np.ndarray) -> np.ndarray:
    """Return, for each of the rows, whether it has a number for impressions, clicks or spend."""
    masks = [NumberColumn(table, column, rows).where(kind="number") for column in roles.delivery_columns]
    return np.logical_or.reduce(masks)


def _without_footer_dates(table: Table, roles: Roles, is_dated: np.ndarray) -> np.ndarray:
    """Return `is_dated` without the footer, where "Report time:, 2026-03-15" can put a date in the date column."""
    rows = np.arange(len(is_dated))[-HEAD_ROWS:]
    tail = table.take(rows)
    last_delivery = rows[is_dated[rows] & _has_figures(table, roles, rows)].max(initial=-1)
    starts_footer = ~tail.any_cell(bool) | tail.cells(0).where(lambda text: text.endswith(":"))
    is_footer = np.logical_or.accumulate((rows > last_delivery) & starts_footer)
    is_dated = is_dated.copy()
    is_dated[rows[is_footer]] = False
    return is_dated


def _classify_undated(
    table: Table, roles: Roles, is_dated: np.ndarray, is_nameless: np.ndarray, findings: Findings
) -> np.ndarray:
    """Account for every row without a date. Returns those that are totals, and leaves out the others."""
    rows = np.flatnonzero(~is_dated)
    undated = table.take(rows)
    date_column = roles.columns["date"]
    name_column = roles.media_object.columns[0]
    object_names = set(table.cells(name_column).take(np.flatnonzero(is_dated & ~is_nameless)).texts)
    names_object = undated.cells(name_column).where(lambda text: text in object_names)
    is_below_dates = rows > np.flatnonzero(is_dated).max(initial=-1)

    is_empty = ~undated.any_cell(bool)
    has_figures = _has_figures(table, roles, rows)
    is_text_only = ~is_empty & ~has_figures
    is_header = _find_repeated_headers(undated, is_text_only & ~names_object, is_below_dates)

    date_cells = undated.cells(date_column)
    is_total_row = has_figures & (
        date_cells.where(lambda text: mentions_total(text) or text in _SUM_LABELS)
        | (undated.any_cell(mentions_total) & ~names_object)
        | (date_cells.where(is_blank) & is_nameless[rows])
    )
    is_set_apart = np.isin(rows, list(table.ragged)) | np.logical_or.accumulate(is_empty & is_below_dates)
    is_footer_with_numbers = has_figures & ~is_total_row & ~names_object & is_set_apart
    is_footer = is_below_dates & ~is_header & (is_text_only | is_footer_with_numbers)
    is_unexplained = has_figures & ~is_total_row & ~is_footer
    if is_unexplained.any():
        row = int(rows[is_unexplained.argmax()])
        table.check_widths(np.arange(len(is_dated)) == row, date_column)
        problem = "is not a date, yet the row has figures. Write it like 2026-03-11, or delete the row."
        raise table.cell_error(row, date_column, problem)

    findings.leave_out(rows[is_empty], "empty")
    findings.leave_out(rows[is_header], "the header again")
    findings.leave_out(rows[is_text_only & ~is_header & ~is_footer], "no date and no figures")
    findings.leave_out(rows[is_footer], "a footer")
    return rows[is_total_row]


def _find_repeated_headers(undated: Table, may_be_header: np.ndarray, is_below_dates: np.ndarray) -> np.ndarray:
    """Return a mask of the rows that repeat the header. Raises InputError for another header above dated rows."""
    is_header = np.zeros_like(may_be_header)
    for row in np.flatnonzero(may_be_header).tolist():
        cells = undated.row(row)
        is_header[row] = cells == undated.headers
        if not is_header[row] and not is_below_dates[row] and score_header_row(cells) >= len(DELIVERY):
            raise InputError(
                f"{undated.name}, line {undated.lines[row]}: a second table starts here, with other columns. "
                "Save each table as a file of its own, or give them the same header."
            )
    return is_header


# Totals with a date


def _is_labelled_total(table: Table, roles: Roles, is_nameless: np.ndarray) -> np.ndarray:
    """Return a mask of the rows whose label leaves no doubt.

    They say "Total" and name no media object, or have "Total: Account" in the first column in place of every name.
    """
    is_labelled = np.zeros_like(is_nameless)
    key_columns = set(roles.key_columns)
    if 0 in key_columns:
        others_blank = [table.cells(column).where(is_blank) for column in key_columns - {0}]
        is_labelled = np.logical_and.reduce([table.cells(0).where(is_named_total), *others_blank])
    nameless = np.flatnonzero(is_nameless)
    if len(nameless):
        is_labelled[nameless] = table.take(nameless).any_cell(is_total_label)
    return is_labelled


@dataclass(frozen=True)
class _Suspects:
    """Rows that one column marks as possible subtotals."""

    mask: np.ndarray
    total_column: int | None = None
    """The column, if it says "Total" outright. The user is warned of such rows that are kept."""
    may_exceed_parts: bool = False
    """Whether they may be a little more than the sum of the other rows."""
    is_only_blank: bool = False
    """Whether the only mark is a blank in an unused column, so that each row has to add up by itself."""


def _find_subtotals(roles: Roles, is_candidate: np.ndarray, is_nameless: np.ndarray, findings: Findings) -> np.ndarray:
    """Return a mask of the candidate rows that are marked as totals and are the sum of others."""
    table = findings.table
    checker = _SumChecker(table, roles)
    all_suspects = list(_list_suspects(table, roles, is_nameless))
    is_kept = is_candidate.copy()
    for suspects in all_suspects:
        is_suspect = is_kept & suspects.mask
        is_other = is_kept & ~suspects.mask
        if is_suspect.any() and is_other.any():
            is_kept &= ~checker.confirm_totals(is_suspect, is_other, suspects)

    for suspects in all_suspects:
        column = suspects.total_column
        is_doubtful = is_kept & suspects.mask
        if column is None or not is_doubtful.any():
            continue
        if column not in roles.key_columns:
            is_doubtful &= checker.has_siblings(is_doubtful, is_kept & ~is_doubtful)
        rows = np.flatnonzero(is_doubtful)
        if len(rows):
            findings.warnings.append(
                f"Kept {table.row(rows[0])[column]!r} of {table.headers[column]!r} in {findings.describe_rows(rows)}, "
                "since it is not the sum of the others. If it is a total, delete those rows."
            )
    return is_candidate & ~is_kept


def _list_suspects(table: Table, roles: Roles, is_nameless: np.ndarray) -> Iterator[_Suspects]:
    """Yield the rows that each column marks with a word such as Total or All, and then those marked by a blank."""
    key_columns = roles.key_columns
    skipped = {roles.columns.get(role) for role in (*FIGURES, *SHARES, "date", "budget_type")}
    sum_labels = pa.array(_SUM_LABELS)
    blank_suspects = []
    for column, values in enumerate(table.columns):
        if column in skipped or not pa.types.is_string(values.type):
            continue
        if column not in key_columns and _starts_with_numbers(values):
            # Such a column has too many distinct values to look at each.
            yield _Suspects(_is_in(values, sum_labels))
            continue
        cells = table.cells(column)
        if pc.any(pc.match_substring_regex(cells.values, _TOTAL_PATTERN, ignore_case=True)).as_py():
            names = set(cells.texts) if column in key_columns else set()
            yield _Suspects(cells.where(partial(_says_total, names)), total_column=column, may_exceed_parts=True)
        is_label = _is_in(cells.values, sum_labels)
        if is_label.any():
            yield _Suspects(is_label[cells.codes])
        if column not in roles.used_columns:
            is_empty = _is_in(cells.values, pa.array([*BLANKS, " --", None]))
            if is_empty.any():
                blank_suspects.append(_Suspects(is_empty[cells.codes], is_only_blank=True))
    if "hour" in roles.columns:
        yield _Suspects(table.cells(roles.columns["hour"]).where(is_blank))
    yield _Suspects(is_nameless, may_exceed_parts=True)
    yield from blank_suspects


def _is_in(values: pa.Array | pa.ChunkedArray, wanted: pa.Array) -> np.ndarray:
    return pc.is_in(values, wanted).to_numpy(zero_copy_only=False)


def _starts_with_numbers(values: pa.Array | pa.ChunkedArray) -> bool:
    return bool(pc.any(pc.match_substring_regex(values[:20], r"^\W{0,3}\d[\d\W]*$")).as_py())


def _says_total(names: set[str], text: str) -> bool:
    """Return whether a cell is "Total", or "Boots Total" where Boots is among the column's `names`.

    In a column that holds no names, "Total: Devices" counts too.
    """
    if is_total(text):
        return True
    if not names:
        return is_named_total(text)
    name = strip_total(text)
    return name != text and name in names


class _RoughValues(NamedTuple):
    """Two readings of a column whose decimal mark is not known yet. Whatever cannot be read is zero."""

    by_likelier_mark: np.ndarray
    as_counts: np.ndarray


class _GroupSums(NamedTuple):
    adds_up: np.ndarray
    """For each group of rows, whether its suspects are the sum of its other rows."""
    volumes: np.ndarray
    """The impressions, or else the clicks, of all its rows."""


class _SumChecker:
    """Checks whether suspected rows are sums of other rows. Both are given as masks over the table."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self.table = table
        self.roles = roles
        self._groups_by_columns: dict[tuple[int, ...], np.ndarray] = {}

    def confirm_totals(self, is_suspect: np.ndarray, is_other: np.ndarray, suspects: _Suspects) -> np.ndarray:
        """Return a mask of the suspects that are totals.

        Each is compared with the rows of its own period and of whatever it names. Failing that, they are compared
        together with all other rows.
        """
        groups = self._group_rows(is_suspect)
        group_count = groups.max() + 1
        has_parts = np.bincount(groups[is_other], minlength=group_count) > 0
        is_testable = has_parts & (np.bincount(groups[is_suspect], minlength=group_count) > 0)
        if is_testable.any():
            sums = self._compare_sums(groups, is_suspect, is_other, suspects.may_exceed_parts)
            # Small figures can add up by chance, so it is most of the delivery that has to.
            if 2 * sums.volumes[sums.adds_up].sum() > sums.volumes[is_testable].sum():
                # A total whose parts have no rows is kept, since it is all that is known of that delivery.
                is_total_group = sums.adds_up if suspects.is_only_blank else has_parts
                return is_suspect & is_total_group[groups]
        if suspects.is_only_blank:
            return np.zeros_like(is_suspect)
        overall = self._compare_sums(np.zeros_like(groups), is_suspect, is_other, suspects.may_exceed_parts)
        return is_suspect & overall.adds_up[0]

    def has_siblings(self, is_suspect: np.ndarray, is_other: np.ndarray) -> np.ndarray:
        """Return a mask of the rows that share their period and names with one of the other rows."""
        groups = self._group_rows(is_suspect)
        return np.isin(groups, groups[is_other])

    def _compare_sums(
        self, groups: np.ndarray, is_suspect: np.ndarray, is_other: np.ndarray, may_exceed_parts: bool
    ) -> _GroupSums:
        """Check in each group that the suspects are a whole multiple of the other rows, as nested totals are.

        The first figure gives the multiple, and every other figure must agree with it under one of its readings.
        """

        def sum_groups(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return np.bincount(groups, values * is_suspect), np.bincount(groups, values * is_other)

        first_figure, *other_figures = self._rough_values
        totals, parts = sum_groups(first_figure.as_counts)
        ratio = totals / np.where(parts > 0, parts, np.inf)
        adds_up = (ratio >= 1) & ((ratio == np.rint(ratio)) | (may_exceed_parts & (ratio <= 1 + _TOTAL_TOLERANCE)))
        for readings in other_figures:
            # Each part may have been rounded to a cent.
            agreements = [
                np.isclose(own_totals, ratio * own_parts, rtol=_TOTAL_TOLERANCE, atol=0.02)
                for own_totals, own_parts in map(sum_groups, readings)
            ]
            adds_up &= np.logical_or.reduce(agreements)
        return _GroupSums(adds_up, totals + parts)

    @cached_property
    def _rough_values(self) -> list[_RoughValues]:
        """The values of each column of delivery. The likelier decimal mark is the one that reads more cells."""
        figures = []
        for column in self.roles.delivery_columns:
            numbers = NumberColumn(self.table, column, np.arange(len(self.table.lines)))
            values = min((numbers.read(mark) for mark in ".,"), key=lambda values: np.isnan(values).sum())
            figures.append(_RoughValues(np.nan_to_num(values, posinf=0, neginf=0), numbers.read_as_counts()))
        return figures

    def _group_rows(self, is_suspect: np.ndarray) -> np.ndarray:
        """Return each row's group, by those columns of time and names in which every suspect has a real value."""
        roles = ("date", "hour", "month", "year", "platform")
        candidates = [self.roles.columns[role] for role in roles if role in self.roles.columns] + self.roles.key_columns
        rows = np.flatnonzero(is_suspect)
        columns = tuple(
            column for column in candidates if not any(map(_names_nothing, self.table.cells(column).take(rows).texts))
        )
        if columns not in self._groups_by_columns:
            groups = np.zeros(len(is_suspect), dtype=np.int64)
            for column in columns:
                cells = self.table.cells(column)
                name_codes, _ = pd.factorize(np.array(list(map(strip_total, cells.texts)), dtype=object))
                groups, _ = pd.factorize(groups * len(name_codes) + name_codes[cells.codes])
            self._groups_by_columns[columns] = groups
        return self._groups_by_columns[columns]


def _names_nothing(text: str) -> bool:
    return is_blank(text) or is_total(text) or text in _SUM_LABELS
