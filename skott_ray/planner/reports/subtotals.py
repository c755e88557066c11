"""Totals that have a date. An ad group may be called Total, so a label counts only if the figures bear it out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skott_ray.planner.reports.findings import Findings
from skott_ray.planner.reports.options import FIGURES, SHARES
from skott_ray.planner.reports.roles import Roles
from skott_ray.support.tables.numbers import Numbers
from skott_ray.support.tables.table import Table
from skott_ray.support.tables.words import BLANKS, WORDS, is_blank, is_named_total, is_total, without_total

SUM_LABELS = [form(word) for word in WORDS["total"] + WORDS["all"] for form in (str, str.lower, str.upper)]
_MENTIONS_TOTAL = "|".join(WORDS["total"])
# A platform's total may count a little delivery that has no row, such as that of deleted ads.
_SLACK = 0.05


@dataclass(frozen=True)
class _Suspects:
    rows: np.ndarray
    column: int | None = None
    """Where they say "Total" outright."""
    may_be_more: bool = False
    is_only_blank: bool = False


def dated_totals(
    roles: Roles, is_dated: np.ndarray, is_nameless: np.ndarray, findings: Findings
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are totals, and those among them that go by their label alone."""
    table = findings.table
    is_labelled = is_dated & _is_labelled_total(table, roles, is_nameless)
    is_sum = is_labelled.copy()
    adder = _Adder(table, roles)
    suspects = list(_suspects(table, roles, is_nameless))
    for suspect in suspects:
        is_open = is_dated & ~is_sum
        claimed, rest = is_open & suspect.rows, is_open & ~suspect.rows
        if claimed.any() and rest.any():
            is_sum |= adder.totals_among(claimed, rest, suspect)
    for suspect in suspects:
        is_kept = is_dated & ~is_sum & suspect.rows
        if suspect.column is not None and is_kept.any():
            if suspect.column not in roles.naming:
                is_kept &= adder.beside(is_kept, is_dated & ~is_sum & ~is_kept)
            if not len(kept := np.flatnonzero(is_kept)):
                continue
            findings.warnings.append(
                f"Kept {table.row(kept[0])[suspect.column]!r} of {table.headers[suspect.column]!r} in "
                f"{findings.count(kept)}, since it is not the sum of the others. If it is a total, delete those rows."
            )
    return is_sum, is_labelled


def _suspects(table: Table, roles: Roles, is_nameless: np.ndarray) -> Iterator[_Suspects]:
    """Rows that a column marks with a word such as Total or All, or by being blank."""
    naming = roles.naming
    skipped = {roles.columns.get(role) for role in (*FIGURES, *SHARES, "date", "budget_type")}
    blanks = []
    for at, column in enumerate(table.columns):
        if at in skipped or not pa.types.is_string(column.type):
            continue
        if at not in naming and _holds_figures(column):
            yield _Suspects(pc.is_in(column, pa.array(SUM_LABELS)).to_numpy(zero_copy_only=False))
            continue
        cells = table.cells(at)
        if _any(pc.match_substring_regex(cells.values, _MENTIONS_TOTAL, ignore_case=True)):
            names = set(cells.texts) if at in naming else set()
            yield _Suspects(cells.where(partial(_says_total, names)), at, may_be_more=True)
        if _any(is_label := pc.is_in(cells.values, pa.array(SUM_LABELS))):
            yield _Suspects(is_label.to_numpy(zero_copy_only=False)[cells.codes])
        if at not in roles.used and _any(is_empty := pc.is_in(cells.values, pa.array([*BLANKS, " --", None]))):
            blanks.append(_Suspects(is_empty.to_numpy(zero_copy_only=False)[cells.codes], is_only_blank=True))
    if "hour" in roles.columns:
        yield _Suspects(table.cells(roles.columns["hour"]).where(is_blank))
    yield _Suspects(is_nameless, may_be_more=True)
    yield from blanks


def _any(flags: pa.Array) -> bool:
    return bool(pc.any(flags).as_py())


def _holds_figures(column: pa.Array | pa.ChunkedArray) -> bool:
    """Going by its first cells. Such a column has too many values to look at each."""
    return _any(pc.match_substring_regex(column[:20], r"^\W{0,3}\d[\d\W]*$"))


def _says_total(names: set[str], text: str) -> bool:
    """Total, or "Boots Total" beside Boots. Where there are no names to go by, also "Total: Devices"."""
    bare = without_total(text)
    return is_total(text) or (bare != text and bare in names if names else is_named_total(text))


