"""What a self-serve platform has to sell in an epoch: auctions at its mean conditions, or a known response curve.

With traffic `v` (in usual days), a price level `p` and a CTR of `c` times the usual, a curve gives

    spend = v p usual_spend depth,    clicks = v c clicks_at_usual depth^elasticity,

where `depth` is 1 at the usual point. One more click costs `depth^(1 - elasticity) p / c` times what it does there.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.simulator.markets.modelled.conditions import Conditions, Truth
from skott_ray.simulator.markets.modelled.description import GREATEST_ELASTICITY, LEAST_ELASTICITY
from skott_ray.simulator.markets.modelled.model import MarketModel
from skott_ray.support.kernels.compiling import in_place, inlined, kernel
from skott_ray.support.kernels.elementary import exp, log
from skott_ray.support.kernels.randomness import Purpose, bell, derive, stream

_GREATEST_DEPTH = 1e6  # keeps the counts of a curve with no greatest spend exact in a float


class TrueCurves(NamedTuple):
    """Values for each media object, which mean nothing where `is_curve` is false. The last two have rows."""

    is_curve: np.ndarray
    usual_spend: np.ndarray
    usual_clicks: np.ndarray
    greatest_depth: np.ndarray
    elasticity: np.ndarray
    usual_ctr: np.ndarray


def true_curves(truth: Truth) -> TrueCurves:
    model = truth.model

    def known(key: str, default: float) -> np.ndarray:
        values = model.known.get(key, np.full(model.campaign.size, np.nan))
        return np.where(np.isnan(values), default, values)

    spend = known("usual_spend", 1.0)
    depth = np.minimum(known("greatest_spend", np.inf) / spend, _GREATEST_DEPTH)
    elasticity = _draw_elasticities(known("elasticity", LEAST_ELASTICITY), known("elasticity_sd", 0.0), truth.keys)
    return TrueCurves(model.is_curve, spend, known("clicks_at_usual", 0.0), depth, elasticity, truth.base.ctr)


@kernel
def _draw_elasticities(mean: np.ndarray, deviation: np.ndarray, keys: np.ndarray) -> np.ndarray:
    drawn = np.empty((len(keys), len(mean)))
    for row in range(len(keys)):
        key = stream(keys[row], 0, Purpose.ELASTICITY.value)
        for i in range(len(mean)):
            elasticity = mean[i] + deviation[i] * bell(derive(key, i))
            drawn[row, i] = min(max(elasticity, LEAST_ELASTICITY), GREATEST_ELASTICITY)
    return drawn


@inlined
def depth_at(curves: TrueCurves, row: int, i: int, marginal_cost: float) -> float:
    """How deep a curve is bought until one more click costs that many times what it does at the usual point."""
    return min(exp(log(marginal_cost) / (1.0 - curves.elasticity[row, i])), curves.greatest_depth[i])


@inlined
def clicks_at(curves: TrueCurves, row: int, i: int, depth: float) -> float:
    """On a usual day."""
    return curves.usual_clicks[i] * exp(curves.elasticity[row, i] * log(depth))


def epoch_length(model: MarketModel, hour: int) -> int:
    """In hours. The last day may be short."""
    return max(min(model.campaign.epoch_hours, model.campaign.hours - hour), 1)


def epoch_conditions(truth: Truth, hours: np.ndarray) -> Conditions:
    """The whole inventory of the epoch that starts at each row's hour, and its mean CTR and price level."""
    length = epoch_length(truth.model, int(hours[0]))
    if length == 1 or truth.model.is_constant:
        now = truth.at(hours)
        return Conditions(now.ctr, now.inventory * length, now.price)
    mean = Conditions(truth.base.ctr.copy(), np.zeros_like(truth.base.ctr), truth.base.price.copy())
    for offset in range(length):
        _blend(mean, truth.at(hours + offset))
    return mean


@in_place
def _blend(mean: Conditions, hour: Conditions) -> None:
    for row in range(mean.ctr.shape[0]):
        for i in range(mean.ctr.shape[1]):
            mean.inventory[row, i] += hour.inventory[row, i]
            weight = hour.inventory[row, i] / max(mean.inventory[row, i], 1e-300)
            mean.ctr[row, i] += weight * (hour.ctr[row, i] - mean.ctr[row, i])
            mean.price[row, i] += weight * (hour.price[row, i] - mean.price[row, i])
