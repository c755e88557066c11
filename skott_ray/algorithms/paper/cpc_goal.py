"""The cost per result that pst and mab measure themselves against."""

import numpy as np

from skott_ray.algorithms.rules import Batch, Feedback


def start_totals(batch: Batch) -> np.ndarray:
    """Return the totals for `update_cpc_goal`: a column for each row's spend so far, and one for its results."""
    return np.zeros((batch.rows, 2))


def update_cpc_goal(cpc_goal: float | None, totals: np.ndarray, feedback: Feedback) -> np.ndarray:
    """Return each row's goal for the cost per result.

    That is the campaign's `cpc_goal` if it has one. Otherwise the report is added to `totals`, and the goal is the
    average cost so far, or infinite until there are both spend and results.
    """
    if cpc_goal is not None:
        return np.full(len(totals), cpc_goal)
    spend, results = totals.T
    spend += feedback.spend.sum(axis=1)
    results += feedback.results.sum(axis=1)
    return np.divide(spend, results, out=np.full(len(totals), np.inf), where=totals.all(axis=1))
