"""An account's response curves by name, and `fit_response`."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from numbers import Real
from typing import Any, cast, get_args

import numpy as np
import pandas as pd

from skott_ray.campaign import BIDDINGS, Bidding, Kpi
from skott_ray.curves.fitting import Fit
from skott_ray.curves.history import HISTORY_DAYS, log_ratio
from skott_ray.curves.model import ResponseCurves
from skott_ray.curves.prediction import INTERVAL_DEVIATIONS, curve_variance, predict
from skott_ray.errors import InputError, suggestion
from skott_ray.planner.account.budgets import AmbiguousBudgetsError
from skott_ray.planner.account.calibration import Calibration, calibrate
from skott_ray.planner.account.doubts import list_doubts
from skott_ray.planner.account.history import (
    AccountHistory,
    build_history,
    dates_of,
    day_numbers,
    decision_units,
    fit_history,
)
from skott_ray.planner.account.named_days import Days, as_texts, result_factors
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.account.settings import read_settings
from skott_ray.planner.account.state import MAX_LAG, AccountOptions, build_state
from skott_ray.planner.account.tree import Account, build_account
from skott_ray.planner.reports import Report
from skott_ray.planner.reports.reading import load_report

OBSERVATIONAL = "Curves from reports are observational: they show what went with more spend, not what it causes."
CANNOT_TELL = (
    "The report cannot tell how costs change with spend, since budgets and bids moved too little. That part is assumed "
    "from other accounts."
)
MIN_MEASURED = 0.25  # below this measured fraction, the curves' shape is little more than the assumption

_BID_COLUMNS = {"auto": (), "cpc": ("cpc_bid", "bid"), "cpm": ("bid",)}
_BUDGET_COLUMNS = ["budget", "lifetime_budget", "parent_budget", "parent_lifetime_budget"]
_SEEN_CEILING = 2.0  # times recent spend. A ceiling further away is a guess
_CURVE_POINTS = tuple(np.linspace(0.1, 2.5, 25))


def fit_response(
    report: Any,
    kpi: str = "clicks",
    bidding: str = "auto",
    *,
    lag: float | None = None,
    ignore: str | Sequence[str] | None = None,
    events: str | Sequence[str] | None = None,
) -> "Response":
    """Measure how each media object's results answer to its spend. Nothing is written.

    The report is understood as `make_plan` understands it, and the curves are fitted in the same way. Where several
    media objects spend one budget, a plan has one curve for them together, and this has one for each.

    Args:
        report: A `Report`, or anything that `read_report` takes.
        kpi: The result to measure: "clicks", "conversions" or "value".
        bidding: With "cpc" or "cpm", the report's bids are used if it has them. With "auto", they are not.
        lag: The mean number of days from a click to its conversion. By default it is measured.
        ignore: Days that are not learned from, each as `"2026-11-27..2026-11-30"`.
        events: Days with a multiple of the usual results for the same spend, each as `"2026-12-26..2026-12-28=2"`.

    Returns:
        The curves, which can also predict what given spend buys.

    Raises:
        InputError: The report cannot be read, lacks the KPI, or shows no spend in its last 56 days.

    Examples:
        >>> import pandas as pd, skott_ray as sr
        >>> days = pd.date_range("2025-03-03", periods=28)
        >>> cost = [100] * 14 + [150] * 14
        >>> clicks = [round(40 * each**0.6) for each in cost]
        >>> report = pd.DataFrame({"Day": days, "Campaign": "Boots", "Cost": cost, "Clicks": clicks})
        >>> response = sr.fit_response(report)
        >>> print(response.table["elasticity"].round(1).to_dict())
        {'Boots': 0.6}
        >>> spend = pd.DataFrame({"Boots": 150}, index=pd.date_range("2025-03-31", periods=7))
        >>> print(response.predict(spend)[["spend", "results"]].round(-2).to_dict("index"))
        {'Boots': {'spend': 1000.0, 'results': 5700.0}}
    """
    for name, word, known in (("kpi", kpi, get_args(Kpi)), ("bidding", bidding, BIDDINGS)):
        if word not in known:
            raise InputError(f"{name}: {word!r} is not known; {suggestion(str(word), known)}")
    if lag is not None and not (isinstance(lag, Real) and 0 <= lag <= MAX_LAG):
        raise InputError(f"lag: must be a number of days from 0 to {MAX_LAG} (got {lag!r})")
    if not isinstance(report, Report):
        report = load_report(report)
    has_bids = any((report.rows[column] > 0).any() for column in _BID_COLUMNS[bidding] if column in report.rows)
    options = AccountOptions(
        kpi=cast(Kpi, kpi),
        lag=None if lag is None else float(lag),
        bidding=cast(Bidding, bidding) if has_bids else "auto",
        last_period="complete" if len(report.periods) == 1 else "auto",
        ignore=as_texts(ignore),
        event=as_texts(events),
    )

    state = build_state(_account_for_curves(options.panel(report), options), options)
    history = build_history(state, decision_units(state, one_per_object=True))
    fit = fit_history(history).at_recent_spend()
    if not fit.curves.spend.any():
        raise InputError(
            f"{report.source} shows no spend in its last {HISTORY_DAYS} days, so there is no curve to measure"
        )
    every_unit = np.ones(len(history.units), bool)
    calibration = calibrate(history, fit, every_unit)
    response = units_response(history, fit, every_unit, calibration)
    last_day = history.periods[-1].date()
    coming = Days(last_day + timedelta(days=1), last_day + timedelta(days=HISTORY_DAYS))
    response.warnings += list_doubts(history, fit, every_unit, calibration.record, coming)
    return response


def _account_for_curves(panel: Panel, options: AccountOptions) -> Account:
    """Return the panel's account. Curves can do without budgets, so ambiguous ones are left unused."""
    try:
        return build_account(panel, read_settings(), options.overrides)
    except AmbiguousBudgetsError:
        rows = panel.report.rows.drop(columns=_BUDGET_COLUMNS, errors="ignore")
        warning = "The report does not show whose its budgets are, or for what period, so they are not used."
        panel = replace(panel, report=replace(panel.report, rows=rows), warnings=[*panel.warnings, warning])
        return build_account(panel, read_settings(), options.overrides)


