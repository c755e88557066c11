"""The order in which arrays of results hold their measures. Checkpoints depend on it."""

from enum import IntEnum

FOLLOWED_OBJECTS = 20  # whose every epoch is kept, in the first repetition

DSP_MEASURES = ("spend", "impressions", "clicks", "conversions", "value")
EPOCH_MEASURES = ("budget", *DSP_MEASURES, "kld")
OBJECT_MEASURES = ("budget", "bid", *DSP_MEASURES)
CURVE_MEASURES = ("spend", "results", "kld", "cumulative_spend", "cumulative_results")


class Limit(IntEnum):
    """What can keep money from being spent. Add new ones at the end."""

    INVENTORY = 0
    ALGORITHM = 1
    MAX_BID = 2
    FIXED_BIDS = 3
    MAX_BUDGET = 4
    MAX_CHANGE = 5
    MAX_COST_PER_RESULT = 6
    UNREPORTED_SPEND = 7