class _Adder:
    """Checks whether some rows are sums of others."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self.table, self.roles = table, roles
        self._groups: dict[tuple[int, ...], np.ndarray] = {}

    def totals_among(self, claimed: np.ndarray, rest: np.ndarray, suspect: _Suspects) -> np.ndarray:
        """Each is compared with the rows of its own period and of whatever it names, or failing that with all."""
        groups = self._grouped(claimed)
        size = groups.max() + 1
        has_parts = np.bincount(groups[rest], minlength=size) > 0
        is_testable = has_parts & (np.bincount(groups[claimed], minlength=size) > 0)
        if is_testable.any():
            is_borne_out, volumes = self._add_up(groups, claimed, rest, suspect.may_be_more)
            # Small figures can add up by chance, so it is most of the delivery that has to.
            if 2 * volumes[is_borne_out].sum() > volumes[is_testable].sum():
                # A total whose parts have no rows is all that is known of that delivery.
                return claimed & (is_borne_out if suspect.is_only_blank else has_parts)[groups]
        if suspect.is_only_blank:
            return np.zeros_like(claimed)
        return claimed & self._add_up(np.zeros_like(groups), claimed, rest, suspect.may_be_more)[0][0]

    def beside(self, claimed: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """The rows that share their period and names with one of the rest."""
        groups = self._grouped(claimed)
        return np.isin(groups, groups[rest])

    def _add_up(
        self, groups: np.ndarray, claimed: np.ndarray, rest: np.ndarray, may_be_more: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each group, whether it adds up, as nested totals do several times over; and how much it holds."""

        def sums(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return np.bincount(groups, values * claimed), np.bincount(groups, values * rest)

        whole, parts = sums(self._readings[0][1])
        ratio = whole / np.where(parts > 0, parts, np.inf)
        adds_up = (ratio >= 1) & ((ratio == np.rint(ratio)) | (may_be_more & (ratio <= 1 + _SLACK)))
        for readings in self._readings[1:]:
            # Each part may have been rounded to a cent.
            adds_up &= np.logical_or.reduce(
                [np.isclose(own, ratio * others, rtol=_SLACK, atol=0.02) for own, others in map(sums, readings)]
            )
        return adds_up, whole + parts

    @cached_property
    def _readings(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The decimal mark is not settled yet: so each figure under the mark that reads more cells, and as a count."""
        readings = []
        for column in self.roles.delivery:
            numbers = Numbers(self.table, column, np.arange(len(self.table.lines)))
            values = min((numbers.read(mark) for mark in ".,"), key=lambda values: np.isnan(values).sum())
            readings.append((np.nan_to_num(values, posinf=0, neginf=0), numbers.read_as_counts()))
        return readings

    def _grouped(self, claimed: np.ndarray) -> np.ndarray:
        """Rows by the columns of time and names in which every claimed row has a true value."""
        time = [self.roles.columns[role] for role in ("date", "hour", "month", "year") if role in self.roles.columns]
        platform = [self.roles.columns["platform"]] if "platform" in self.roles.columns else []
        rows = np.flatnonzero(claimed)
        columns = tuple(
            column
            for column in (*time, *platform, *self.roles.naming)
            if not any(map(_names_nothing, self.table.cells(column).take(rows).texts))
        )
        if columns not in self._groups:
            groups = np.zeros(len(claimed), dtype=np.int64)
            for column in columns:
                cells = self.table.cells(column)
                names = pd.factorize(np.array(list(map(without_total, cells.texts)), dtype=object))[0]
                groups = pd.factorize(groups * len(names) + names[cells.codes])[0]
            self._groups[columns] = groups
        return self._groups[columns]


def _names_nothing(text: str) -> bool:
    return is_blank(text) or is_total(text) or text in SUM_LABELS


def _is_labelled_total(table: Table, roles: Roles, is_nameless: np.ndarray) -> np.ndarray:
    """Rows that say "Total" and name no media object, or have "Total: Account" in the first column in its place."""
    is_labelled = np.zeros_like(is_nameless)
    naming = set(roles.naming)
    if 0 in naming:
        others = [table.cells(column).where(is_blank) for column in naming - {0}]
        is_labelled = np.logical_and.reduce([table.cells(0).where(is_named_total), *others])
    if len(nameless := np.flatnonzero(is_nameless)):
        is_labelled[nameless] = table.take(nameless).any_cell(lambda text: is_total(text) or is_named_total(text))
    return is_labelled
