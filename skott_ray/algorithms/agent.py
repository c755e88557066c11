"""An algorithm at work: its policy inside the limits, with the balance of its money and the filling of gaps.

The sweep, `Optimizer` and `plan` all run this.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual import CurveDual
from skott_ray.algorithms.limits import Limits
from skott_ray.algorithms.recipes import Algorithm
from skott_ray.algorithms.restatements import Restatements
from skott_ray.algorithms.rules import Balance, Batch, Bounds, Feedback, Situation
from skott_ray.campaign import CPM, Delivery, Plan
from skott_ray.schedule import Epoch
from skott_ray.support.gaps import MovingAverage
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.state import Arrays, nest, part_of

# Kept back from the budget, so that the rounding of thousands of sums cannot carry spend past it.
_ROUNDING_RESERVE = 1e-12


class Decision(NamedTuple):
    """A plan, and what shaped it."""

    epoch: Epoch
    plan: Plan
    bounds: Bounds
    held_by: np.ndarray  # the `Limit` to blame if a row's budgets fall short of its target
    held_back_by: np.ndarray  # see `Policy.held_back_by`


class Agent:
    def __init__(self, algorithm: Algorithm, batch: Batch, *, expect_gaps: bool, expect_late: bool = False) -> None:
        """`expect_late` is needed for `restate` in an hourly campaign of CPM bids, which seldom repays its memory."""
        self.batch = batch
        self.policy = algorithm.start(batch)
        self.limits = Limits(batch)
        self.timetable = batch.schedule.timetable(batch.partitions)
        self._budget = self.timetable.to_come[0] * (1 - _ROUNDING_RESERVE)
        self.balance = Balance(batch.per_row(), batch.per_row(), batch.per_row(), self._budget.copy())
        self.previous = Plan(batch.per_object(), batch.per_object(batch.terms.initial_bid))
        self._awaited_reports = np.zeros((), np.int64)
        shape = self.previous.bids.shape
        self._averages = MovingAverage.empty((len(Delivery._fields), *shape)) if expect_gaps else None
        self._all_measured = np.ones(shape, bool)
        expect_late = expect_late or batch.schedule.epoch_hours > 1 or bool((batch.terms.bidding != CPM).any())
        self._restatements = Restatements(batch) if expect_late and batch.campaign.kpi != "clicks" else None

    def epoch(self, step: int) -> Epoch:
        hour, target, due, to_come = self.timetable
        return Epoch(hour[step], target[step], due[step], to_come[step])

    def ask(self, step: int, at_most: float | None = None) -> Decision:
        """`at_most` is a further cap on each row's total."""
        epoch = self.epoch(step)
        bounds = self.limits.bounds(epoch.target, self.previous)
        plan = self.policy.plan(Situation(epoch, self.balance, bounds, self.previous, int(self._awaited_reports)))
        left = self.balance.left if at_most is None else np.minimum(self.balance.left, at_most)
        held_by = self.limits.enforce(plan, epoch.target, left)
        self.previous = plan
        self._awaited_reports += 1
        _commit(self.balance, self._budget, plan.budgets)
        return Decision(epoch, plan, bounds, held_by, self.policy.held_back_by())

    def tell(self, step: int, plan: Plan, delivery: Delivery) -> None:
        """Take the report on a plan that `ask` gave."""
        self._awaited_reports -= 1
        _settle(self.balance, self._budget, plan.budgets, delivery.spend)
        self.learn(step, plan, delivery)

    def learn(self, step: int, plan: Plan, delivery: Delivery) -> None:
        """Learn from a step's report, or from the part of it that comes after a gap, with NaN for the rest."""
        self.study(self.epoch(step), plan, delivery)
        if self._restatements:
            totals = self._totals(delivery.conversions, delivery.value)
            self._restatements.note(step, np.where(np.isnan(sum(delivery)), np.nan, totals))

    def can_restate(self, step: int) -> bool:
        return self._restatements is None or self._restatements.holds(step)

    def restate(self, step: int, conversions: np.ndarray, value: np.ndarray) -> None:
        """Take new totals to date for a step that was told, with conversions dated by their click. NaN is no news.

        dual on curves corrects that step and learns the lag. Other rules get the increase with their next report.
        """
        if self._restatements and (revision := self._restatements.revise(step, self._totals(conversions, value))):
            ages, before, after = revision
            if isinstance(self.policy, CurveDual):
                self.policy.restate(self.epoch(step), ages, before, after)
            else:
                self._restatements.state.unlearned[...] += after - before

    def _totals(self, conversions: np.ndarray, value: np.ndarray) -> np.ndarray:
        return np.array([conversions, value if self.batch.campaign.kpi == "value" else conversions])

    def amend(self, budgets: np.ndarray, spend: np.ndarray) -> None:
        """Enter spend that an earlier report left out, in place of the budgets that stood for it."""
        self.balance.lost[...] -= budgets.sum(axis=1)
        self.balance.awaited[...] += budgets.sum(axis=1)
        _settle(self.balance, self._budget, budgets, spend)

    def take_over(self, step: int, plan: Plan) -> None:
        """Make changes from a plan that was in force before this agent's first."""
        self.previous = plan
        self.limits.remember(plan, self.epoch(step).target)

    def study(self, epoch: Epoch, plan: Plan, delivery: Delivery, estimated: np.ndarray | bool = False) -> None:
        """Learn from an epoch, without counting its money. `estimated` marks gaps that are filled already."""
        budgets, measured = plan.budgets, self._all_measured
        if self._averages is not None:
            reported = np.array(delivery)
            filled = self._averages.fill(reported, counted=epoch.target[:, None] > 0)
            measured, unknown = ~(np.isnan(reported).any(axis=0) | estimated), np.isnan(filled).any(axis=0)
            budgets, delivery = np.where(unknown, 0.0, budgets), Delivery(*np.where(unknown, 0.0, filled))
        results = getattr(delivery, self.batch.campaign.kpi)
        conversions = delivery.conversions
        if self._restatements and self._restatements.state.unlearned.any():
            conversions, results = self._restatements.add_to(np.array([conversions, results]), measured)
        self.policy.learn(Feedback(epoch, budgets, plan.bids, *delivery[:3], conversions, results, measured))

    def _own_state(self) -> Arrays:
        averages = {} if self._averages is None else self._averages._asdict()
        return {**self.balance._asdict(), **self.previous._asdict(), **averages, "reports": self._awaited_reports}

    def save(self) -> Arrays:
        late = self._restatements.save() if self._restatements else {}
        return nest(own=self._own_state(), limits=self.limits.save(), policy=self.policy.save(), late=late)

    def restore(self, saved: Arrays) -> None:
        for name, array in self._own_state().items():
            array[...] = saved[f"own.{name}"]
        self.limits.restore(part_of(saved, "limits"))
        self.policy.restore(part_of(saved, "policy"))
        if self._restatements:
            self._restatements.restore(part_of(saved, "late"))


@inlined
def _update_left(balance: Balance, budget: np.ndarray, row: int) -> None:
    balance.left[row] = max(budget[row] - balance.spent[row] - balance.awaited[row] - balance.lost[row], 0.0)


@in_place
def _commit(balance: Balance, budget: np.ndarray, budgets: np.ndarray) -> None:
    for row in range(budgets.shape[0]):
        planned = 0.0
        for i in range(budgets.shape[1]):
            planned += budgets[row, i]
        balance.awaited[row] += planned
        _update_left(balance, budget, row)


@in_place
def _settle(balance: Balance, budget: np.ndarray, budgets: np.ndarray, spend: np.ndarray) -> None:
    for row in range(budgets.shape[0]):
        planned = spent = lost = 0.0
        for i in range(budgets.shape[1]):
            planned += budgets[row, i]
            is_lost = np.isnan(spend[row, i])
            lost += budgets[row, i] if is_lost else 0.0
            spent += 0.0 if is_lost else spend[row, i]
        balance.awaited[row] = max(balance.awaited[row] - planned, 0.0)
        balance.spent[row] += spent
        balance.lost[row] += lost
        _update_left(balance, budget, row)
