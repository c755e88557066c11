"""Matching a table's columns to roles, one role at a time. `roles` decides which roles, and in what order."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from skott_ray.errors import InputError, suggestion
from skott_ray.planner.reports.options import DELIVERY, FIGURES, ReadOptions
from skott_ray.planner.reports.report import Findings
from skott_ray.planner.reports.vocabulary import TIERS, Tier, parse_header
from skott_ray.support.tables.numbers import NumberColumn
from skott_ray.support.tables.table import HEAD_ROWS, Table
from skott_ray.support.tables.text import header_key, is_blank, parse_currency, shorten

ColumnTest = Callable[[int], bool]
"""Says whether the column at a position holds what a role needs."""

_COMPARED_ROWS = 5000
# Beside another column for the same role, one is nearly empty below this fraction of its filled rows, or its clicks.
_MIN_FILLED_FRACTION = 0.1
_MIN_CLICKS_FRACTION = 0.05


class ColumnMatcher:
    """Assigns roles to the columns of one table. A column that has a role is not offered another.

    Attributes:
        keys: The vocabulary's keys of each column's header.
        sample: Some rows from all over the table, for a quick look at what a column holds.
        columns: The column of each role so far. It starts with those that the user named.
        stated_roles: The roles for which the user named a column.
        unused_roles: The roles that the user left unused.
        errors: What is ambiguous or lacking so far, to be raised together.
        dialect: The platform whose sense the headers have, or "". Revenue, for one, is spend on some platforms.
    """

    def __init__(self, table: Table, options: ReadOptions, findings: Findings) -> None:
        self.table = table
        self.findings = findings
        self.keys = [parse_header(header).keys for header in table.headers]
        self.sample = table.take(self._spread_rows(HEAD_ROWS))
        self.columns = {role: self._find_stated(role, header) for role, header in options.columns.items() if header}
        self.stated_roles = frozenset(self.columns)
        self.unused_roles = {role for role, header in options.columns.items() if not header}
        self.errors: list[str] = []
        self.dialect = ""
        for role, column in self.columns.items():
            first = next(other for other in self.columns if self.columns[other] == column)
            if first != role:
                raise InputError(f"--column gives {table.headers[column]!r} two roles, {first} and {role}.")

    def assign(self, role: str, test: ColumnTest | None = None, tiers: Sequence[Tier] | None = None) -> None:
        """Give a role to the best free column that passes the test, unless the role is decided already.

        `tiers` replaces those that the vocabulary has for the role. Different columns that fit equally well are an
        error for delivery and time. For any other role they are a warning, and none of them is used.
        """
        if self.is_decided(role):
            return
        tiers = TIERS[role] if tiers is None else tiers
        by_tier = self._match_tiers(tiers, test)
        if not by_tier:
            return
        candidates = list(dict.fromkeys(column for columns in by_tier for column in columns))
        nearly_empty = self._find_nearly_empty(role, sorted(candidates))
        best = by_tier[0]
        if nearly_empty:
            # Match anew, so that a tier whose own column is nearly empty does not pass the role to its rivals.
            fuller = self._match_tiers(tiers, lambda column: column not in nearly_empty and (not test or test(column)))
            if fuller:
                best = [column for column in fuller[0] if column not in nearly_empty]
        best = self._without_blank_columns(best)

        if not all(self.table.columns_equal(column, best[0]) for column in best):
            problem = f"{self.table.name} has {len(best)} columns that could be {role}. {self.advise(role, best)}"
            if role not in (*DELIVERY, "date", "hour"):
                self.findings.warnings.append(f"{problem} Until then none is used.")
                return
            self.errors.append(problem)
        self.columns[role] = best[0]
        self._note_choice(role, tiers, [column for column in candidates if column not in best], nearly_empty)

    def is_decided(self, role: str) -> bool:
        """Return whether a role has a column, or the user left it unused."""
        return role in self.columns or role in self.unused_roles

    def candidates(self, role: str, test: ColumnTest | None = None) -> list[list[int]]:
        """Return the free columns that could take a role, grouped by tier, best first."""
        return self._match_tiers(TIERS[role], test)

    def with_keys(self, keys: frozenset[str]) -> list[int]:
        """Return the columns whose header has one of the keys."""
        return [column for column, own in enumerate(self.keys) if own & keys]

    def free_with_keys(self, keys: frozenset[str]) -> list[int]:
        """Return those of `with_keys` that have no role yet."""
        return [column for column in self.with_keys(keys) if column not in self.columns.values()]

    def filled_with_keys(self, keys: frozenset[str]) -> list[int]:
        """Return those of `free_with_keys` that are not blank throughout the sample."""
        return list(filter(self.holds(lambda text: not is_blank(text)), self.free_with_keys(keys)))

    def header_fits(self, column: int, role: str) -> bool:
        """Return whether a column's header is among those of a role."""
        return any(self._is_in_tier(column, tier) for tier in TIERS[role])

    def holds(self, parse: Callable[[str], object]) -> ColumnTest:
        """Return a test of whether a column has a value that parses. One is enough, as footers can outnumber rows."""
        return lambda column: any(map(parse, self.sample.cells(column).texts))

    def may_hold_numbers(self, column: int) -> bool:
        """Return False for a column such as bid_amount_currency, which has the header of a figure but holds "USD"."""
        cells = self.sample.cells(column)
        return 2 * cells.where(parse_currency).sum() <= (~cells.where(is_blank)).sum()

    def advise(self, role: str, columns: list[int]) -> str:
        """Return a sentence that says how to choose one of the columns for a role."""
        headers = self.table.headers
        names = [headers[column] if headers.count(headers[column]) == 1 else f"#{column + 1}" for column in columns]
        return "Choose with " + " or ".join(f"--column {f'{role}={name}'!r}" for name in names) + "."

    def _spread_rows(self, count: int) -> np.ndarray:
        return np.unique(np.linspace(0, len(self.table.lines) - 1, count).astype(int))

    def _is_in_tier(self, column: int, tier: Tier) -> bool:
        return bool(tier.keys & self.keys[column]) and tier.applies_to(self.dialect)

    def _match_tiers(self, tiers: Sequence[Tier], test: ColumnTest | None) -> list[list[int]]:
        """Return, for each tier that has a free column which passes the test, those columns and then its rivals."""
        by_tier = []
        for tier in tiers:
            if not tier.applies_to(self.dialect):
                continue
            columns = [column for column in self.free_with_keys(tier.keys) if test is None or test(column)]
            if columns:
                by_tier.append(columns + self.free_with_keys(tier.rivals))
        return by_tier

    def _find_nearly_empty(self, role: str, columns: list[int]) -> set[int]:
        """Return those of a figure's columns that are nearly empty beside another.

        Figures other than delivery are often rare, so a column of theirs must be wholly empty.
        """
        if len(columns) < 2 or role not in FIGURES:
            return set()
        rows = self._spread_rows(_COMPARED_ROWS)
        values = np.array([NumberColumn(self.table, column, rows).read_as_counts() for column in columns])
        filled = (values != 0).sum(axis=1)
        min_filled = _MIN_FILLED_FRACTION * filled.max() if role in DELIVERY else min(filled.max(), 1)
        is_nearly_empty = filled < min_filled
        if role == "clicks":
            totals = values.sum(axis=1)
            is_nearly_empty |= totals < _MIN_CLICKS_FRACTION * totals.max()
        return {column for column, is_empty in zip(columns, is_nearly_empty, strict=True) if is_empty}

    def _without_blank_columns(self, columns: list[int]) -> list[int]:
        """Drop the columns that are wholly blank, unless all are. The sample spares most tables a full look."""

        def is_filled(table: Table, column: int) -> bool:
            return not all(map(is_blank, table.cells(column).texts))

        if len(columns) == 1 or all(is_filled(self.sample, column) for column in columns):
            return columns
        return [column for column in columns if is_filled(self.table, column)] or columns

    def _note_choice(self, role: str, tiers: Sequence[Tier], passed_over: list[int], nearly_empty: set[int]) -> None:
        """Tell the user which column took a role, if its tier has a remark or an important role had other columns."""
        headers = self.table.headers
        chosen = self.columns[role]
        remark = next((tier.remark for tier in tiers if self._is_in_tier(chosen, tier)), "")
        if not remark and not (passed_over and role in (*DELIVERY, "conversions")):
            return
        others = [
            f"{headers[column]!r} (nearly empty)" if column in nearly_empty else repr(headers[column])
            for column in passed_over
        ]
        choice = f"Took {headers[chosen]!r} as {role}" + (f", not {' or '.join(others)}." if others else ".")
        self.findings.notes.append(" ".join(filter(None, [choice, remark, f"--column {role}=HEADER changes it."])))

    def _find_stated(self, role: str, header: str) -> int:
        """Return the column that `--column` names: by its exact header, by a number such as "#3", or else by key."""
        headers = self.table.headers
        matches = [column for column, text in enumerate(headers) if text == header]
        number = re.fullmatch(r"#(\d{1,6})", header)
        if not matches and number and 1 <= int(number[1]) <= len(headers):
            matches = [int(number[1]) - 1]
        if not matches and header_key(header):
            matches = [column for column, text in enumerate(headers) if header_key(text) == header_key(header)]
        if not matches:
            hint = suggestion(header, [shorten(text, 40) for text in headers if text.isprintable()])
            raise InputError(f"--column {role}: {self.table.name} has no column {header!r}; {hint}")
        if not all(self.table.columns_equal(column, matches[0]) for column in matches):
            raise InputError(f"{self.table.name} has several columns {header!r}. {self.advise(role, matches)}")
        return matches[0]
