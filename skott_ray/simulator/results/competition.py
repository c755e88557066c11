"""The tables of a competition: what each advertiser got, what was paid over time, and who won each media object."""

from typing import Any

import numpy as np

from skott_ray.simulator.loop.measures import DSP_MEASURES, EPOCH_MEASURES, OUR_NAME, price_period_hours
from skott_ray.simulator.results.layout import AdvertiserGroup, CaseInfo
from skott_ray.simulator.results.statistics import mean, ratio, to_columns
from skott_ray.support.state import Arrays

RECORDS = ("advertisers", "prices", "wins")  # the arrays that `Competition.summarize` adds to an aggregate

Rows = list[dict[str, Any]]


def summarize_competition(
    case: CaseInfo, algorithm: int, totals: np.ndarray, records: Arrays, *, in_full: bool
) -> dict[str, Rows]:
    """Return the rows that one of our algorithms adds to each table, by the table's name.

    Args:
        case: The case.
        algorithm: Which of its algorithms our campaign ran.
        totals: Our totals, as (EPOCH_MEASURES, repetitions).
        records: The `RECORDS`, with a leading axis of repetitions. There are none if this case has no competitors.
        in_full: Whether prices and wins are wanted too. Like curves, they are kept for the first cases only.
    """
    groups = [AdvertiserGroup(OUR_NAME, case.algorithms[algorithm], 1, case.campaign), *case.competitors]
    advertisers = records["advertisers"] if records else np.empty((case.repetitions, 1, len(DSP_MEASURES)))
    # Ours are summed as the summary's are, so that the two agree to the last digit.
    advertisers[:, 0] = totals[[EPOCH_MEASURES.index(name) for name in DSP_MEASURES]].T
    tables = {"advertisers": _summarize_advertisers(groups, advertisers)}
    if records and in_full:
        tables["prices"] = _summarize_prices(groups, records["prices"])
        tables["wins"] = _summarize_wins(groups, records["wins"])
    return tables


def _summarize_advertisers(groups: list[AdvertiserGroup], totals: np.ndarray) -> Rows:
    all_impressions = totals[:, :, DSP_MEASURES.index("impressions")].sum(axis=1)
    members = [(name, group) for group in groups for name in group.names()]
    rows = []
    for position, (name, group) in enumerate(members):
        campaign = group.campaign
        measures = dict(zip(DSP_MEASURES, totals[:, position].T.copy(), strict=True))
        spend = measures["spend"]
        results = measures[campaign.kpi]
        estimates = {
            "spent_pct": mean(spend).scaled(100 / campaign.budget),
            **{measure: mean(values) for measure, values in measures.items()},
            "impression_share_pct": ratio(measures["impressions"], all_impressions).scaled(100),
            "cpm": ratio(spend, measures["impressions"]).scaled(1000),
            "cpc": ratio(spend, measures["clicks"]),
            "results": mean(results),
            "cost_per_result": ratio(spend, results),
        }
        labels = {"advertiser": name, "group": group.name, "own_algorithm": group.algorithm}
        rows.append(labels | {"kpi": campaign.kpi, "budget": campaign.budget} | to_columns(estimates))
    return rows


def _summarize_prices(groups: list[AdvertiserGroup], prices: np.ndarray) -> Rows:
    period_hours = price_period_hours([group.campaign for group in groups])
    spend, impressions = prices.transpose(3, 1, 2, 0)
    all_impressions = impressions.sum(axis=0)
    rows = []
    for group, period in np.ndindex(impressions.shape[:2]):
        estimates = {
            "cpm": ratio(spend[group, period], impressions[group, period]).scaled(1000),
            "impression_share_pct": ratio(impressions[group, period], all_impressions[period]).scaled(100),
        }
        means = {"impressions": impressions[group, period].mean(), "spend": spend[group, period].mean()}
        rows.append({"group": groups[group].name, "hour": period * period_hours} | means | to_columns(estimates))
    return rows


def _summarize_wins(groups: list[AdvertiserGroup], wins: np.ndarray) -> Rows:
    all_wins = wins.sum(axis=1)
    rows = []
    for position, group in enumerate(groups):
        for i, name in enumerate(group.campaign.names(wins.shape[2])):
            estimates = {
                "impressions": mean(wins[:, position, i]),
                "impression_share_pct": ratio(wins[:, position, i], all_wins[:, i]).scaled(100),
            }
            rows.append({"group": group.name, "media_object": name} | to_columns(estimates))
    return rows