def units_response(
    history: AccountHistory, fit: Fit, is_included: np.ndarray, calibration: Calibration | None = None
) -> "Response":
    """Return the fitted curves of some of a history's decision units, by name."""
    state = history.state
    units = history.units
    lag_source = "successive reports" if len(state.account.panel.report.revisions) else "the report's shape"
    return Response(
        curves=fit.curves.select(np.flatnonzero(is_included)),
        names=pd.Series(units.names[is_included], units.keys[is_included]),
        last_day=fit.last_day,
        kpi=state.options.kpi,
        lag_source=lag_source if state.options.lag is None else "setting",
        warnings=state.account.warnings + state.warnings,
        calibration=calibration,
        events=history.events,
    )


class Response:
    """Each media object's results against its spend, as `fit_response` measured them. Money is by the day.

    The curves are observational: they show what went with more spend, which is not proof of what it causes.

    Attributes:
        kpi: The result that was measured.
        lag_source: What the lag of conversions comes from: "setting", "successive reports" or "the report's shape".
            It is None if there is no lag.
        warnings: What was doubtful in the report.
    """

    def __init__(
        self,
        curves: ResponseCurves,
        names: pd.Series,
        last_day: int,
        kpi: str,
        lag_source: str = "the report's shape",
        warnings: Sequence[str] = (),
        calibration: Calibration | None = None,
        events: Sequence[Days] = (),
    ) -> None:
        self._curves = curves.row()
        self._calibration = calibration or Calibration()
        self._events = events
        self._names = names.rename_axis("media_object")
        self._last_day = last_day
        self.kpi = kpi
        self.warnings = list(warnings)
        has_lag = curves.lag.any() or (lag_source == "setting" and kpi != "clicks")
        self.lag_source = lag_source if has_lag else None

    def __repr__(self) -> str:
        return f"<Response: {self.kpi} of {len(self._names):,} media objects>"

    @property
    def table(self) -> pd.DataFrame:
        """Each object at its recent spend on an average day. The manual's page on curves explains the columns."""
        curves = self._curves
        cost = np.where((curves.spend > 0) & (curves.evidence > 0), curves.cost, np.nan)
        half_width = INTERVAL_DEVIATIONS * np.sqrt(curves.elasticity_variance)
        columns = {
            "name": self._names.to_numpy(),
            "spend": curves.spend,
            "results": curves.spend / curves.cost,
            "cost_per_result": cost,
            "marginal_cost": cost / curves.elasticity,
            "elasticity": curves.elasticity,
            "elasticity_low": np.maximum(curves.elasticity - half_width, 0.0),
            "elasticity_high": np.minimum(curves.elasticity + half_width, 1.0),
            "measured": np.clip(1.0 - curves.elasticity_variance / curves.prior_variance, 0.0, 1.0),
            "ceiling": np.where(curves.ceiling < _SEEN_CEILING * curves.spend, curves.ceiling, np.nan),
            "lag": curves.lag,
            "pending": curves.pending.sum(axis=0),
        }
        return pd.DataFrame(columns, self._names.index)

    @property
    def track_record(self) -> pd.DataFrame:
        """The report's last weeks: the `actual` results, the `forecast` from the days before, and a `spreadsheet`'s."""
        return self._calibration.record.totals

    def curve(self, multiples: Sequence[float] = _CURVE_POINTS) -> pd.DataFrame:
        """Return points of each curve on an average day, with an 80% band.

        Args:
            multiples: Where to take the points, as multiples of each object's recent spend.

        Returns:
            A row for each object and multiple, with `media_object`, `spend`, `results`, `low`, `high` and
            `marginal_cost`.
        """
        curves = self._curves
        factors = np.array(multiples, float, ndmin=1)
        if not (np.isfinite(factors) & (factors >= 0)).all():
            raise InputError("multiples: must be finite numbers, 0 or more")
        spend = factors[:, None] * curves.spend
        x = log_ratio(spend, curves.spend)
        cost = curves.cost_at(x)
        band = np.exp(INTERVAL_DEVIATIONS * np.sqrt(curve_variance(curves, x)))
        columns = {
            "spend": spend,
            "results": spend / cost,
            "low": spend / cost / band,
            "high": spend / cost * band,
            "marginal_cost": np.where(spend > 0, cost / curves.elasticity_at(x), np.nan),
        }
        keys = {"media_object": self._names.index.repeat(len(factors))}
        return pd.DataFrame(keys | {name: values.T.ravel() for name, values in columns.items()})

    def predict(self, spend: pd.DataFrame) -> pd.DataFrame:
        """Predict what given spend buys for each media object, late conversions included.

        Args:
            spend: Dates by media objects, which are named by key or by name. NaN is no spend.

        Returns:
            A row for each of its columns, with `spend`, `results`, and `low` and `high`, which are an 80% interval for
            the realized total.
        """
        return self._predict(spend, is_total=False).set_axis(spend.columns.rename("media_object"))

    def predict_total(self, spend: pd.DataFrame) -> pd.Series:
        """Predict what given spend buys for all of its media objects together.

        Args:
            spend: As for `predict`.

        Returns:
            The `spend`, `results`, `low` and `high` of the total. The interval is narrower than the sum of the
            objects' own.
        """
        return self._predict(spend, is_total=True).iloc[0].rename(None)

    def _predict(self, spend: pd.DataFrame, *, is_total: bool) -> pd.DataFrame:
        """Return the spend and the forecast: in a row for each column, or in one for their total."""
        if not isinstance(spend, pd.DataFrame) or spend.empty:
            raise InputError("spend: must be a DataFrame with a row for each date and a column for each media object")
        curves = self._curves.select(self._positions(spend.columns))
        daily = pd.DataFrame(_amounts(spend)).groupby(day_numbers(_dates(spend.index))).sum()
        amounts = daily.to_numpy()
        days = daily.index.to_numpy()
        factors = result_factors(self._events, dates_of(days))[:, None]
        totals = amounts.sum(axis=0)
        prediction = predict(curves, amounts, days, self._last_day, factors)
        if is_total:
            totals = totals.sum(keepdims=True)
            prediction = prediction.total()
        figures = self._calibration.apply(prediction, days - self._last_day, is_total=is_total)
        return pd.DataFrame({"spend": totals} | figures)

    def _positions(self, labels: pd.Index) -> np.ndarray:
        """Return the position of the object that each key or name means."""
        by_name = {str(name): position for position, name in enumerate(self._names)}
        known = by_name | {str(key): position for position, key in enumerate(self._names.index)}
        found: dict[int, Any] = {}
        for label in labels:
            position = known.get(str(label))
            if position is None:
                hint = suggestion(str(label), list(known)[:1000])
                raise InputError(f"spend: the report has no media object {label!r}; {hint}")
            if position in found:
                raise InputError(f"spend: {found[position]!r} and {label!r} are one media object; give it one column")
            found[position] = label
        return np.array(list(found))


