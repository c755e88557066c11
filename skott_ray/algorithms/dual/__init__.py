"""dual: one marginal price per result, across every media object and DSP."""

from typing import Any

from skott_ray.algorithms.dual.cpm.policy import Dual as CpmDual
from skott_ray.algorithms.dual.curves.allocation import Goal, allocate, outlook
from skott_ray.algorithms.dual.curves.curve_policy import CurveDual
from skott_ray.algorithms.rules import Batch, Policy
from skott_ray.campaign import CPM
from skott_ray.curves.arrival import SHAPES, growth_evidence
from skott_ray.curves.daybook import KEPT_DAYS, Days
from skott_ray.curves.estimate import Hints, fit_curves
from skott_ray.curves.reach import Reach
from skott_ray.curves.response_curves import ResponseCurves

__all__ = [
    "KEPT_DAYS",
    "SHAPES",
    "CurveDual",
    "Days",
    "Dual",
    "Goal",
    "Hints",
    "Reach",
    "ResponseCurves",
    "allocate",
    "fit_curves",
    "growth_evidence",
    "outlook",
]


class EitherDual(Policy):
    """Starts as the policy that fits the account: on auctions if every bid is a CPM, and otherwise on curves."""

    Settings = CpmDual.Settings

    def __new__(cls, batch: Batch, settings: Any) -> Any:
        return (CpmDual if (batch.terms.bidding == CPM).all() else CurveDual)(batch, settings)


EitherDual.register(CpmDual)
EitherDual.register(CurveDual)
Dual = EitherDual
