"""dual, the project's own optimizer: one more result is to cost the same on every media object and DSP."""

from typing import Any

from skott_ray.algorithms.dual.cpm.policy import Dual as CpmDual
from skott_ray.algorithms.dual.on_curves.policy import CurveDual
from skott_ray.algorithms.rules import Batch, Policy
from skott_ray.campaign import CPM


class Dual(Policy):
    """A factory of two policies: one for auctions if every bid is a CPM, and otherwise one on response curves."""

    Settings = CpmDual.Settings

    @classmethod
    def create(cls, batch: Batch, settings: Any) -> Policy:
        policy = CpmDual if (batch.terms.bidding == CPM).all() else CurveDual
        return policy(batch, settings)
