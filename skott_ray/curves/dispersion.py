"""How bunched conversions are: their variance over their mean, which is 1 for a Poisson count."""

import numpy as np

from skott_ray.curves.history import ratio, sum_days, sum_objects

_PRIOR_VARIANCE = 1.0  # a Poisson count's evidence for a dispersion of 1, which four conversions would match
_ACCOUNT_VARIANCE = 2.0  # likewise, for an object's being the account's
_LEAST_SHARE = 0.05  # of two days' exposure, so that a day with next to none does not decide


def measure_dispersion(counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Return each object's dispersion, which is at least 1.

    It comes from how each two days in a row share their counts, so a rate that drifts or jumps hardly raises it.
    """
    is_pair = (exposure[1:] > 0) & (exposure[:-1] > 0)
    both = (counts[1:] + counts[:-1]) * is_pair
    share = np.clip(ratio(exposure[1:], exposure[1:] + exposure[:-1]), _LEAST_SHARE, 1 - _LEAST_SHARE)
    squares = sum_days((counts[1:] * is_pair - both * share) ** 2)
    variance = sum_days(both * share * (1 - share))
    account = (sum_objects(squares) + _PRIOR_VARIANCE) / (sum_objects(variance) + _PRIOR_VARIANCE)
    own = (squares + _ACCOUNT_VARIANCE * np.maximum(account, 1.0)) / (variance + _ACCOUNT_VARIANCE)
    return np.maximum(own, 1.0)
