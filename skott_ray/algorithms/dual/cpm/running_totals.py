"""What dual keeps for a whole campaign."""

from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.rules import Batch, Feedback
from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.support.kernels.compiling import in_place


class Totals(NamedTuple):
    """A value for each row."""

    price: np.ndarray  # of the latest plan; 0 before the first
    is_capped: np.ndarray  # by the cost per result, in the latest plan
    delay: np.ndarray  # the reports that were awaited then
    trust: np.ndarray  # in the first bids, from 0 to 1
    spend: np.ndarray  # these three leave out gaps, and are kept only for a cap on cost or a KPI other than clicks
    results: np.ndarray
    conversions: np.ndarray
    planned: np.ndarray  # a ring, by epoch: what the latest plans were expected to spend

    @classmethod
    def start(cls, batch: Batch) -> "Totals":
        planned = np.full((batch.rows, HOURS_A_WEEK), batch.schedule.targets.mean())
        return cls(**{name: batch.per_row() for name in cls._fields})._replace(planned=planned)


@in_place
def tally(totals: Totals, feedback: Feedback) -> None:
    """Add a report to the sums."""
    for row in range(feedback.spend.shape[0]):
        spend = results = conversions = 0.0
        for i in range(feedback.spend.shape[1]):
            if feedback.measured[row, i]:
                spend += feedback.spend[row, i]
                results += feedback.results[row, i]
                conversions += feedback.conversions[row, i]
        totals.spend[row] += spend
        totals.results[row] += results
        totals.conversions[row] += conversions
