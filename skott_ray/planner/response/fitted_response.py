"""An account's response curves, by label."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, get_args

import numpy as np
import pandas as pd

from skott_ray.algorithms.dual import KEPT_DAYS, ResponseCurves
from skott_ray.campaign import BIDDINGS, Kpi
from skott_ray.curves.prediction import DEVIATIONS, Forecast, curve_variance, forecast, log_of_spend
from skott_ray.errors import InputError, suggestion
from skott_ray.planner.account.panel import Panel, panel_of
from skott_ray.planner.reports import Report, read_report
from skott_ray.planner.response.evidence import day_numbers
from skott_ray.planner.response.tracks import Tracks, curves_of

_BID_COLUMNS = {"auto": (), "cpc": ("cpc_bid", "bid"), "cpm": ("bid",)}
_LONGEST_LAG = 90
_SEEN_CEILING = 2.0  # times recent spend. A ceiling further away is a guess
_CURVE_POINTS = tuple(np.linspace(0.1, 2.5, 25))


def fit_response(report: Any, kpi: str = "clicks", bidding: str = "auto", *, lag: float | None = None) -> "Response":
    """Measure how each media object's results answer to its spend. Nothing is written.

    `report` is what `read_report` gives or takes. `kpi` is "clicks", "conversions" or "value". With `bidding` "cpc" or
    "cpm", the report's bids are used where it has them. `lag` is the mean number of days from a click to its
    conversion; if it is left out, it is measured.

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
    if lag is not None and not (isinstance(lag, Real) and 0 <= lag <= _LONGEST_LAG):
        raise InputError(f"lag: must be a number of days from 0 to {_LONGEST_LAG} (got {lag!r})")
    return response_of(panel_of(report if isinstance(report, Report) else read_report(report)), kpi, bidding, lag)


