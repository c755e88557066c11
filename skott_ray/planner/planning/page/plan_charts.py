"""What the plan's page draws."""

from typing import Any

import numpy as np
import pandas as pd

from skott_ray.planner.planning.next_plan import NextPlan
from skott_ray.planner.planning.projection import Course, Prospects
from skott_ray.support.pages.phrases import short

# Of an object's recent spend. Closer near 0, where a curve bends most.
_MULTIPLES = (0.0, 0.05, 0.15, 0.3, 0.5, 0.75, 1.0, 1.3, 1.6, 2.0)
_TODAY = _MULTIPLES.index(1.0)


def spend_data(plan: NextPlan, course: Course | None) -> dict[str, Any]:
    """Cumulative spend at the end of each day, which counts from the start."""
    account, horizon, _, to_date, set_aside, _ = plan.position
    start = pd.Timestamp(horizon.start)
    daily = pd.Series({pd.Timestamp(day): spend for day, spend in sorted(account.panel.daily_spend.items())})[start:]
    past = to_date.spent - daily.sum() + daily.cumsum()  # earlier reports know of the days before this one's
    coming = pd.Series(dtype=float) if course is None else pd.Series(course.spend, course.days).cumsum()

    def points(totals: pd.Series) -> list[tuple[float, float]]:
        return [((day - start).days + 1, round(total, 2)) for day, total in totals.items()]

    from_day = (horizon.period - start) / pd.Timedelta(days=1)
    return {
        "start": str(horizon.start),
        "days": (plan.request.end - horizon.start).days + 1,
        "budget": plan.request.budget,
        "past": [(0, 0), *points(past)],
        "coming": [(from_day, to_date.spent + set_aside), *points(coming + to_date.spent + set_aside)] * bool(course),
    }


def curves_data(plan: NextPlan, prospects: Prospects) -> dict[str, Any]:
    """Each lever's curve on an average day, the largest first."""
    response, table = prospects.response, prospects.response.table
    points = response.curve(_MULTIPLES)
    results, low, high, marginal = (
        points[name].to_numpy().reshape(len(table), -1) for name in ("results", "low", "high", "marginal_cost")
    )
    growth = plan.allotment.growth.reindex(index=table.index, columns=["spend", "results"])
    growth = growth.where(growth < 1e3).fillna(1.0)  # what is not planned today, or spends nothing yet, stays
    times = growth["spend"].to_numpy()
    above = np.searchsorted(_MULTIPLES, times).clip(2, len(_MULTIPLES) - 1)
    rows, grid = np.arange(len(table)), np.array(_MULTIPLES)
    part = ((times - grid[above - 1]) / (grid[above] - grid[above - 1])).clip(-1, 2)
    planned_marginal = marginal[rows, above - 1] ** (1 - part) * marginal[rows, above] ** part
    order = np.argsort(-table["spend"].to_numpy(), kind="stable")
    facts = [
        table["spend"],
        times,
        results[:, _TODAY] * growth["results"],
        marginal[:, _TODAY],
        planned_marginal,
        table["measured"],
        table["ceiling"],
    ]
    return {
        "multiples": _MULTIPLES,
        "names": [short(name) for name in table["name"].to_numpy()[order]],
        "facts": np.array(facts).T[order],
        "points": np.stack([results, low, high], axis=1)[order],
    }


def typical_marginal_cost(curves: dict[str, Any]) -> float:
    """The median over the planned spend."""
    spend, times, _, _, costs, *_ = curves["facts"].T
    order = np.argsort(costs)
    so_far = np.cumsum((spend * times)[order])
    return float(costs[order][np.searchsorted(so_far, so_far[-1] / 2)])
