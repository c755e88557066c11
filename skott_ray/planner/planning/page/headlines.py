"""The top of the plan's page: what to do, and what it should bring."""

from typing import Any

from skott_ray.errors import counted
from skott_ray.planner.account.status import TO_PAUSE
from skott_ray.planner.planning.next_plan import NextPlan
from skott_ray.planner.planning.page.plan_charts import typical_marginal_cost
from skott_ray.planner.planning.plan_words import money_in, one_result, results_text
from skott_ray.planner.planning.projection import MUCH_BEYOND, Course, Prospects
from skott_ray.planner.planning.what_if import results_to_date
from skott_ray.support.pages.phrases import amount, listed

_LEAST_CHANGE_PCT = 0.5


def headline(plan: NextPlan) -> str:
    budgets, bids = plan.nodes["budget_change_pct"], plan.nodes["bid_change_pct"]
    counts = [
        ("pause", (plan.nodes["status"] == TO_PAUSE).sum(), "budget"),
        ("raise", (budgets >= _LEAST_CHANGE_PCT).sum(), "budget"),
        ("lower", (budgets <= -_LEAST_CHANGE_PCT).sum(), "budget"),
        ("change", (bids.abs() >= _LEAST_CHANGE_PCT).sum(), "bid"),
    ]
    steps = [f"{verb} {counted(count, thing)}" for verb, count, thing in counts if count]
    return listed(steps).capitalize() if steps else "Change nothing"


def lede(plan: NextPlan) -> str:
    allotment, report, kpi = plan.allotment, plan.position.account.panel.report, plan.request.kpi
    if plan.left == 0:
        return "The budget is used up."
    money, (spend, results) = money_in(report.currency), allotment.unchanged
    return (
        f"The {report.step} should bring {results_text(allotment.results.sum(), kpi)} for "
        f"{money(allotment.spend.sum())}. Today's settings would bring {results_text(results.sum(), kpi)} for "
        f"{money(spend.sum())}."
    )


def key_figures(
    plan: NextPlan, prospects: Prospects | None, course: Course | None, curves: dict[str, Any] | None
) -> list[tuple[str, str, str]]:
    """Each is a value, its meaning and a remark."""
    position, request, currency = plan.position, plan.request, plan.position.account.panel.report.currency
    money, spent = money_in(currency), position.to_date.spent
    aside = f", and {money(position.set_aside)} is set aside" * (position.set_aside > 0)
    figures = [(money(spent), "spent to date", f"{spent / request.budget:.0%} of the budget{aside}")]
    if course is None or curves is None:
        return figures
    total, so_far = spent + position.set_aside + course.spend.sum(), results_to_date(position, request, prospects)
    number, _, unit = results_text(so_far + course.results, request.kpi).partition(" ")
    cost = f"{amount(typical_marginal_cost(curves))} {currency or ''}".strip()
    untried = f"; {course.beyond:.0%} of the coming spend is at levels never tried" * (course.beyond > MUCH_BEYOND)
    return [
        *figures,
        (money(total), "expected spend by the end", f"{total / request.budget:.0%} of the budget"),
        (
            number,
            f"{unit} expected by the end",
            f"80% interval {so_far + course.low:,.0f} to {so_far + course.high:,.0f}{untried}",
        ),
        (cost, f"for one more {one_result(request.kpi)}", "typically, under this plan"),
    ]