def response_of(panel: Panel, kpi: str, bidding: str = "auto", lag: float | None = None) -> "Response":
    panel.require(kpi)
    report, unknown = panel.report, np.broadcast_to(np.nan, panel.is_gap.shape)
    column = next((name for name in _BID_COLUMNS[bidding] if name in report.rows), None)
    bids = panel.setting(column) if column else unknown
    budgets = panel.setting("budget") if report.step == "day" else unknown  # else it may be the day's or the hour's
    is_gap = panel.is_gap | np.isnan(getattr(panel.reported, kpi))
    tracks = Tracks(panel.filled, is_gap, budgets, bids, np.arange(len(report.objects)))
    stop = max(len(panel.periods) - report.ends_early, 1)
    by_bid = np.count_nonzero(bids[:stop][-KEPT_DAYS * 24 // panel.epoch_hours :] > 0, axis=0) > 0
    curves, last_day = curves_of(report, tracks, kpi, by_bid, stop, lag)
    if not curves.spend.any():
        raise InputError(
            f"{report.source} shows no spend in its last {KEPT_DAYS} days, so there is no curve to measure"
        )
    source = "setting" if lag is not None else "successive reports" if len(report.revisions) else "the report's shape"
    return Response(curves, report.objects["name"], last_day, kpi, source, panel.warnings)


class Response:
    """Each media object's results against its spend, as `fit_response` measured them. Money is by the day.

    The curves are observational: they show what went with more spend, which is not proof of what it causes.
    """

    def __init__(
        self,
        curves: ResponseCurves,
        names: pd.Series,
        last_day: int,
        kpi: str,
        lag_source: str = "the report's shape",
        warnings: Sequence[str] = (),
    ) -> None:
        """`curves` are those of one row. `names` is indexed by key, and `last_day` is one of `day_numbers`."""
        self._curves = curves.first_row()
        self._names, self._last_day = names.rename_axis("media_object"), last_day
        self.kpi, self.warnings = kpi, list(warnings)
        self.lag_source = lag_source if curves.lag.any() or (lag_source == "setting" and kpi != "clicks") else None

    def __repr__(self) -> str:
        return f"<Response: {self.kpi} of {len(self._names):,} media objects>"

    @property
    def table(self) -> pd.DataFrame:
        """Each object at its recent spend on an average day. docs/response.md explains the columns."""
        curves, has_spent = self._curves, self._curves.spend > 0
        cost, error = np.where(has_spent, curves.cost, np.nan), DEVIATIONS * np.sqrt(curves.elasticity_variance)
        ceiling = curves.use * curves.knee
        columns = {
            "name": self._names.to_numpy(),
            "spend": curves.spend,
            "results": curves.spend / curves.cost,
            "cost_per_result": cost,
            "marginal_cost": cost / curves.elasticity,
            "elasticity": curves.elasticity,
            "elasticity_low": np.maximum(curves.elasticity - error, 0.0),
            "elasticity_high": np.minimum(curves.elasticity + error, 1.0),
            "measured": np.clip(1.0 - curves.elasticity_variance / curves.assumed_variance, 0.0, 1.0),
            "ceiling": np.where(ceiling < _SEEN_CEILING * curves.spend, ceiling, np.nan),
            "lag": curves.lag,
            "pending": curves.pending.sum(axis=0),
        }
        return pd.DataFrame(columns, self._names.index)

    def curve(self, multiples: Sequence[float] = _CURVE_POINTS) -> pd.DataFrame:
        """Points of each curve on an average day, at these multiples of its recent spend, with an 80% band.

        The columns are `media_object`, `spend`, `results`, `low`, `high` and `marginal_cost`.
        """
        curves, times = self._curves, np.array(multiples, float, ndmin=1)
        if not (np.isfinite(times) & (times >= 0)).all():
            raise InputError("multiples: must be finite numbers, 0 or more")
        spend = times[:, None] * curves.spend
        x = log_of_spend(curves, spend)
        cost, band = curves.cost_at(x), np.exp(DEVIATIONS * np.sqrt(curve_variance(curves, x)))
        columns = {"spend": spend, "results": spend / cost, "low": spend / cost / band, "high": spend / cost * band}
        columns["marginal_cost"] = np.where(spend > 0, cost / curves.elasticity_at(x), np.nan)
        keys = {"media_object": self._names.index.repeat(len(times))}
        return pd.DataFrame(keys | {name: values.T.ravel() for name, values in columns.items()})

    def predict(self, spend: pd.DataFrame) -> pd.DataFrame:
        """What `spend` buys: a DataFrame of dates by media objects, which are named by key or by name.

        Gives a row for each of its columns, with `spend`, `results`, and `low` and `high`: an 80% interval for the
        realized total. Late conversions are included. NaN is no spend.
        """
        totals, expected = self._forecast(spend)
        return _frame(totals, expected).set_axis(spend.columns.rename("media_object"))

    def predict_total(self, spend: pd.DataFrame) -> pd.Series:
        """The same for all of them together. The interval is narrower than the sum of theirs."""
        totals, expected = self._forecast(spend)
        return _frame(totals.sum(keepdims=True), expected.total()).iloc[0].rename(None)

    def _forecast(self, spend: pd.DataFrame) -> tuple[np.ndarray, Forecast]:
        if not isinstance(spend, pd.DataFrame) or spend.empty:
            raise InputError("spend: must be a DataFrame with a row for each date and a column for each media object")
        places = self._places(spend.columns)
        daily = pd.DataFrame(_amounts(spend)).groupby(day_numbers(_dates(spend.index))).sum()
        curves = ResponseCurves(*(values[..., places] for values in self._curves))
        amounts = daily.to_numpy()
        return amounts.sum(axis=0), forecast(curves, amounts, daily.index.to_numpy(), self._last_day)

    def _places(self, labels: pd.Index) -> np.ndarray:
        known = {str(label): at for each in (self._names, self._names.index) for at, label in enumerate(each)}
        places: dict[int, Any] = {}
        for label in labels:
            if (place := known.get(str(label))) is None:
                hint = suggestion(str(label), list(known)[:1000])
                raise InputError(f"spend: the report has no media object {label!r}; {hint}")
            if place in places:
                raise InputError(f"spend: {places[place]!r} and {label!r} are one media object; give it one column")
            places[place] = label
        return np.array(list(places))


def _frame(spend: np.ndarray, expected: Forecast) -> pd.DataFrame:
    low, high = expected.interval()
    return pd.DataFrame({"spend": spend, "results": expected.results, "low": low, "high": high})


def _amounts(spend: pd.DataFrame) -> np.ndarray:
    try:
        amounts = spend.astype(float).fillna(0.0).to_numpy()
    except (TypeError, ValueError):
        raise InputError("spend: must hold only numbers") from None
    if (wrong := ~np.isfinite(amounts) | (amounts < 0)).any():
        day, place = np.argwhere(wrong)[0]
        raise InputError(f"spend: is {amounts[day, place]:g} for {spend.columns[place]!r}; give 0 or more")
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
