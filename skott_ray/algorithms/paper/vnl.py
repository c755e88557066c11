"""vnl: the "vanilla" baseline, which changes nothing. Its rules also stand in for those that a recipe leaves out."""

import numpy as np

from skott_ray.algorithms.rules import BidRule, BudgetRule, PacingRule, Situation


class FixedSplit(BudgetRule):
    """Keeps each media object's initial share of the budget."""

    def budgets(self, situation: Situation, total: np.ndarray) -> np.ndarray:
        return total[:, None] * self.batch.terms.share


class FixedBids(BidRule):
    """Keeps the bids as they are."""

    def bids(self, situation: Situation) -> np.ndarray:
        return situation.previous.bids.copy()


class FollowProfile(PacingRule):
    """Plans the spend profile's money for each epoch, whatever was spent before."""

    def total(self, situation: Situation) -> np.ndarray:
        return situation.epoch.target
