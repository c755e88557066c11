"""A report's money: the currency of each row, its rate to the plan's currency, and whether it is in micros or cents.

A currency goes by its ISO code, or by a sign such as $ where the file gives only that and several currencies share it.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from skott_ray.errors import InputError
from skott_ray.planner.platforms.facts import currency_decimals
from skott_ray.planner.reports.options import MONEY, PER_CURRENCY_UNIT, SETTINGS, ReadOptions
from skott_ray.planner.reports.report import Findings
from skott_ray.planner.reports.vocabulary import parse_header
from skott_ray.support.tables.numbers import NumberColumn
from skott_ray.support.tables.text import SHARED_SIGNS, SMALL_UNIT_CURRENCIES, is_blank_or_missing, normalize_currency

# Below either price, micros would mean under 0.05 a thousand impressions or under half a cent a click.
_DOUBTFUL_CPM = 50_000
_DOUBTFUL_CPC = 5_000
# Above both, even dong or rupiah would mean some 40 dollars a thousand impressions and 12 dollars a click.
_ABSURD_CPM = 1_000_000
_ABSURD_CPC = 300_000
# Where the currency is known to have a small unit, only a far higher price is absurd.
_ABSURD_SMALL_UNIT_CPM = 100_000_000
# Amounts in micros are never below a cent.
_MIN_MICROS = 10_000
# A budget in cents is about a hundred times a day's spend, and over this multiple even on a day of overspending.
_MIN_CENTS_BUDGET_TO_SPEND = 50
# Stands in where a report has no impressions.
_TYPICAL_CTR = 0.01


# Currencies


@dataclass(frozen=True)
class RowCurrencies:
    """The rows of a table that are read, and the currencies that they are in."""

    rows: np.ndarray
    """The rows of delivery, without those in a currency that is not the plan's and has no rate."""
    names: list[str]
    """The currencies, with the commonest first. It is [""] if none is stated."""
    rates: np.ndarray
    """What one unit of each is worth in the plan's currency."""
    codes: np.ndarray | None = None
    """Each row's position in `names` and `rates`, or None if there is only one currency."""


def detect_currencies(
    spend: NumberColumn, currency_column: int | None, options: ReadOptions, findings: Findings
) -> RowCurrencies:
    """Find the currency and the rate of each row of `spend`. Raises InputError if they cannot be added up."""
    rows = spend.rows
    masks = _currency_masks(spend, currency_column)
    wanted = normalize_currency(options.currency or "")
    found_rates = {name: _find_rate(name, options) for name in masks if name != wanted}
    rates = {name: rate for name, rate in found_rates.items() if rate}
    unrated = [name for name in masks if name not in rates]
    if not wanted and len(unrated) > 1:
        listed = ", ".join(f"{name!r} in {findings.describe_rows(rows[masks[name]])}" for name in unrated[:6])
        raise InputError(
            f"{spend.table.name} mixes currencies, which cannot be added up: {listed}. Pass --rate CODE=RATE for all "
            "but one, or --currency with one of them to read only its rows."
        )
    if not masks:
        masks[wanted] = np.ones(len(rows), dtype=bool)
    elif wanted and len(unrated) == 1 and wanted in _possible_codes(unrated[0]):
        masks[wanted] = masks.pop(unrated[0])
    elif wanted and wanted not in masks and not rates:
        raise InputError(
            f"--currency {wanted}: the spend in {spend.table.name} is in {', '.join(map(repr, masks))} only. "
            f"To convert it, pass --rate {next(iter(masks))}=RATE."
        )

    names = [name for name in masks if name in rates or name == wanted or not wanted]
    names.sort(key=lambda name: -masks[name].sum())
    factors = np.array([rates.get(name, 1.0) for name in names])
    is_left_out = np.zeros(len(rows), dtype=bool)
    for name in masks.keys() - names:
        is_left_out |= masks[name]
    findings.leave_out(rows[is_left_out], f"not in {wanted}")
    kept = rows[~is_left_out] if is_left_out.any() else rows
    if len(names) == 1:
        return RowCurrencies(kept, names, factors)
    codes = np.select([masks[name] for name in names], range(len(names)), -1)
    spend.reject(
        (codes < 0) & ~is_left_out & (spend.read_as_counts() != 0),
        "names no currency, in a report that has several. Add it to the row.",
    )
    return RowCurrencies(kept, names, factors, codes[~is_left_out].clip(min=0))


