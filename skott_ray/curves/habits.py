"""What a buyer's own split says of the curves.

Where costs per result differ no more than elasticities do, the split may well be right already, with a dearer object
being one whose curve is straighter. To even out average costs there would do harm. Where they differ widely, the split
is taken to be habit, and says nothing.
"""

import numpy as np

from skott_ray.curves.daybook import Days, log_ratio, mean_over_days, over_days, over_objects, ratio
from skott_ray.curves.response_curves import GREATEST_ELASTICITY, LEAST_ELASTICITY, ResponseCurves

_FIRST_DAYS, _HALVES = 28, (slice(14), slice(14, 28))
_SETTLED = 0.2**2  # a split that moved by more between those halves was not yet what the buyer wanted
_MOST_TRUST = 0.92
_EXPLAINED = 0.29**2  # the variance of log costs that differences in elasticity can account for
_NEARLY = 0.1**2  # the variance of log marginal costs in a split that is nearly right


def trusting_the_buyer(curves: ResponseCurves, days: Days, kpi: str) -> ResponseCurves:
    """Moves each elasticity, as far as it is in doubt, toward the one at which the first weeks' split was best."""
    first = slice(_FIRST_DAYS)
    spend, results = over_days(days.spend[first]), over_days(getattr(days, kpi)[first] + curves.pending[first])
    chance = ratio(curves.lumpiness, results)
    weight = np.sqrt(spend) * (results > 0) / (_EXPLAINED + chance)
    weight = ratio(weight, over_objects(weight))
    dearer = np.log(np.where(weight > 0, ratio(spend, results), 1.0))
    dearer = (dearer - over_objects(dearer * weight)) * (weight > 0)
    spread = ratio(over_objects((dearer**2 - chance) * weight), 1.0 - over_objects(weight**2) - 1e-9)
    trust = _MOST_TRUST / (1.0 + (np.maximum(spread, 0.0) / _EXPLAINED) ** 4)
    early, late = (mean_over_days(days.spend[half], days.epochs[half] > 0) for half in _HALVES)
    moved = log_ratio(late, early)
    moved = over_objects((moved - over_objects(moved * weight)) ** 2 * weight)
    trust *= (over_objects(late) > 0) / (1.0 + (moved / _SETTLED) ** 2)
    then = curves.elasticity_at(log_ratio(ratio(spend, over_days(days.epochs[first])), curves.spend))
    marginal = (dearer - np.log(then) + over_objects(np.log(then) * weight)) * (weight > 0)
    doubt = curves.elasticity_variance / then**2
    elasticity = curves.elasticity * np.exp(trust * marginal * doubt / (doubt + chance + _NEARLY))
    return curves._replace(elasticity=np.clip(elasticity, LEAST_ELASTICITY, GREATEST_ELASTICITY))
