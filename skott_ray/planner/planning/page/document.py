"""The text of the plan's page: what to do, why, and what it should bring."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skott_ray.planner.account.status import TO_PAUSE
from skott_ray.planner.planning.forecast import MUCH_UNTRIED, results_to_date
from skott_ray.planner.planning.page.charts import curve_charts, curve_facts, spend_chart
from skott_ray.planner.planning.plan import NextPlan
from skott_ray.planner.planning.words import (
    describe_edits,
    format_changes,
    format_efficiency,
    format_money,
    format_results,
    without_flags,
)
from skott_ray.planner.platforms.facts import currency_decimals, find_platform
from skott_ray.planner.response import OBSERVATIONAL, describe_evidence, units_response
from skott_ray.support.pages.formatting import format_amount, format_list, shorten_name
from skott_ray.support.pages.shell import page_templates, script_json
from skott_ray.version import __version__

PAGE_MARK = "<title>Plan for "

_HERE = Path(__file__).parent
_PAGE = (
    b'%b<script type="application/json" id="plan">%b</script>\n<script type="module">\n%b</script>\n</body>\n</html>\n'
)
_FIRST_ROWS = 30  # are in the page's text; its script shows the others on demand
_MIN_CHANGE_PCT = 0.5
_MARGINS = {
    "clicks": "One more click costs",
    "conversions": "One more conversion costs",
    "value": "Further spend returns",
}


def render_plan(plan: NextPlan) -> bytes:
    """Return the page of a plan that was made with its forecast."""
    problem = plan.problem
    request = problem.request
    report = problem.account.panel.report
    period = problem.horizon.period
    has_curves = plan.forecast and problem.has_measured_curve.any()
    response = units_response(problem.history, problem.fit, problem.has_measured_curve) if has_curves else None
    facts = curve_facts(plan, response) if response else None
    rows = _table_rows(plan)
    data = {
        "rows": rows,
        "firstRows": _FIRST_ROWS,
        "spend": spend_chart(plan),
        "curves": curve_charts(response, facts) if response and facts else None,
        "kpi": request.kpi,
        "margin": _MARGINS[request.kpi],
        "currency": report.currency or "",
    }
    day = f"{period:%A} {period.day} {period:%B %Y}"
    context = {
        "when": f"{day}, {period:%H:%M}" if report.step == "hour" else day,
        "account": _account_name(plan),
        "headline": describe_edits(plan.rows),
        "lede": _lede(plan),
        "figures": _key_figures(plan),
        "budget": f"{format_money(request.budget, report.currency)} from {problem.horizon.start} to {request.end}",
        "warnings": [without_flags(text) for text in plan.warnings + plan.notes],
        "rows": rows[:_FIRST_ROWS],
        "row_count": len(rows),
        "recent_days": problem.recent.days,
        "has_bids": bool(plan.rows["bid"].notna().any()),
        "has_curves": response is not None,
        "step": report.step,
        "kpi": request.kpi,
        "outline": problem.state.describe(),
        "provenance": describe_evidence(response) if response else "",
        "record": problem.calibration.record.describe(request.kpi) if plan.forecast else "",
        "weeks": _record_rows(plan),
        "observational": OBSERVATIONAL,
        "version": __version__,
        "style": (_HERE / "static" / "plan.css").read_text("utf-8"),
    }
    body = page_templates(_HERE / "templates").get_template("plan.html").render(context)
    return _PAGE % (body.encode(), script_json(data).encode(), (_HERE / "static" / "plan.js").read_bytes())


def _account_name(plan: NextPlan) -> str:
    """Return the names or ids of the accounts with their platforms, or else the names of the report's files."""
    objects = plan.problem.account.objects
    names = objects["account_name"].where(objects["account_name"] != "", objects["account_id"])
    files = [Path(source).name for source in plan.problem.account.panel.report.source.split(", ")]
    accounts = format_list([shorten_name(name) for name in names.unique() if name] or files)
    platforms = [find_platform(name).title for name in objects["platform"].unique() if name]
    return f"{accounts}, on {format_list(platforms)}" if platforms else accounts


def _lede(plan: NextPlan) -> str:
    if plan.left == 0:
        return "The budget is used up."
    report = plan.problem.account.panel.report
    planned, unchanged = (
        f"{format_results(each.results.sum(), plan.problem.request.kpi)} for "
        f"{format_money(each.spend.sum(), report.currency)}"
        for each in (plan.allocation.expected, plan.allocation.if_unchanged)
    )
    if not plan.rows["is_edit"].any():
        return f"No edit is worth making. The {report.step} should bring {planned}."
    return f"The {report.step} should bring {planned}. Today's settings would bring {unchanged}."


class _KeyFigure(NamedTuple):
    value: str
    meaning: str
    remark: str


