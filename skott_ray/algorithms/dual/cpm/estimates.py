"""What dual believes about each media object, in the terms of a report."""

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.own_hours import OwnHours, own_factor
from skott_ray.algorithms.dual.cpm.rates import Rates, hour_factor
from skott_ray.algorithms.dual.cpm.supply import Supply
from skott_ray.support.kernels.compiling import on_arrays
from skott_ray.support.state import Arrays

_MAX_RUN_OUT = 0.8  # of the latest reports. Past that, they do not show what there is to buy
_MIN_PEAK = 1.2  # times the average hour. Chance alone makes lower ones


def describe_beliefs(
    supply: Supply, own: OwnHours, clicks: Rates, per_click: Rates | None, results_per_event: np.ndarray
) -> Arrays:
    """Return the columns of `Optimizer.estimates`, for an average epoch at each object's latest reported bid.

    They are NaN for an object that has never delivered, and rates are NaN until any object has had their event.
    """
    kpi_rates = per_click or clicks
    ctr = _average_rate(clicks)
    events_per_impression = ctr if per_click is None else _average_rate(per_click) * clicks.relative
    cpm = supply.cpm_ratio * supply.bid
    cost = cpm / (1000 * events_per_impression * results_per_event[:, None])
    # At second price the last impression costs the bid. At first price a higher bid also makes all the others dearer.
    is_first_price = supply.min_slope > 1
    marginal_over_average = np.where(
        is_first_price, supply.slope / np.maximum(supply.slope - 1, tuned.MIN_SLOPE), supply.markup / supply.cpm_ratio
    )
    own_factors = on_arrays(own_factor)(*own)
    seasonality = own_factors * supply.hour_factor.T[: len(own_factors), :, None]  # by slot, row and object
    mean_seasonality = seasonality.mean(axis=0) * supply.weekday_factor.mean(axis=1, keepdims=True)

    columns = {
        "cost_per_result": cost,
        "marginal_cost_per_result": cost * marginal_over_average,
        "relative_error": np.where(np.isnan(cost), np.nan, 1 / np.sqrt(kpi_rates.evidence)),
        "bid": supply.bid,
        "spend": np.exp(supply.level + supply.noise_variance / 2) * mean_seasonality,
        "bid_elasticity": supply.slope,
        "cpm": cpm,
        "ctr": ctr,
    }
    if per_click:
        columns["conversion_rate"] = events_per_impression / ctr
    columns |= {"floor": np.where(supply.activity < 1, np.nan, supply.floor), "activity": supply.activity}
    if len(seasonality) > 1:
        has_peak = seasonality.max(axis=0) > _MIN_PEAK * seasonality.mean(axis=0)
        columns["peak_hour"] = np.where(has_peak, seasonality.argmax(axis=0), np.nan)
    for name in {"spend", "bid_elasticity", "peak_hour"} & columns.keys():
        columns[name] = np.where(supply.run_out > _MAX_RUN_OUT, np.nan, columns[name])
    has_delivered = clicks.slow_exposure > 0
    return {name: np.where(has_delivered, values, np.nan) for name, values in columns.items()}


def _average_rate(rates: Rates) -> np.ndarray:
    """Return each object's events per unit of exposure in an average hour, or NaN if no object has had one."""
    rows = np.arange(len(rates.prior_mean))
    mean_factor = np.mean([on_arrays(hour_factor)(rates, rows, hour) for hour in range(24)], axis=0)
    return np.where(rates.prior_mean > 0, rates.prior_mean * mean_factor, np.nan)[:, None] * rates.relative
