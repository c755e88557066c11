"""The data behind the page's section on competitors: who won what, and how prices moved."""

from typing import Any

import numpy as np
import pandas as pd

from skott_ray.simulator.loop.measures import OUR_NAME
from skott_ray.simulator.results.folder import Results
from skott_ray.simulator.results.layout import with_interval_columns
from skott_ray.simulator.results.page.by_case import locate_algorithms
from skott_ray.simulator.results.page.rankings import RankedCase, read_estimates
from skott_ray.simulator.results.wording import common_kpi_words
from skott_ray.support.pages.formatting import format_amount, format_intervals, shorten_name

_MAX_ADVERTISERS = 60
_MAX_GROUPS = 15


def plot_competition(results: Results, case: RankedCase) -> dict[str, Any] | None:
    """Return a case's tables and plots of its advertisers, or None if it has no competitors.

    Each has an entry for each of our algorithms. A plotted measure is (algorithms, groups, 2, points).
    """
    advertisers = _rows_of(results.advertisers, case)
    if (advertisers["group"] == OUR_NAME).all():
        return None
    positions = locate_algorithms(advertisers, case.algorithms)
    groups = advertisers["group"].unique().tolist()
    plots: dict[str, Any] = {
        "groups": groups[:_MAX_GROUPS],
        "allGroups": len(groups),
        "allAdvertisers": positions.shape[1],
        "tables": [_tabulate(advertisers.iloc[own[:_MAX_ADVERTISERS]]) for own in positions],
    }
    prices = _rows_of(results.prices, case)
    wins = _rows_of(results.wins, case)
    if prices.empty:
        return plots

    def by_group(table: pd.DataFrame, measure: str) -> np.ndarray:
        estimates = table[with_interval_columns([measure])].to_numpy(float)
        return estimates.reshape(len(case.algorithms), len(groups), -1, 2).transpose(0, 1, 3, 2)[:, :_MAX_GROUPS]

    hours = prices["hour"].unique()
    is_hourly = 1 in hours
    return plots | {
        "x": hours if is_hourly else hours / 24 + 1,
        "unit": "hour" if is_hourly else "day",
        "cpm": by_group(prices, "cpm"),
        "share": by_group(prices, "impression_share_pct"),
        "objects": [shorten_name(name) for name in wins["media_object"].unique()],
        "wins": by_group(wins, "impression_share_pct"),
    }


def _rows_of(table: pd.DataFrame, case: RankedCase) -> pd.DataFrame:
    return table[table["case"] == case.number]


def _tabulate(advertisers: pd.DataFrame) -> list[list[str]]:
    """Return the headings, and then a row of cells for each advertiser."""
    words = common_kpi_words(advertisers["kpi"])
    columns = {
        "Advertiser": advertisers["advertiser"].map(shorten_name),
        "Algorithm": advertisers["own_algorithm"].map(shorten_name),
        "Budget": advertisers["budget"].map(format_amount),
        "% spent": format_intervals(read_estimates(advertisers, "spent_pct"), 1),
        "% of impressions": format_intervals(read_estimates(advertisers, "impression_share_pct"), 1),
        "CPM": format_intervals(read_estimates(advertisers, "cpm")),
        words.results.capitalize(): format_intervals(read_estimates(advertisers, "results")),
        words.cost: format_intervals(read_estimates(advertisers, "cost_per_result")),
    }
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]
