"""The currency of each row, and the rate that turns it into the plan's."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from skott_ray.errors import InputError
from skott_ray.planner.reports.findings import Findings
from skott_ray.planner.reports.options import ReadOptions
from skott_ray.planner.reports.vocabulary import read_header
from skott_ray.support.tables.numbers import Numbers
from skott_ray.support.tables.words import MISSING, SHARED_SIGNS, currency_named, is_blank


@dataclass(frozen=True)
class RowCurrencies:
    rows: np.ndarray
    """The rows that are kept."""
    names: list[str]
    """The commonest first. "" if none is stated."""
    rates: np.ndarray
    codes: np.ndarray | None = None
    """Each row's position among the names and rates, if there are several."""


def settle_currency(
    spend: Numbers, currency_column: int | None, options: ReadOptions, findings: Findings
) -> RowCurrencies:
    table, rows = spend.table, spend.rows
    found = _currencies(spend, currency_column)
    wanted = currency_named(options.currency or "")
    rates = {name: rate for name in found if name != wanted and (rate := rate_of(name, options))}
    unrated = [name for name in found if name not in rates]
    if not wanted and len(unrated) > 1:
        listed = ", ".join(f"{name!r} in {findings.count(rows[found[name]])}" for name in unrated[:6])
        raise InputError(
            f"{table.name} mixes currencies, which cannot be added up: {listed}. Pass --rate CODE=RATE for all "
            "but one, or --currency with one of them to read only its rows."
        )
    if not found or (wanted and len(unrated) == 1 and _may_stand_for(unrated[0], wanted)):
        found[wanted] = found.pop(unrated[0]) if found else np.ones(len(rows), dtype=bool)
    elif wanted and wanted not in found and not rates:
        raise InputError(
            f"--currency {wanted}: the spend in {table.name} is in {', '.join(map(repr, found))} only. "
            f"To convert it, pass --rate {next(iter(found))}=RATE."
        )

    names = [name for name in found if name in rates or name == wanted or not wanted]
    names.sort(key=lambda name: -found[name].sum())
    is_other = np.zeros(len(rows), dtype=bool)
    for name in found.keys() - names:
        is_other |= found[name]
    findings.leave_out(rows[is_other], f"not in {wanted}")
    if len(names) == 1:
        return RowCurrencies(rows[~is_other] if is_other.any() else rows, names, np.array([rates.get(names[0], 1.0)]))
    codes = np.select([found[name] for name in names], range(len(names)), -1)
    spend.refuse(
        (codes < 0) & ~is_other & (spend.read_as_counts() != 0),
        "names no currency, in a report that has several. Add it to the row.",
    )
    factors = np.array([rates.get(name, 1.0) for name in names])
    return RowCurrencies(rows[~is_other], names, factors, codes[~is_other].clip(min=0))


def rate_of(currency: str, options: ReadOptions) -> float | None:
    """The rate given for a currency. A sign such as $ takes that of its code, unless the plan's has that sign too."""
    rates = {currency_named(code): rate for code, rate in options.rates.items()}
    if currency in rates or currency_named(options.currency or "") in SHARED_SIGNS.get(currency, ()):
        return rates.get(currency)
    fitting = [rate for code, rate in rates.items() if code in SHARED_SIGNS.get(currency, ())]
    return fitting[0] if len(fitting) == 1 else None


def plan_currency(stated: Iterable[tuple[str, str]], options: ReadOptions) -> tuple[str | None, list[str]]:
    """The currency that all money is in once converted, and warnings, from each pair of a file and a currency in it."""
    source_of = {currency: source for source, currency in stated}
    unstated = source_of.pop("", None)
    unrated = [name for name in source_of if rate_of(name, options) in (None, 1)]
    unrated = [name for name in unrated if not set(SHARED_SIGNS.get(name, ())) & set(unrated)]
    unrated = [name for name in unrated if rate_of(name, options) is None] or unrated[:1]
    wanted = currency_named(options.currency or "")
    if not wanted and len(unrated) > 1:
        listed = ", ".join(f"{source_of[name]} in {name}" for name in unrated)
        raise InputError(
            f"The reports are in different currencies, which cannot be added up: {listed}. Say what one "
            f"{unrated[1]} is worth in {unrated[0]} with --rate {unrated[1]}=RATE."
        )
    if not wanted and not unrated and unstated is None:
        raise InputError("Every currency in the report has a --rate. Name the plan's own with --currency CODE.")
    currency = wanted or next(iter(unrated), None)
    met = {code for name in source_of for code in (name, *SHARED_SIGNS.get(name, ()))}
    unmet = [code for code in map(currency_named, options.rates) if code not in met and code != currency]
    if unmet and unstated is not None:
        raise InputError(
            f"--rate {unmet[0]}: no row says that it is in {unmet[0]}, and {unstated} states no currency. "
            f"Add a Currency column to it, or name the currency in the header, as in 'Cost ({unmet[0]})'."
        )
    warnings = [f"--rate {code} is not used, as no row is in that currency." for code in unmet]
    if unstated is not None and source_of:
        warnings.append(
            f"{unstated} states no currency, and was taken to be in {currency or 'that of the plan'}. "
            "If it is not, add a Currency column to it and pass --rate."
        )
    return currency, warnings


def _may_stand_for(name: str, code: str) -> bool:
    return name == code or code in SHARED_SIGNS.get(name, ())


def _currencies(spend: Numbers, currency_column: int | None) -> dict[str, np.ndarray]:
    """The rows in each currency, going by the signs in the cells and by the header or else a currency column."""
    table = spend.table
    signs = {shape.currency for shape in spend.shapes if shape.currency}
    found = {sign: spend.where(currency=sign) for sign in sorted(signs)}
    stated: dict[str, np.ndarray] = {}
    in_header = read_header(table.headers[spend.column]).currency
    if currency_column is not None and (in_header is None or _is_shared_sign(in_header)):
        cells = table.cells(currency_column).take(spend.rows)
        names = ["" if is_blank(text) or text.casefold() in MISSING else currency_named(text) for text in cells.texts]
        stated = {name: (np.array(names) == name)[cells.codes] for name in sorted(set(names) - {""})}
    if in_header and not stated:
        stated = {in_header: np.ones(len(spend.rows), dtype=bool)}
    if not stated:
        return found
    # A shared sign such as $ says less than a code does. Any other sign overrules the code for its row.
    if len(found) == 1 or len(stated) > 1:
        found = {sign: mask for sign, mask in found.items() if not _is_shared_sign(sign)}
    is_signed = np.logical_or.reduce([np.zeros(len(spend.rows), dtype=bool), *found.values()])
    for name, mask in stated.items():
        found[name] = found.get(name, False) | (mask & ~is_signed)
    return {name: mask for name, mask in found.items() if mask.any()}


def _is_shared_sign(currency: str) -> bool:
    return len(currency) < 3