def choose_plan_currency(sources: Mapping[str, str], options: ReadOptions) -> tuple[str | None, list[str]]:
    """Return the currency that all money is in once it is converted, or None if nothing states it, and warnings.

    `sources` maps each currency in the reports to the name of a file that has it, and "" to a file that states none.
    """
    stated = [name for name in sources if name]
    silent_source = sources.get("")
    unconverted = [name for name in stated if _find_rate(name, options) in (None, 1)]
    # A sign such as $ beside one of its codes is that currency, and of several at a rate of 1 the first stands for all.
    unconverted = [name for name in unconverted if set(SHARED_SIGNS.get(name, ())).isdisjoint(unconverted)]
    candidates = [name for name in unconverted if _find_rate(name, options) is None] or unconverted[:1]
    wanted = normalize_currency(options.currency or "")
    if not wanted and len(candidates) > 1:
        listed = ", ".join(f"{sources[name]} in {name}" for name in candidates)
        raise InputError(
            f"The reports are in different currencies, which cannot be added up: {listed}. Say what one "
            f"{candidates[1]} is worth in {candidates[0]} with --rate {candidates[1]}=RATE."
        )
    if not wanted and not candidates and silent_source is None:
        raise InputError("Every currency in the report has a --rate. Name the plan's own with --currency CODE.")
    currency = wanted or next(iter(candidates), None)

    present = {code for name in stated for code in _possible_codes(name)}
    unused = [code for code in map(normalize_currency, options.rates) if code not in present and code != currency]
    if unused and silent_source is not None:
        raise InputError(
            f"--rate {unused[0]}: no row says that it is in {unused[0]}, and {silent_source} states no currency. "
            f"Add a Currency column to it, or name the currency in the header, as in 'Cost ({unused[0]})'."
        )
    warnings = [f"--rate {code} is not used, as no row is in that currency." for code in unused]
    if silent_source is not None and stated:
        warnings.append(
            f"{silent_source} states no currency, and was taken to be in {currency or 'that of the plan'}. "
            "If it is not, add a Currency column to it and pass --rate."
        )
    return currency, warnings


def _possible_codes(currency: str) -> list[str]:
    """Return the currency itself and, if it is a shared sign, the codes that it may stand for."""
    return [currency, *SHARED_SIGNS.get(currency, ())]


def _find_rate(currency: str, options: ReadOptions) -> float | None:
    """Return the rate that the user gave for a currency.

    A sign such as $ takes the rate of the only one of its codes that has one, unless the plan's currency has that sign.
    """
    rates = {normalize_currency(code): rate for code, rate in options.rates.items()}
    codes = SHARED_SIGNS.get(currency, ())
    if currency in rates or normalize_currency(options.currency or "") in codes:
        return rates.get(currency)
    fitting = [rate for code, rate in rates.items() if code in codes]
    return fitting[0] if len(fitting) == 1 else None


def _currency_masks(spend: NumberColumn, currency_column: int | None) -> dict[str, np.ndarray]:
    """Return a mask of the rows in each currency, by the signs in their cells and by what the table states."""
    signs = sorted({shape.currency for shape in spend.shapes if shape.currency})
    masks = {sign: spend.where(currency=sign) for sign in signs}
    stated = _stated_currency_masks(spend, currency_column)
    if not stated:
        return masks
    # A shared sign such as $ says less than a code does. Any other sign overrides the code for its row.
    if len(masks) == 1 or len(stated) > 1:
        masks = {sign: mask for sign, mask in masks.items() if not _is_shared_sign(sign)}
    has_sign = np.logical_or.reduce([np.zeros(len(spend.rows), dtype=bool), *masks.values()])
    for name, mask in stated.items():
        masks[name] = masks.get(name, False) | (mask & ~has_sign)
    return {name: mask for name, mask in masks.items() if mask.any()}


def _stated_currency_masks(spend: NumberColumn, currency_column: int | None) -> dict[str, np.ndarray]:
    """Return the rows in each currency by a code in the spend's header, or else by the currency column, or its sign."""
    in_header = parse_header(spend.header).currency
    if currency_column is not None and (in_header is None or _is_shared_sign(in_header)):
        cells = spend.table.cells(currency_column).take(spend.rows)
        names = ["" if is_blank_or_missing(text) else normalize_currency(text) for text in cells.texts]
        if any(names):
            return {name: (np.array(names) == name)[cells.codes] for name in sorted(set(names) - {""})}
    return {in_header: np.ones(len(spend.rows), dtype=bool)} if in_header else {}


def _is_shared_sign(currency: str) -> bool:
    return len(currency) < 3


# Units


