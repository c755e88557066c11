"""The rest of a campaign: every period is allocated as `plan` would, and goes as the curves expect."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.curves.history import WEEK, log_ratio
from skott_ray.curves.prediction import with_uncertainty
from skott_ray.errors import InputError
from skott_ray.planner.account.history import RECENT_DAYS, day_numbers
from skott_ray.planner.planning.allocation import Allocation, allocate
from skott_ray.planner.planning.limits import InForce, edit_directions
from skott_ray.planner.planning.problem import PlanningProblem
from skott_ray.planner.planning.proposals import CARRYING_ON, Proposer, kernels_for
from skott_ray.planner.planning.warnings import OVER_COST_CAP
from skott_ray.planner.planning.words import EFFICIENCY, format_efficiency
from skott_ray.planner.platforms.facts import currency_decimals

COLUMNS = ["budget", "spend", "results", "low", "high"]
MUCH_UNTRIED = 0.1  # of the spend: with more than this at untried levels, the user is told
_UNTRIED = 2.0  # times a unit's highest day so far; past this a curve is mostly assumed
_MAX_GROWTH = 10.0  # times a budget's highest spend so far; past this a curve says nothing
# Periods are allocated one by one for at least a week. After that, they are until either of these is reached, and then
# the last week repeats.
_MAX_PERIODS = 100
_MAX_CELLS = 150_000  # periods times decision units
_UNSPENT = 0.02  # of a budget, which is worth a warning
_SEARCH_RUNS = 12  # about how many a search for a target takes
_SEARCH_TOLERANCE = 1e-4
_UNLIMITED = 1e3  # times all that the account could spend


class Forecast(NamedTuple):
    """What a campaign is expected to do from the planned period to its end."""

    days: pd.DatetimeIndex
    daily_spend: np.ndarray
    results: float
    low: float  # an 80% interval for the results
    high: float
    untried: float  # the fraction of the spend that lies far above what its units have ever spent in a day
    refusal: str | None  # why `plan` would refuse this budget
    is_at_cost_cap: bool  # whether the cap held some period back

    @property
    def spend(self) -> float:
        return float(self.daily_spend.sum())


def allocated_steps(problem: PlanningProblem) -> int:
    """Return how many steps a forecast allocates one by one."""
    a_week = WEEK * problem.account.panel.periods_a_day
    affordable = min(_MAX_PERIODS, _MAX_CELLS // len(problem.units))
    return min(max(a_week, affordable), len(problem.horizon.periods))


def describe_repeats(problem: PlanningProblem) -> str:
    """Return a sentence to add to a shortfall if later periods are repeated and not planned, or else nothing."""
    steps = allocated_steps(problem)
    if steps == len(problem.horizon.periods):
        return ""
    step = problem.account.panel.report.step
    return f" That may be too low: only the first {steps} {step}s are planned here, and then their last week repeats."


def roll_forward(problem: PlanningProblem, proposer: Proposer, first: Allocation, left: float) -> Forecast:
    """Return the forecast of a campaign with `left` to spend, whose first period is the `proposer`'s `first`."""
    horizon = problem.horizon
    in_force = InForce.today(problem)
    max_budgets = np.maximum(_MAX_GROWTH * in_force.peak_spend, in_force.last_budgets)
    one_by_one = allocated_steps(problem)
    days, day_of_step = np.unique(problem.days, return_inverse=True)
    daily_spend = np.zeros((len(days), len(problem.units)))
    daily_results = np.zeros_like(daily_spend)
    factors = problem.result_factors
    is_at_cost_cap = False
    nothing = np.zeros(len(problem.units))
    last_week: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=WEEK * problem.account.panel.periods_a_day)

    for step, day in enumerate(day_of_step):
        if left <= 0 or (step and left < problem.money.crumbs):
            break
        if horizon.weights[step] == 0:
            spend = results = nothing
        elif step < one_by_one:
            allocation = allocate(problem, proposer, step, in_force, left, max_budgets) if step else first
            spend = allocation.expected.spend
            results = allocation.expected.results
            is_at_cost_cap |= allocation.is_at_cost_cap
            in_force = _after(problem, step, in_force, allocation)
            proposer.learn(step, allocation.plan._replace(bids=in_force.bids), spend, results)
        else:
            runs = problem.runs_in(step)
            spend_a_week_ago, results_a_week_ago = last_week[0]
            spend = spend_a_week_ago * runs
            results = results_a_week_ago * runs * factors[step] / factors[step - len(last_week)]
        last_week.append((spend, results))
        affordable = min(left / spend.sum(), 1.0) if spend.any() else 0.0
        daily_spend[day] += affordable * spend
        daily_results[day] += affordable * results
        left -= affordable * spend.sum()

    curves = problem.curves
    x = log_ratio(daily_spend, curves.spend * curves.spend_weekdays[days % WEEK])
    prediction = with_uncertainty(curves, daily_results, x, days, problem.fit.last_day).total()
    figures = problem.calibration.apply(prediction, days - problem.fit.last_day, is_total=True)
    return Forecast(
        days=horizon.periods.normalize().unique(),
        daily_spend=daily_spend.sum(axis=1),
        results=figures["results"].item(),
        low=figures["low"].item(),
        high=figures["high"].item(),
        untried=_untried_fraction(problem, daily_spend),
        refusal=first.refusal,
        is_at_cost_cap=is_at_cost_cap,
    )


