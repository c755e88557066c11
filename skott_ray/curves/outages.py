"""Broken tracking: runs of days with clicks, but with next to none of the conversions that the days around them had."""

import numpy as np
from scipy.special import xlogy

from skott_ray.curves.dispersion import measure_dispersion
from skott_ray.curves.history import ratio, sum_days, sum_objects

_NEXT_TO_NONE = 0.15  # of the expected conversions; some may still come by another route
_MAX_OWN_OUTAGE_DAYS = 21  # while others convert. After that, the zeros are believed
_COMPARED_DAYS = 14  # on either side of a run
_MIN_LOG_ODDS = 10.0  # against chance. An account has thousands of runs of quiet days in a year


def find_outages(conversions: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Mark each object's days in an outage of its own or of the whole account. `exposure` stands for clicks."""
    conversions = conversions * (exposure > 0)
    expected = exposure * ratio(sum_days(conversions), sum_days(exposure))
    of_account = _find_empty_runs(sum_objects(conversions), sum_objects(expected))
    of_its_own = _find_empty_runs(conversions, exposure * ~of_account)
    is_ongoing = np.logical_and.accumulate(of_its_own[::-1])[::-1]
    has_stopped_converting = is_ongoing & (sum_days(is_ongoing & (exposure > 0)) > _MAX_OWN_OUTAGE_DAYS)
    return (of_account | (of_its_own & ~has_stopped_converting)) & (exposure > 0)


def find_value_outages(value: np.ndarray, conversions: np.ndarray) -> np.ndarray:
    """Mark each object's days on which conversions came with next to none of their usual value."""
    in_orders = ratio(value, ratio(sum_days(value), sum_days(conversions)))
    return find_outages(in_orders, conversions)


def _find_empty_runs(counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Mark the runs of nearly empty days that chance cannot explain, in each series on its own."""
    counts = counts * (exposure > 0)
    is_empty = counts <= _NEXT_TO_NONE * exposure * ratio(sum_days(counts), sum_days(exposure))
    days = len(counts)
    day = np.arange(days, dtype=np.int16)[:, None, None]
    start = np.maximum.accumulate(np.where(is_empty, 0, day + 1))
    stop = np.minimum.accumulate(np.where(is_empty, days, day)[::-1])[::-1]

    def in_run_and_in_all(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sum over each day's run, and over that run with the days around it."""
        before = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])

        def between(first: np.ndarray, last: np.ndarray) -> np.ndarray:
            up_to_last = np.take_along_axis(before, np.minimum(last, days), axis=0)
            return np.maximum(up_to_last - np.take_along_axis(before, np.maximum(first, 0), axis=0), 0.0)

        return between(start, stop), between(start - _COMPARED_DAYS, stop + _COMPARED_DAYS)

    # If the rate never changed, a run's share of the conversions is binomial, with its share of the exposure.
    seen, total = in_run_and_in_all(counts)
    expected = total * ratio(*in_run_and_in_all(exposure))
    log_odds = xlogy(seen, ratio(seen, expected, 1.0)) + xlogy(total - seen, ratio(total - seen, total - expected, 1.0))
    return is_empty & (seen < expected / 2) & (log_odds > _MIN_LOG_ODDS * measure_dispersion(counts, exposure))
