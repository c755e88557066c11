"""The data that the plan's page draws."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skott_ray.curves.history import ratio
from skott_ray.planner.planning.plan import NextPlan
from skott_ray.planner.response import Response
from skott_ray.support.pages.formatting import shorten_name

# Of a unit's recent spend. They lie closer near 0, where a curve bends most.
_MULTIPLES = (0.0, 0.05, 0.15, 0.3, 0.5, 0.75, 1.0, 1.3, 1.6, 2.0)
_MAX_GROWTH = 1e3  # a unit whose spend grows by more spends next to nothing today


def spend_chart(plan: NextPlan) -> dict[str, Any]:
    """Return the cumulative spend at the end of each day, which counts from the campaign's start."""
    problem = plan.problem
    money = problem.money
    start = pd.Timestamp(problem.horizon.start)

    def points(totals: pd.Series) -> list[tuple[float, float]]:
        return [((day - start).days + 1, round(total, 2)) for day, total in totals.items()]

    by_day = sorted(problem.account.panel.daily_spend.items())
    daily = pd.Series({pd.Timestamp(day): spend for day, spend in by_day})[start:]
    past = money.spent - daily.sum() + daily.cumsum()  # earlier reports know of the days before this one's
    coming = []
    if plan.forecast:
        now = (problem.horizon.period - start) / pd.Timedelta(days=1)
        totals = money.total + pd.Series(plan.forecast.daily_spend, plan.forecast.days).cumsum()
        coming = [(now, money.total), *points(totals)]
    return {
        "start": str(problem.horizon.start),
        "days": (problem.request.end - problem.horizon.start).days + 1,
        "budget": problem.request.budget,
        "past": [(0, 0), *points(past)],
        "coming": coming,
    }


class CurveFacts(NamedTuple):
    """What is shown beside each curve, on an average day. The page's script takes them in this order."""

    spend: np.ndarray  # recently
    planned_multiple: np.ndarray  # of that
    planned_results: np.ndarray
    marginal_cost: np.ndarray
    planned_marginal_cost: np.ndarray
    measured: np.ndarray
    ceiling: np.ndarray


def curve_facts(plan: NextPlan, response: Response) -> CurveFacts:
    """Return the facts of the units that have a measured curve, whose `response` this is."""
    units = np.flatnonzero(plan.problem.has_measured_curve)
    planned = plan.allocation.expected
    unchanged = plan.allocation.if_unchanged

    def growth(after: np.ndarray, before: np.ndarray) -> np.ndarray:
        """What is not planned today, or spends nothing yet, stays where it is."""
        factor = ratio(after, before, 1.0)[units]
        return np.where(factor < _MAX_GROWTH, factor, 1.0)

    table = response.table
    curves = plan.problem.curves.select(units)
    multiple = growth(planned.spend, unchanged.spend)
    x = np.log(np.maximum(multiple, _MULTIPLES[1]))
    return CurveFacts(
        spend=table["spend"].to_numpy(),
        planned_multiple=multiple,
        planned_results=table["results"].to_numpy() * growth(planned.results, unchanged.results),
        marginal_cost=table["marginal_cost"].to_numpy(),
        planned_marginal_cost=curves.cost_at(x) / curves.elasticity_at(x),
        measured=table["measured"].to_numpy(),
        ceiling=table["ceiling"].to_numpy(),
    )


def curve_charts(response: Response, facts: CurveFacts) -> dict[str, Any]:
    """Return each curve with its band and its facts, the largest spend first."""
    names = response.table["name"].to_numpy()
    points = response.curve(_MULTIPLES)
    lines = [points[column].to_numpy().reshape(len(names), -1) for column in ("results", "low", "high")]
    order = np.argsort(-facts.spend, kind="stable")
    return {
        "multiples": _MULTIPLES,
        "names": [shorten_name(name) for name in names[order]],
        "facts": np.array(facts).T[order],
        "points": np.stack(lines, axis=1)[order],
    }