def _after(problem: PlanningProblem, step: int, in_force: InForce, allocation: Allocation) -> InForce:
    """Return what the next period starts from, if this allocation is applied and goes as expected."""
    unit_spend = allocation.expected.spend
    spend = problem.sum_by_owner(unit_spend)
    has_run = (spend > 0) & (allocation.fixed_reason == "")
    is_set = allocation.budgets > 0
    # Recent spend is a mean over about a week, in which this period has its share.
    weight = 2 / (RECENT_DAYS * problem.account.panel.periods_a_day)
    return InForce(
        budgets=np.where(is_set, allocation.budgets, in_force.budgets),
        last_budgets=np.where(is_set, allocation.budgets, in_force.last_budgets),
        last_edit=edit_directions(in_force.budgets, allocation.budgets),
        flight_left=(in_force.flight_left - spend).clip(min=0),
        baseline_spend=in_force.baseline_spend + weight * has_run * (spend - in_force.baseline_spend),
        peak_spend=np.maximum(in_force.peak_spend, spend),
        bids=np.where(np.isnan(allocation.plan.bids), in_force.bids, allocation.plan.bids),
        recent_spend=in_force.recent_spend + weight * problem.runs_in(step) * (unit_spend - in_force.recent_spend),
    )


def _highest_days(problem: PlanningProblem) -> np.ndarray:
    """Return the most that each unit has spent in a day."""
    history = problem.history
    _, starts = np.unique(day_numbers(history.periods), return_index=True)
    return np.add.reduceat(np.nan_to_num(history.delivery.spend), starts).max(axis=0)


def _untried_fraction(problem: PlanningProblem, daily_spend: np.ndarray) -> float:
    if not daily_spend.any():
        return 0.0
    return float((daily_spend - _UNTRIED * _highest_days(problem)).clip(min=0).sum() / daily_spend.sum())


def results_to_date(problem: PlanningProblem) -> float:
    """Return the results since the campaign's start, with the conversions that are still to come in for those days."""
    panel = problem.account.panel
    kpi = problem.request.kpi
    start = problem.horizon.start
    rows = panel.report.rows
    reported = rows[kpi][rows["period"] >= pd.Timestamp(start)].sum()
    is_missing = np.isnan(panel.reported.spend) & np.isnan(panel.reported.clicks)
    estimated = getattr(panel.filled, kpi)[is_missing & (panel.periods.date >= start)[:, None]].sum()
    is_since_start = problem.fit.days.number >= day_numbers(pd.DatetimeIndex([start]))
    pending = problem.curves.pending[is_since_start][:, ~problem.history.is_untracked].sum()
    return float(reported + estimated + pending)


def _forecast_money(problem: PlanningProblem, left: float, algorithm: str | None = None) -> Forecast:
    proposer = Proposer(problem, algorithm)
    return roll_forward(problem, proposer, allocate(problem, proposer, 0, InForce.today(problem), left), left)


class BudgetComparison(NamedTuple):
    """What some budgets would buy."""

    table: pd.DataFrame  # with `COLUMNS`. They are totals from the campaign's start, with what is spent and bought
    carrying_on: pd.DataFrame | None  # the same with today's split and bids, unless that is what was asked for
    warnings: list[str]


