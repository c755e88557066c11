"""The advertiser's limits, which hold whatever an algorithm asks for."""

from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.rules import SHORT_OF, SLIVER, Batch, Bounds
from skott_ray.campaign import Limit, Plan, Terms
from skott_ray.support.kernels.compiling import in_place, kernel
from skott_ray.support.state import Stateful


class _State(NamedTuple):
    shares: np.ndarray  # the latest budgets over their target: the profile's own steps are no change


class Limits(Stateful):
    """Works out each epoch's bounds, and corrects a plan to them and to the money that is left."""

    def __init__(self, batch: Batch) -> None:
        terms = batch.terms
        self.batch = batch
        self.max_change = batch.campaign.max_change or 0.0
        self.min_change = batch.campaign.min_change or 0.0
        self.limits_budgets = bool(
            self.max_change or terms.frozen.any() or terms.min_budget.any() or np.isfinite(terms.max_budget).any()
        )
        self._bounds = Bounds(
            *map(batch.per_object, (terms.min_budget, terms.max_budget, terms.min_bid, terms.max_bid))
        )
        if self.max_change:
            self.state = _State(batch.per_object(terms.share))

    def bounds(self, targets: np.ndarray, previous: Plan) -> Bounds:
        """Return the coming epoch's bounds, in arrays that the next call reuses."""
        if self.limits_budgets:
            shares = self.state.shares if self.max_change else previous.budgets
            _narrow(self._bounds, self.batch.terms, targets, shares, previous.bids, self.max_change)
        return self._bounds

    def enforce(self, plan: Plan, previous: Plan, targets: np.ndarray, left: np.ndarray) -> np.ndarray:
        """Correct the plan in place. Return the `Limit` that took the most from each row's total, if any did."""
        _clip_bids(plan.bids, self._bounds)
        held_by = np.full(len(left), Limit.ALGORITHM.value)
        if self.limits_budgets:
            _fit_budgets(plan.budgets, self._bounds, self.batch.terms, left, held_by)
        _keep_within(plan.budgets, left)
        if self.min_change:
            _undo_small_changes(plan, previous, self._bounds, self.min_change, left)
        self.remember(plan, targets)
        return held_by

    def remember(self, plan: Plan, targets: np.ndarray) -> None:
        """Note the plan that the next one's change is measured from."""
        if self.max_change:
            np.divide(plan.budgets, targets[:, None], out=self.state.shares, where=targets[:, None] > 0)


@kernel
def _narrow(
    bounds: Bounds, terms: Terms, targets: np.ndarray, shares: np.ndarray, bids: np.ndarray, max_change: float
) -> None:
    """Fill in `bounds`: one step from the latest plan. Where that step and a fixed limit conflict, the limit wins."""
    rows, objects = bids.shape
    for row in range(rows):
        target = targets[row]
        for i in range(objects):
            low = terms.min_budget[i]
            high = terms.max_budget[i]
            if terms.frozen[i] or target <= 0.0:
                low = high = terms.share[i] * target
            elif max_change:
                before = shares[row, i] * target
                step_up = before * (1.0 + max_change) if before > 0.0 else SLIVER * target / objects
                step_down = before * (1.0 - max_change)
                low = min(max(step_down, terms.min_budget[i]), terms.max_budget[i])
                high = min(max(step_up, terms.min_budget[i]), terms.max_budget[i])
            bounds.min_budget[row, i] = low
            bounds.max_budget[row, i] = high
            if max_change:
                bounds.min_bid[row, i] = min(max(bids[row, i] * (1.0 - max_change), terms.min_bid[i]), terms.max_bid[i])
                bounds.max_bid[row, i] = min(max(bids[row, i] * (1.0 + max_change), terms.min_bid[i]), terms.max_bid[i])


@in_place
def _clip_bids(bids: np.ndarray, bounds: Bounds) -> None:
    for row in range(bids.shape[0]):
        for i in range(bids.shape[1]):
            bids[row, i] = min(max(bids[row, i], bounds.min_bid[row, i]), bounds.max_bid[row, i])


@kernel
def _fit_budgets(budgets: np.ndarray, bounds: Bounds, terms: Terms, left: np.ndarray, held_by: np.ndarray) -> None:
    """Scale and clip each row's budgets, so that they keep their total as nearly as the bounds allow."""
    for row in range(budgets.shape[0]):
        wanted = budgets[row]
        low = bounds.min_budget[row]
        high = bounds.max_budget[row]
        wanted_total = 0.0
        for i in range(len(wanted)):
            wanted_total += wanted[i]
        total = min(wanted_total, left[row])

        # Newton's method for the factor, which falls back on halving a bracket.
        factor = 1.0
        too_small = 0.0
        too_large = np.inf
        for _ in range(60):
            clipped = 0.0
            slope = 0.0
            can_rise = False
            can_fall = False
            for i in range(len(wanted)):
                budget = min(max(factor * wanted[i], low[i]), high[i])
                clipped += budget
                slope += wanted[i] if low[i] < budget < high[i] else 0.0
                can_rise |= wanted[i] > 0.0 and budget < high[i]
                can_fall |= budget > low[i]
            if abs(clipped - total) <= 1e-13 * total or not (can_rise if clipped < total else can_fall):
                break
            if clipped < total:
                too_small = factor
            else:
                too_large = factor
            if slope > 0.0:
                factor += (total - clipped) / slope
            if not too_small < factor < too_large:
                factor = (too_small + too_large) / 2 if too_large < np.inf else 4 * too_small

        at_max_budget = 0.0
        at_max_change = 0.0
        for i in range(len(wanted)):
            wanted[i] = min(max(factor * wanted[i], low[i]), high[i])
            if wanted[i] >= terms.max_budget[i] * (1 - 1e-9):
                at_max_budget += wanted[i]
            elif wanted[i] >= high[i] * (1 - 1e-9) and not terms.frozen[i]:
                at_max_change += wanted[i]
        if at_max_budget + at_max_change > 0.0:
            held_by[row] = Limit.MAX_BUDGET.value if at_max_budget >= at_max_change else Limit.MAX_CHANGE.value


@in_place
def _undo_small_changes(plan: Plan, previous: Plan, bounds: Bounds, min_change: float, left: np.ndarray) -> None:
    """Put back each setting that moves by less than `min_change`, as far as its bounds and the money allow."""
    for row in range(plan.budgets.shape[0]):
        spare = left[row] * SHORT_OF
        for i in range(plan.budgets.shape[1]):
            spare -= plan.budgets[row, i]
        for i in range(plan.budgets.shape[1]):
            bid = previous.bids[row, i]
            if (
                abs(plan.bids[row, i] - bid) < min_change * bid
                and bounds.min_bid[row, i] <= bid <= bounds.max_bid[row, i]
            ):
                plan.bids[row, i] = bid
            budget = previous.budgets[row, i]
            cut = budget - plan.budgets[row, i]
            is_allowed = bounds.min_budget[row, i] <= budget <= bounds.max_budget[row, i] and cut <= spare
            if abs(cut) < min_change * budget and is_allowed:
                plan.budgets[row, i] = budget
                spare -= cut


@in_place
def _keep_within(budgets: np.ndarray, left: np.ndarray) -> None:
    """Scale down each row's budgets that add up to more than is left. Even minimum and frozen budgets shrink."""
    for row in range(budgets.shape[0]):
        total = 0.0
        for i in range(budgets.shape[1]):
            total += budgets[row, i]
        if total > left[row] * SHORT_OF:
            factor = left[row] * SHORT_OF / total
            for i in range(budgets.shape[1]):
                budgets[row, i] *= factor