def _key_figures(plan: NextPlan) -> list[_KeyFigure]:
    problem = plan.problem
    request = problem.request
    money = problem.money
    currency = problem.account.panel.report.currency
    remark = f"{money.spent / request.budget:.0%} of the budget"
    if money.set_aside > 0:
        remark += f", and {format_money(money.set_aside, currency)} is set aside"
    to_date = _KeyFigure(format_money(money.spent, currency), "spent to date", remark)
    forecast = plan.forecast
    if forecast is None or not problem.has_measured_curve.any():
        return [to_date]

    total = money.total + forecast.spend
    so_far = results_to_date(problem)
    number, _, unit = format_results(so_far + forecast.results, request.kpi).partition(" ")
    interval = f"80% interval {so_far + forecast.low:,.0f} to {so_far + forecast.high:,.0f}"
    if forecast.untried > MUCH_UNTRIED:
        interval += f"; {forecast.untried:.0%} of the coming spend is at levels never tried"
    figures = [
        to_date,
        _KeyFigure(
            format_money(total, currency), "expected spend by the end", f"{total / request.budget:.0%} of the budget"
        ),
        _KeyFigure(number, f"{unit} expected by the end", interval),
    ]
    cost = problem.typical_marginal_cost(plan.allocation.expected)
    if math.isnan(cost) or problem.has_too_few_results:
        return figures
    margin = format_efficiency(cost, request.kpi)
    if request.kpi == "value":
        return [*figures, _KeyFigure(margin, "ROAS of further spend", "typically, under this plan")]
    meaning = f"for one more {request.kpi.removesuffix('s')}"
    return [*figures, _KeyFigure(f"{margin} {currency or ''}".strip(), meaning, "typically, under this plan")]


class _TableRow(NamedTuple):
    """One row of the table of what to change. The template and the script take its cells in this order."""

    style: str  # "below" for a bid under a budget, "idle" for what will not spend, "kept", or ""
    name: str
    budget: str
    budget_change: str
    bid: str
    bid_change: str
    expected_spend: str
    recent: str  # its results and their cost
    reason: str


def _table_rows(plan: NextPlan) -> list[_TableRow]:
    """Return the budgets with the bids under each: those with edits first, and by how far their spend moves."""
    problem = plan.problem
    spend = problem.sum_by_owner(plan.allocation.expected.spend)
    moved = abs(spend - problem.sum_by_owner(plan.allocation.if_unchanged.spend)) + 1e-6 * spend
    positions = plan.rows["position"].to_numpy()
    has_edit = np.bincount(positions, plan.rows["is_edit"]) > 0
    ordered = plan.rows.iloc[np.lexsort((-moved[positions], ~has_edit[positions]))]
    spent, results = map(problem.sum_by_owner, (problem.recent.spend, problem.recent.results))
    recent = [
        f"{format_results(brought, problem.request.kpi)} for {format_amount(paid)}" if paid > 0 else ""
        for paid, brought in zip(spent, results, strict=True)
    ]
    decimals = {currency: currency_decimals(currency) for currency in ordered["currency"].unique()}
    spend_decimals = currency_decimals(problem.account.panel.report.currency)
    rows = []
    for row in ordered.itertuples():
        budget, bid = format_changes(row, decimals)
        is_paused = row.status == TO_PAUSE
        is_below = math.isnan(row.expected_spend)
        style = "" if row.is_edit else "kept" if row.expected_spend else "idle"
        rows.append(
            _TableRow(
                style="below" if is_below else style,
                name=shorten_name(row.name),
                budget=budget,
                budget_change="pause" if is_paused else _format_percent(row.budget_change_pct),
                bid=bid,
                bid_change=_format_percent(row.bid_change_pct),
                expected_spend=f"{row.expected_spend:,.{spend_decimals}f}" if row.expected_spend > 0 else "",
                recent="" if is_below else recent[row.position],
                reason=row.reason[:1].upper() + row.reason[1:],
            )
        )
    return rows


def _record_rows(plan: NextPlan) -> list[list[str]]:
    """Return each checked week: its first day, its results, and both forecasts with how far they were off."""
    rows = []
    for week, actual, *forecasts in plan.problem.calibration.record.totals.itertuples():
        decimals = 1 if actual < 10 else 0
        cells = [f"{week.day} {week:%b}", f"{actual:,.{decimals}f}"]
        for forecast in forecasts:
            cells += [f"{forecast:,.{decimals}f}", _format_percent(100 * (forecast / actual - 1)) if actual else ""]
        rows.append(cells)
    return rows


def _format_percent(change: float) -> str:
    return f"{change:+.0f}%".replace("-", "−") if abs(change) >= _MIN_CHANGE_PCT else ""
