"""Matching a table's columns to roles, one role at a time."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from skott_ray.errors import InputError, suggestion
from skott_ray.planner.reports.findings import Findings
from skott_ray.planner.reports.options import DELIVERY, FIGURES, ReadOptions
from skott_ray.planner.reports.vocabulary import TIERS, Tier, read_header
from skott_ray.support.tables.numbers import Numbers
from skott_ray.support.tables.table import HEAD_ROWS, Table
from skott_ray.support.tables.text import header_key, shorten
from skott_ray.support.tables.words import currency_of, is_blank

Fits = Callable[[int], bool]

_COMPARED_ROWS = 5000
# Beside a column for the same role, one is nearly empty below this share of its filled rows, or of its clicks.
_THIN_ROWS = 0.1
_THIN_CLICKS = 0.05


class Casting:
    """Gives out the roles one at a time. A column that has one is not offered another."""

    def __init__(self, table: Table, options: ReadOptions, findings: Findings) -> None:
        self.table, self.findings = table, findings
        self.keys = [read_header(header).keys for header in table.headers]
        self.sample = table.take(np.unique(np.linspace(0, len(table.lines) - 1, HEAD_ROWS).astype(int)))
        self.unused = {role for role, header in options.columns.items() if not header}
        self.columns = {role: self._named(role, header) for role, header in options.columns.items() if header}
        self.stated = frozenset(self.columns)
        self.faults: list[str] = []
        self.dialect = ""
        """The platform whose sense the headers have."""
        for role, column in self.columns.items():
            first = next(other for other in self.columns if self.columns[other] == column)
            if first != role:
                raise InputError(f"--column gives {table.headers[column]!r} two roles, {first} and {role}.")

    def cast(self, role: str, fits: Fits | None = None, tiers: Sequence[Tier] | None = None) -> None:
        """Give a role to the best free column. `tiers` replaces those that the vocabulary has for it."""
        tiers = TIERS[role] if tiers is None else tiers
        if role in self.columns or role in self.unused or not (matches := self._by_tier(tiers, fits)):
            return
        thin = self._thin(role, sorted({at for tier in matches for at in tier}))
        # Rivals stand in a tier that they cannot take for themselves.
        full = self._by_tier(tiers, lambda at: at not in thin and (fits is None or fits(at))) if thin else matches
        best = [at for at in full[0] if at not in thin] if full else matches[0]
        filled = [at for at in best if not all(map(is_blank, self.sample.cells(at).texts))]
        if len(best) > 1 and len(filled) < len(best):
            best = [at for at in best if not all(map(is_blank, self.table.cells(at).texts))] or best
        if not all(self.table.same(at, best[0]) for at in best):
            problem = f"{self.table.name} has {len(best)} columns that could be {role}. {self.choose(role, best)}"
            if role not in (*DELIVERY, "date", "hour"):
                self.findings.warnings.append(f"{problem} Until then none is used.")
                return
            self.faults.append(problem)
        self.columns[role] = best[0]
        header = self.table.headers[best[0]]
        own = (tier for tier in tiers if tier.keys & self.keys[best[0]] and tier.counts_on(self.dialect))
        remark = next((tier.remark for tier in own), "")
        others = [
            repr(self.table.headers[at]) + " (nearly empty)" * (at in thin)
            for at in dict.fromkeys(at for tier in matches for at in tier if at not in best)
        ]
        if remark or (role in (*DELIVERY, "conversions") and others):
            choice = f"Took {header!r} as {role}" + (f", not {' or '.join(others)}." if others else ".")
            self.findings.notes.append(" ".join(filter(None, [choice, remark, f"--column {role}=HEADER changes it."])))

    def matches(self, role: str, fits: Fits | None = None) -> list[list[int]]:
        """The free columns that could take a role, grouped by tier, best first."""
        return self._by_tier(TIERS[role], fits)

    def having(self, keys: frozenset[str]) -> list[int]:
        return [at for at, own in enumerate(self.keys) if own & keys]

    def free(self, keys: frozenset[str]) -> list[int]:
        return [at for at in self.having(keys) if at not in self.columns.values()]

    def filled(self, keys: frozenset[str]) -> list[int]:
        return list(filter(self.holds(lambda text: not is_blank(text)), self.free(keys)))

    def could_be(self, column: int, role: str) -> bool:
        return any(tier.keys & self.keys[column] and tier.counts_on(self.dialect) for tier in TIERS[role])

    def holds(self, parse: Callable[[str], object]) -> Fits:
        """A test of whether a column has values that parse. One is enough, since footers can outnumber rows."""
        return lambda column: any(map(parse, self.sample.cells(column).texts))

    def may_be_figures(self, column: int) -> bool:
        """A column such as bid_amount_currency has the header of a figure, but holds USD."""
        cells = self.sample.cells(column)
        return 2 * cells.where(currency_of).sum() <= (~cells.where(is_blank)).sum()

    def choose(self, role: str, columns: list[int]) -> str:
        headers = self.table.headers
        names = [headers[at] if headers.count(headers[at]) == 1 else f"#{at + 1}" for at in columns]
        return "Choose with " + " or ".join(f"--column {f'{role}={name}'!r}" for name in names) + "."

    def _thin(self, role: str, columns: list[int]) -> set[int]:
        """The columns that are nearly empty beside another. For results, which are rare anyway, only wholly so."""
        if len(columns) < 2 or role not in FIGURES:
            return set()
        rows = np.unique(np.linspace(0, len(self.table.lines) - 1, _COMPARED_ROWS).astype(int))
        values = np.array([Numbers(self.table, at, rows).read_as_counts() for at in columns])
        filled = (values != 0).sum(axis=1)
        is_thin = filled < (_THIN_ROWS * filled.max() if role in DELIVERY else min(filled.max(), 1))
        if role == "clicks":
            is_thin |= values.sum(axis=1) < _THIN_CLICKS * values.sum(axis=1).max()
        return {at for at, thin in zip(columns, is_thin, strict=True) if thin}

    def _by_tier(self, tiers: Sequence[Tier], fits: Fits | None) -> list[list[int]]:
        matches = []
        for tier in tiers:
            columns = [at for at in self.free(tier.keys) if tier.counts_on(self.dialect) and (fits is None or fits(at))]
            if columns:
                matches.append(columns + self.free(tier.rivals))
        return matches

    def _named(self, role: str, header: str) -> int:
        headers = self.table.headers
        matches = [at for at, text in enumerate(headers) if text == header]
        if not matches and (position := re.fullmatch(r"#(\d{1,6})", header)):
            matches = [at for at in range(len(headers)) if at + 1 == int(position[1])]
        matches = matches or [at for at, text in enumerate(headers) if header_key(text) == header_key(header) != ""]
        if not matches:
            hint = suggestion(header, [shorten(text, 40) for text in headers if text.isprintable()])
            raise InputError(f"--column {role}: {self.table.name} has no column {header!r}; {hint}")
        if not all(self.table.same(at, matches[0]) for at in matches):
            raise InputError(f"{self.table.name} has several columns {header!r}. {self.choose(role, matches)}")
        return matches[0]
