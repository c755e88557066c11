"""The figures of summary.csv, dsps.csv and curves.parquet, for one algorithm in one case.

A column `x_ci` is the half-width of the 95% interval of `x`.
"""

from typing import Any

import numpy as np

from skott_ray.campaign import Campaign, Limit, epoch_targets
from skott_ray.simulator.loop.measures import CURVE_MEASURES, DSP_MEASURES, EPOCH_MEASURES
from skott_ray.simulator.results.statistics import (
    Estimate,
    mean,
    mean_from_sums,
    ratio,
    ratio_from_sums,
    ratio_of_ratios,
    to_columns,
)

# Spending this fraction of the budget counts as spending it all.
_FULLY_SPENT = 0.99


def summarize_totals(
    campaign: Campaign, totals: np.ndarray, baseline_totals: np.ndarray, ceilings: np.ndarray, unspent: np.ndarray
) -> dict[str, Any]:
    """Return the figures of one row of summary.csv.

    Args:
        campaign: The case's campaign.
        totals: One algorithm's totals, as (EPOCH_MEASURES, repetitions).
        baseline_totals: Those of the case's first algorithm.
        ceilings: The ceiling of each repetition.
        unspent: The algorithm's unspent money, by `Limit`.
    """
    measures = dict(zip(EPOCH_MEASURES, totals, strict=True))
    baseline = dict(zip(EPOCH_MEASURES, baseline_totals, strict=True))
    spend = measures["spend"]
    clicks = measures["clicks"]
    results = measures[campaign.kpi]
    to_budget_pct = 100 / campaign.budget
    estimates = {
        "spent_pct": mean(spend).scaled(to_budget_pct),
        "clicks": mean(clicks),
        "clicks_pct": ratio(clicks, baseline["clicks"]).scaled(100),
        "cpc": ratio(spend, clicks),
        "kld": mean(measures["kld"]),
        "ceiling_pct": ratio(results, ceilings).scaled(100),
        "spent_pct_diff": mean(spend - baseline["spend"]).scaled(to_budget_pct),
        "cpc_pct": ratio_of_ratios(spend, clicks, baseline["spend"], baseline["clicks"]).scaled(100),
        "kld_diff": mean(measures["kld"] - baseline["kld"]),
        "results": mean(results),
        "results_pct": ratio(results, baseline[campaign.kpi]).scaled(100),
        "cost_per_result": ratio(spend, results),
    }
    unspent_limit = ""
    if spend.mean() < _FULLY_SPENT * campaign.budget:
        unspent_limit = Limit(int(unspent.argmax())).name.lower()
    return {
        **to_columns(estimates),
        "kpi": campaign.kpi,
        "ceiling": ceilings.mean(),
        "unspent_limit": unspent_limit,
        "budget": campaign.budget,
        **{name: measures[name].mean() for name in ("spend", "impressions", "conversions", "value")},
        "media_objects": campaign.size,
        "repetitions": len(spend),
    }


def summarize_dsps(campaign: Campaign, totals: np.ndarray) -> list[dict[str, Any]]:
    """Return one algorithm's rows of dsps.csv, from its totals of shape (repetitions, DSPs, DSP_MEASURES)."""
    all_spend = totals[:, :, DSP_MEASURES.index("spend")].sum(axis=1)
    rows = []
    for index, (name, dsp) in enumerate(campaign.dsps.items()):
        measures = dict(zip(DSP_MEASURES, totals[:, index].T, strict=True))
        spend = measures["spend"]
        results = measures[campaign.kpi]
        estimates = {
            **{measure: mean(values) for measure, values in measures.items()},
            "spend_share_pct": ratio(spend, all_spend).scaled(100),
            "cpc": ratio(spend, measures["clicks"]),
            "results": mean(results),
            "cost_per_result": ratio(spend, results),
        }
        rows.append({"dsp": name, "auction": dsp.auction or campaign.auction, "fee": dsp.fee, **to_columns(estimates)})
    return rows


def summarize_curves(campaign: Campaign, curve_sums: np.ndarray, repetitions: int) -> dict[str, np.ndarray]:
    """Return one algorithm's columns of curves.parquet, from what `aggregation.sum_curves` returned."""
    count = len(CURVE_MEASURES)
    sums = dict(zip(CURVE_MEASURES, curve_sums[:count], strict=True))
    squares = dict(zip(CURVE_MEASURES, curve_sums[count:-1], strict=True))
    estimates = {name: mean_from_sums(sums[name], squares[name], repetitions) for name in CURVE_MEASURES}
    estimates["cumulative_cost"] = ratio_from_sums(
        numerators=sums["cumulative_spend"],
        denominators=sums["cumulative_results"],
        numerator_squares=squares["cumulative_spend"],
        denominator_squares=squares["cumulative_results"],
        products=curve_sums[-1],
        count=repetitions,
    )
    hours = np.arange(0, campaign.hours, campaign.epoch_hours)
    return {
        "hour": hours,
        "hour_of_day": (hours + campaign.start_hour) % 24,
        "campaigns": np.full(len(hours), repetitions),
        "target": epoch_targets(campaign),
        **to_columns(estimates),
    }


def summarize_metric(values: np.ndarray) -> Estimate:
    """Estimate the mean of a user's own metric, over the repetitions that gave it."""
    given = values[~np.isnan(values)]
    with np.errstate(invalid="ignore", over="ignore"):  # a metric may be infinite
        return mean(given) if given.size else Estimate(np.nan, np.nan)