def measured_fraction(response: Response) -> float:
    """Return how much of the elasticities' prior variance the report removed, weighted by spend."""
    table = response.table
    total = table["spend"].sum()
    return float(table["measured"] @ table["spend"] / total) if total > 0 else 0.0


def describe_evidence(response: Response) -> str:
    """Say in words how much of the curves is measured, and how much assumed."""
    level = f"The cost of {response.kpi} at today's spend is measured."
    fraction = measured_fraction(response)
    if fraction < MIN_MEASURED:
        return f"{level} {CANNOT_TELL}"
    return (
        f"{level} How that changes with spend is {fraction:.0%} measured, from changes in the report, and for the rest "
        "assumed from other accounts."
    )


def _amounts(spend: pd.DataFrame) -> np.ndarray:
    try:
        amounts = spend.astype(float).fillna(0.0).to_numpy()
    except (TypeError, ValueError):
        raise InputError("spend: must hold only numbers") from None
    is_wrong = ~np.isfinite(amounts) | (amounts < 0)
    if is_wrong.any():
        day, column = np.argwhere(is_wrong)[0]
        raise InputError(f"spend: is {amounts[day, column]:g} for {spend.columns[column]!r}; give 0 or more")
    return amounts


def _dates(index: pd.Index) -> pd.DatetimeIndex:
    advice = "spend: its index must hold dates, as from pandas.date_range, since weekdays differ"
    if pd.api.types.is_numeric_dtype(index):
        raise InputError(advice)
    try:
        dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else pd.to_datetime(index, format="ISO8601")
    except (TypeError, ValueError):
        raise InputError(advice) from None
    if dates.hasnans:
        raise InputError(advice)
    return dates.tz_localize(None)
