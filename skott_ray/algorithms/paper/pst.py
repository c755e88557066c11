"""pst: bids by preset rules. Raise a bid that under-delivers; otherwise cut one whose CPC is over the goal."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.paper.cpc_goal import start_totals, update_cpc_goal
from skott_ray.algorithms.rules import Batch, BidRule, Feedback, Situation
from skott_ray.support.settings import Fraction, Positive, Section


class PstSettings(Section):
    """The keys of a spec's [pst]."""

    raise_factor: Annotated[Positive, Field(ge=1, le=10)] = Field(
        default=1.025, description="Applies when under-delivering."
    )
    cut_factor: Annotated[Fraction, Field(gt=0)] = Field(
        default=0.94, description="Applies when the CPC is over the goal."
    )
    delivery_threshold: Fraction = Field(default=0.95, description="Spending less of the budget is under-delivery.")


class _State(NamedTuple):
    factors: np.ndarray  # by which the next plan multiplies each bid
    totals: np.ndarray  # for `update_cpc_goal`


class PresetRules(BidRule):
    """Multiplies each bid by a fixed factor, which the latest report chooses."""

    Settings = PstSettings
    reads_impressions = False

    def __init__(self, batch: Batch, settings: PstSettings) -> None:
        super().__init__(batch, settings)
        self.state = _State(factors=batch.per_object(1.0), totals=start_totals(batch))

    def bids(self, situation: Situation) -> np.ndarray:
        bids = situation.previous.bids * self.state.factors
        self.state.factors.fill(1.0)
        return bids

    def learn(self, feedback: Feedback) -> None:
        settings = self.settings
        cpc_goal = update_cpc_goal(self.batch.campaign.cpc_goal, self.state.totals, feedback)
        with np.errstate(all="ignore"):
            is_expensive = feedback.spend / cpc_goal[:, None] > feedback.results
        is_under_delivering = feedback.spend < settings.delivery_threshold * feedback.budgets
        # The factors for neither, expensive, under-delivering and both. Looking them up is quicker than `np.where`.
        factors = np.array([1.0, settings.cut_factor, settings.raise_factor, settings.raise_factor])
        factors.take(2 * is_under_delivering + is_expensive, out=self.state.factors, mode="clip")