def detect_units(
    columns: dict[str, NumberColumn],
    figures: dict[str, np.ndarray],
    currency: str | None,
    options: ReadOptions,
    findings: Findings,
) -> dict[str, str]:
    """Return "units", "cents" or "micros" for each role that is money. `figures` are the values in one `currency`."""
    in_header = {role: parse_header(columns[role].header).unit for role in MONEY if role in figures}
    spend_unit = (
        options.money_unit or in_header["spend"] or _infer_spend_unit(columns["spend"], figures, currency, findings)
    )
    units = {"spend": spend_unit}
    for role, stated in in_header.items():
        if role != "spend":
            # Platforms that count spend in micros often give other amounts in whole units.
            follows_spend = not in_header["spend"] and _could_be_in(spend_unit, figures[role])
            units[role] = stated or (spend_unit if follows_spend else "units")
    for role, unit in units.items():
        if unit != "units":
            findings.notes.append(
                f"{columns[role].header!r} is in {unit}, and was divided by {PER_CURRENCY_UNIT[unit]:,}."
            )
    return units


def detect_meta_cents(
    columns: dict[str, NumberColumn], figures: dict[str, np.ndarray], currency: str | None, findings: Findings
) -> dict[str, str]:
    """Return the unit "cents" for each setting of a Meta report that is in cents without saying so.

    Meta's API gives spend in units but settings in cents, and warehouses copy both under the API's names.
    """
    roles = [
        role
        for role in SETTINGS
        if role in figures
        and re.fullmatch("[a-z]+(_[a-z]+)+", columns[role].header)
        and parse_header(columns[role].header).unit is None
        and _are_whole(figures[role])
    ]
    budgets = next((figures[role] for role in ("budget", "parent_budget") if role in roles), None)
    if budgets is None or currency_decimals(currency) == 0:
        return {}
    is_comparable = (budgets > 0) & (figures["spend"] > 0)
    ratios = budgets[is_comparable] / figures["spend"][is_comparable]
    if not len(ratios) or np.quantile(ratios, 0.05) < _MIN_CENTS_BUDGET_TO_SPEND:
        return {}
    findings.warnings.append(
        f"{' and '.join(repr(columns[role].header) for role in roles)}: read as cents, as Meta's API gives them, since "
        "budgets are far above any day's spend. --column budget= leaves the budgets unused."
    )
    return dict.fromkeys(roles, "cents")


def _could_be_in(unit: str, values: np.ndarray) -> bool:
    amounts = values[values > 0]
    return len(amounts) > 0 and _are_whole(amounts) and (unit != "micros" or np.median(amounts) >= _MIN_MICROS)


def _are_whole(values: np.ndarray) -> bool:
    """Return whether no value has a fraction. NaN has none."""
    return not (np.abs(values - np.rint(values)) > 0).any()


def _infer_spend_unit(
    numbers: NumberColumn, figures: dict[str, np.ndarray], currency: str | None, findings: Findings
) -> str:
    """Return "micros" if prices would be absurd otherwise, and else "units". Raises InputError if either could be."""
    spend = float(np.nansum(figures["spend"]))
    clicks = float(np.nansum(figures["clicks"]))
    impressions = float(np.nansum(figures.get("impressions", clicks / _TYPICAL_CTR)))
    cpm = 1000 * spend / max(impressions, 1)
    cpc = spend / max(clicks, 1)
    if cpm < _DOUBTFUL_CPM or cpc < _DOUBTFUL_CPC or any(shape.currency for shape in numbers.shapes):
        return "units"
    if currency in SMALL_UNIT_CURRENCIES and cpm < _ABSURD_SMALL_UNIT_CPM:
        return "units"
    is_whole = _are_whole(figures["spend"])
    is_absurd = cpm >= _ABSURD_CPM and cpc >= _ABSURD_CPC
    if not is_whole and not is_absurd:
        return "units"

    price = cpm if "impressions" in figures else cpc
    bought = "a thousand impressions" if "impressions" in figures else "a click"
    price_phrase = f"{bought} would cost {price:,.0f}" + (f" {currency}" if currency else "")
    if is_whole and impressions and (is_absurd or (currency is not None and cpm >= _ABSURD_CPM)):
        findings.warnings.append(
            f"{numbers.header!r} was read as micros (millionths), though its header does not say so: it holds only "
            f"whole numbers, and otherwise {price_phrase}. If that is the real price, pass --money-unit units."
        )
        return "micros"
    raise InputError(
        f"{numbers.table.name}: the unit of {numbers.header!r} is ambiguous. As it stands, {price_phrase}; in micros "
        f"(millionths), {price / PER_CURRENCY_UNIT['micros']:,.2f}. Pass --money-unit units, as for yen, won, rupiah "
        "or dong, or --money-unit micros."
    )
