"""The table of what to change, as text."""

from skott_ray.planner.account.status import TO_PAUSE
from skott_ray.planner.planning.next_plan import NextPlan
from skott_ray.planner.planning.plan_words import changes_of
from skott_ray.planner.platforms.currencies import decimals_of
from skott_ray.support.pages.phrases import short


def rows_of(plan: NextPlan) -> list[list[str]]:
    """The largest moves first, each with the bids under it: a kind, the name, the budget and its change, the bid and
    its change, the expected spend, and the reason."""
    nodes, allotment = plan.nodes, plan.allotment
    moved = abs(allotment.spend - allotment.unchanged[0]) + 1e-6 * allotment.spend
    nodes = nodes.iloc[(-moved[nodes["position"]]).argsort(kind="stable")]
    decimals = {currency: decimals_of(currency) for currency in nodes["currency"].unique()}
    places, rows = decimals_of(plan.position.account.panel.report.currency), []
    for row in nodes.itertuples():
        budget, bid = changes_of(row, decimals)
        is_holder = row.expected_spend == row.expected_spend
        kind = "below" if not is_holder else "" if row.expected_spend or row.status == TO_PAUSE else "idle"
        changes = ["pause" if row.status == TO_PAUSE else _percent(row.budget_change_pct), _percent(row.bid_change_pct)]
        spend = f"{row.expected_spend:,.{places}f}" if row.expected_spend > 0 else ""
        rows.append([kind, short(row.name), budget, changes[0], bid, changes[1], spend, row.reason])
    return rows


def _percent(change: float) -> str:
    return f"{change:+.0f}%".replace("-", "−") if abs(change) >= 0.5 else ""
