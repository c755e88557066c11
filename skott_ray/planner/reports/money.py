"""The unit that a report's money is counted in."""

import re

import numpy as np

from skott_ray.errors import InputError
from skott_ray.planner.platforms.currencies import decimals_of
from skott_ray.planner.reports.findings import Findings
from skott_ray.planner.reports.options import MONEY, PER_UNIT, SETTINGS, ReadOptions
from skott_ray.planner.reports.vocabulary import read_header
from skott_ray.support.tables.numbers import Numbers
from skott_ray.support.tables.words import SMALL_UNITS

# Below either price, micros would mean under 0.05 a thousand impressions or under half a cent a click.
_DOUBTFUL_CPM = 50_000
_DOUBTFUL_CPC = 5_000
# Above both, even dong or rupiah would mean some 40 dollars a thousand impressions and 12 dollars a click.
_ABSURD_CPM = 1_000_000
_ABSURD_CPC = 300_000
# Where the currency is known to have a small unit, only a far higher price is absurd.
_ABSURD_SMALL_UNIT_CPM = 100_000_000
# Amounts in micros are never below a cent.
_LEAST_MICROS = 10_000
# A budget in cents is about a hundred times a day's spend, and over this multiple even on a day of overspending.
_LEAST_BUDGET_IN_CENTS = 50
# Stands in where a report has no impressions.
_USUAL_CTR = 0.01


def settle_units(
    columns: dict[str, Numbers],
    figures: dict[str, np.ndarray],
    currency: str | None,
    options: ReadOptions,
    findings: Findings,
) -> dict[str, str]:
    """The unit of each role that is money."""
    headers = {role: columns[role].table.headers[columns[role].column] for role in MONEY if role in figures}
    stated = {role: read_header(header).unit for role, header in headers.items()}
    spend_unit = options.money_unit or stated["spend"] or _infer_unit(columns["spend"], figures, currency, findings)
    units = {"spend": spend_unit}
    for role in list(headers)[1:]:
        # Platforms that count spend in micros often give other amounts in whole units.
        follows_spend = not stated["spend"] and _could_be(spend_unit, figures[role])
        units[role] = stated[role] or (spend_unit if follows_spend else "units")
    for role, unit in units.items():
        if unit != "units":
            findings.notes.append(f"{headers[role]!r} is in {unit}, and was divided by {PER_UNIT[unit]:,}.")
    return units


def budgets_in_cents(
    columns: dict[str, Numbers], figures: dict[str, np.ndarray], currency: str | None, findings: Findings
) -> dict[str, str]:
    """Meta's API gives spend in units but settings in cents, and warehouses copy both under the API's names."""
    headers = {role: columns[role].table.headers[columns[role].column] for role in SETTINGS if role in figures}
    roles = [role for role, header in headers.items() if re.fullmatch("[a-z]+(_[a-z]+)+", header)]
    roles = [role for role in roles if read_header(headers[role]).unit is None and _all_whole(figures[role])]
    daily = next((figures[role] for role in ("budget", "parent_budget") if role in roles), np.zeros(1))
    is_budgeted = (daily > 0) & (figures["spend"] > 0)
    if decimals_of(currency) == 0 or not is_budgeted.any():
        return {}
    if np.quantile(daily[is_budgeted] / figures["spend"][is_budgeted], 0.05) < _LEAST_BUDGET_IN_CENTS:
        return {}
    findings.warnings.append(
        f"{' and '.join(repr(headers[role]) for role in roles)}: read as cents, as Meta's API gives them, since "
        "budgets are far above any day's spend. --column budget= leaves the budgets unused."
    )
    return dict.fromkeys(roles, "cents")


def _could_be(unit: str, values: np.ndarray) -> bool:
    amounts = values[values > 0]
    return len(amounts) > 0 and _all_whole(amounts) and (unit != "micros" or np.median(amounts) >= _LEAST_MICROS)


def _all_whole(values: np.ndarray) -> bool:
    return not (np.abs(values - np.rint(values)) > 0).any()


def _infer_unit(numbers: Numbers, figures: dict[str, np.ndarray], currency: str | None, findings: Findings) -> str:
    """Micros, where the price would be absurd otherwise. A price that suits either reading is refused."""
    spend, clicks = (float(np.nansum(figures[role])) for role in ("spend", "clicks"))
    impressions = float(np.nansum(figures.get("impressions", clicks / _USUAL_CTR)))
    cpm, cpc = 1000 * spend / max(impressions, 1), spend / max(clicks, 1)
    if cpm < _DOUBTFUL_CPM or cpc < _DOUBTFUL_CPC or any(shape.currency for shape in numbers.shapes):
        return "units"
    if currency in SMALL_UNITS and cpm < _ABSURD_SMALL_UNIT_CPM:
        return "units"

    header = numbers.table.headers[numbers.column]
    goods, cost = ("a thousand impressions", cpm) if "impressions" in figures else ("a click", cpc)
    price = f"{goods} would cost {cost:,.0f}" + (f" {currency}" if currency else "")
    is_absurd = cpm >= _ABSURD_CPM and cpc >= _ABSURD_CPC
    if not _all_whole(figures["spend"]):
        if not is_absurd:
            return "units"
    elif impressions and (is_absurd or (currency is not None and cpm >= _ABSURD_CPM)):
        findings.warnings.append(
            f"{header!r} was read as micros (millionths), though its header does not say so: it holds only whole "
            f"numbers, and otherwise {price}. If that is the real price, pass --money-unit units."
        )
        return "micros"
    raise InputError(
        f"{numbers.table.name}: the unit of {header!r} is ambiguous. As it stands, {price}; in micros (millionths), "
        f"{cost / PER_UNIT['micros']:,.2f}. Pass --money-unit units, as for yen, won, rupiah or dong, "
        "or --money-unit micros."
    )