def compare_budgets(problem: PlanningProblem, budgets: Sequence[float]) -> BudgetComparison:
    """Forecast the campaign at each of these total budgets."""
    _require_curves(problem)
    request = problem.request
    gone = problem.money.total
    so_far = results_to_date(problem)
    decimals = currency_decimals(problem.account.panel.report.currency)

    def tabulate(forecasts: list[Forecast]) -> pd.DataFrame:
        rows = []
        for budget, forecast in zip(budgets, forecasts, strict=True):
            results = [round(so_far + each, 2) for each in (forecast.results, forecast.low, forecast.high)]
            rows.append((budget, round(gone + forecast.spend, decimals), *results))
        return pd.DataFrame(rows, columns=COLUMNS)

    lefts = [problem.money.left_of(budget) for budget in budgets]
    carrying_on = None
    with kernels_for(problem, allocated_steps(problem), runs=len(budgets)):
        forecasts = [_forecast_money(problem, left) for left in lefts]
        if request.algorithm != CARRYING_ON:
            carrying_on = tabulate([_forecast_money(problem, left, CARRYING_ON) for left in lefts])

    warnings = problem.warnings + problem.doubts
    for budget, forecast in zip(budgets, forecasts, strict=True):
        spend = gone + forecast.spend
        if budget < gone:
            warnings.append(
                f"A budget of {budget:,.2f} is spent already: {gone:,.2f} is gone since {problem.horizon.start}."
            )
        elif spend < (1 - _UNSPENT) * budget:
            limits = "--max-cost-per-result" if forecast.is_at_cost_cap else "demand, --max-change"
            warnings.append(
                f"Of {budget:,.2f}, only {spend:,.2f} can be spent by {request.end}: {limits} or other limits hold the "
                f"rest back.{describe_repeats(problem)}"
            )
        cap = request.max_cost_per_result
        if cap and forecast.spend > OVER_COST_CAP * cap * forecast.results > 0:
            warnings.append(
                f"At {budget:,.2f}, the coming results are expected at a {EFFICIENCY[request.kpi]} of "
                f"{format_efficiency(forecast.spend / forecast.results, request.kpi)}, which misses the target, "
                "or --max-cost-per-result."
            )
        if forecast.refusal:
            warnings.append(f"`plan` would refuse a budget of {budget:,.2f}: {forecast.refusal}.")
        if forecast.untried > MUCH_UNTRIED:
            warnings.append(
                f"At {budget:,.2f}, {forecast.untried:.0%} of the coming spend lies past {_UNTRIED:g} times the "
                "highest day seen. What it buys there is assumed, not measured."
            )
    return BudgetComparison(tabulate(forecasts), carrying_on, warnings)


def _require_curves(problem: PlanningProblem) -> None:
    if not problem.has_curve.any():
        raise InputError(f"nothing in {problem.account.panel.report.source} that can be planned has spent lately")


def budget_for_target(problem: PlanningProblem, target: float) -> float:
    """Return the smallest total budget that is found to bring `target` results since the campaign's start."""
    _require_curves(problem)
    per_unit = 10 ** currency_decimals(problem.account.panel.report.currency)
    gone = problem.money.total
    so_far = results_to_date(problem)
    if target <= so_far:
        return math.ceil(gone * per_unit) / per_unit
    enough: list[float] = []

    def surplus(log_money: float) -> float:
        """Return the log of the coming results over those that are needed."""
        budget = math.ceil((gone + math.exp(log_money)) * per_unit) / per_unit
        results = _forecast_money(problem, problem.money.left_of(budget)).results
        if so_far + results >= target:
            enough.append(budget)
        return math.log(max(results, 1e-300) / (target - so_far))

    from scipy.optimize import brentq  # slow to import, and only needed here

    days = problem.days[-1] - problem.days[0] + 1
    unlimited = min(_UNLIMITED * _MAX_GROWTH * _highest_days(problem).sum() * days, 1e14)
    with kernels_for(problem, allocated_steps(problem), runs=_SEARCH_RUNS):
        most = _forecast_money(problem, unlimited)
        # Results grow more slowly than money, so the cost per result of the most is too much to start from.
        guess = most.spend * (target - so_far) / most.results if so_far + most.results >= target else None
        candidates = [] if guess is None else [math.log(guess), math.log(most.spend) + 1, math.log(unlimited)]
        high = next((each for each in candidates if surplus(each) >= 0), None)
        if high is None:
            request = problem.request
            raise InputError(
                f"{target:,.0f} {request.kpi} are out of reach by {request.end}. The most that can be had is about "
                f"{so_far + most.results:,.0f}, for {gone + most.spend:,.2f}, with every budget raised as fast as "
                f"--max-change allows and up to {_MAX_GROWTH:g} times its highest day. Lower --target, or give a "
                f"later --end.{describe_repeats(problem)}"
            )
        low = next((each for each in high - 2.0 ** np.arange(6) if surplus(each) < 0), None)
        if low is not None:
            brentq(surplus, low, high, xtol=_SEARCH_TOLERANCE)
    return min(enough)
