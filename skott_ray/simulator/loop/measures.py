"""The order in which arrays of results hold their measures. Checkpoints depend on it.

This is a module of its own so that results can be read without importing the algorithms and their kernels.
"""

import math
from collections.abc import Sequence

import numpy as np

from skott_ray.campaign import Campaign

# How many media objects have their every epoch recorded, in the first repetition.
FOLLOWED_OBJECTS = 20

# What one DSP delivered over a campaign.
DSP_MEASURES = ("spend", "impressions", "clicks", "conversions", "value")
# One epoch, summed over the media objects. `kld` is the KL divergence of the budget split from an even one.
EPOCH_MEASURES = ("budget", *DSP_MEASURES, "kld")
# One epoch of one media object.
OBJECT_MEASURES = ("budget", "bid", *DSP_MEASURES)
# One epoch, averaged over repetitions. `results` is the campaign's KPI.
CURVE_MEASURES = ("spend", "results", "kld", "cumulative_spend", "cumulative_results")

METRICS = "metrics"  # the prefix of users' own metrics among the arrays of results
OUR_NAME = "ours"  # what the tables of a competition call our own campaign
_MAX_PRICE_PERIODS = 96


def mean_of_given(values: np.ndarray) -> np.ndarray:
    """Return each row's mean of a metric over the hours of the day that gave it, or NaN if none did."""
    is_given = ~np.isnan(values)
    with np.errstate(invalid="ignore", over="ignore"):
        # Unlike `sum`, `accumulate` adds in the same order whatever the array's shape.
        return np.add.accumulate(np.where(is_given, values, 0.0), axis=1)[:, -1] / is_given.sum(axis=1)


def advertiser_names(group: str, count: int) -> list[str]:
    """Return what the tables call the advertisers of one group of competitors."""
    return [group] if count == 1 else [f"{group}-{number}" for number in range(1, count + 1)]


def price_period_hours(campaigns: Sequence[Campaign]) -> int:
    """Return the length of the periods in which competitors' prices are recorded: an hour, or whole days."""
    hours = campaigns[0].hours
    if hours <= _MAX_PRICE_PERIODS and all(campaign.epoch_hours == 1 for campaign in campaigns):
        return 1
    return 24 * math.ceil(hours / 24 / _MAX_PRICE_PERIODS)
