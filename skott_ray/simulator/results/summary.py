"""The rows of summary.csv, dsps.csv and curves.parquet. A column `x_ci` is the half-width of x's 95% interval."""

from typing import Any

import numpy as np

from skott_ray.campaign import Campaign, Limit, epoch_targets
from skott_ray.simulator.loop.measures import CURVE_MEASURES, DSP_MEASURES, EPOCH_MEASURES
from skott_ray.simulator.results import statistics
from skott_ray.simulator.results.statistics import Estimate, mean, ratio, ratio_of_ratios

# Spending this much of the budget counts as spending it.
_FULLY_SPENT = 0.99


def _columns(estimates: dict[str, Estimate]) -> dict[str, Any]:
    return {
        column: value
        for name, estimate in estimates.items()
        for column, value in ((name, estimate.value), (f"{name}_ci", estimate.half_width))
    }


def summary_row(
    campaign: Campaign, totals: np.ndarray, first: np.ndarray, ceilings: np.ndarray, unspent: np.ndarray
) -> dict[str, Any]:
    """`totals` are one algorithm's and `first` the first algorithm's, as (EPOCH_MEASURES, repetitions)."""
    own, base = dict(zip(EPOCH_MEASURES, totals, strict=True)), dict(zip(EPOCH_MEASURES, first, strict=True))
    spend, results, percent = own["spend"], own[campaign.kpi], 100 / campaign.budget
    estimates = {
        "spent_pct": mean(spend).scaled(percent),
        "clicks": mean(own["clicks"]),
        "clicks_pct": ratio(own["clicks"], base["clicks"]).scaled(100),
        "cpc": ratio(spend, own["clicks"]),
        "kld": mean(own["kld"]),
        "ceiling_pct": ratio(results, ceilings).scaled(100),
        "spent_pct_diff": mean(spend - base["spend"]).scaled(percent),
        "cpc_pct": ratio_of_ratios(spend, own["clicks"], base["spend"], base["clicks"]).scaled(100),
        "kld_diff": mean(own["kld"] - base["kld"]),
        "results": mean(results),
        "results_pct": ratio(results, base[campaign.kpi]).scaled(100),
        "cost_per_result": ratio(spend, results),
    }
    is_short = spend.mean() < _FULLY_SPENT * campaign.budget
    return {
        **_columns(estimates),
        "kpi": campaign.kpi,
        "ceiling": ceilings.mean(),
        "unspent_limit": Limit(int(unspent.argmax())).name.lower() if is_short else "",
        "budget": campaign.budget,
        **{measure: own[measure].mean() for measure in ("spend", "impressions", "conversions", "value")},
        "media_objects": campaign.size,
        "repetitions": len(spend),
    }


def dsp_rows(campaign: Campaign, dsps: np.ndarray) -> list[dict[str, Any]]:
    """`dsps` is (repetitions, DSPs, DSP_MEASURES)."""
    rows, all_spend = [], dsps[:, :, DSP_MEASURES.index("spend")].sum(axis=1)
    for index, (name, dsp) in enumerate(campaign.dsps.items()):
        own = dict(zip(DSP_MEASURES, dsps[:, index].T, strict=True))
        estimates = {measure: mean(values) for measure, values in own.items()} | {
            "spend_share_pct": ratio(own["spend"], all_spend).scaled(100),
            "cpc": ratio(own["spend"], own["clicks"]),
            "results": mean(own[campaign.kpi]),
            "cost_per_result": ratio(own["spend"], own[campaign.kpi]),
        }
        rows.append({"dsp": name, "auction": dsp.auction or campaign.auction, "fee": dsp.fee, **_columns(estimates)})
    return rows


def curve_columns(campaign: Campaign, sums: np.ndarray, repetitions: int) -> dict[str, np.ndarray]:
    """`sums` is what `aggregation.curve_sums` gives."""
    plain, squares, products = sums[: len(CURVE_MEASURES)], sums[len(CURVE_MEASURES) : -1], sums[-1]
    estimates = {
        measure: statistics.mean_from_sums(plain[index], squares[index], repetitions)
        for index, measure in enumerate(CURVE_MEASURES)
    }
    estimates["cumulative_cost"] = statistics.ratio_from_sums(
        plain[-2], plain[-1], squares[-2], squares[-1], products, repetitions
    )
    hours = np.arange(0, campaign.hours, campaign.epoch_hours)
    return {
        "hour": hours,
        "hour_of_day": (hours + campaign.start_hour) % 24,
        "campaigns": np.full(len(hours), repetitions),
        "target": epoch_targets(campaign),
        **_columns(estimates),
    }
