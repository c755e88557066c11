"""An algorithm at work: its policy inside the advertiser's limits, with the balance of its money.

The sweep, `Optimizer` and the planner all run an `Agent`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.limits import Limits
from skott_ray.algorithms.recipes import Algorithm
from skott_ray.algorithms.restatements import Restatements
from skott_ray.algorithms.rules import Balance, Batch, Bounds, Feedback, Restatement, Situation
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
    """Asks a policy for plans, keeps them within the limits and the money, and passes reports on to it.

    Args:
        algorithm: What to run.
        batch: The rows to run it on.
        expect_gaps: Whether reports may hold NaN, which is then estimated from earlier reports.
        expect_late: Whether `restate` may be called in an hourly campaign of CPM bids, where it seldom repays its
            memory. In other campaigns it always may.
    """

    def __init__(self, algorithm: Algorithm, batch: Batch, *, expect_gaps: bool, expect_late: bool = False) -> None:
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
        """Return a step's hour and its money under the spend profile."""
        hour, target, due, to_come = self.timetable
        return Epoch(hour[step], target[step], due[step], to_come[step])

    def ask(self, step: int, at_most: float | None = None) -> Decision:
        """Plan a step, and count its budgets as awaited. `at_most` is a further cap on each row's total."""
        epoch = self.epoch(step)
        bounds = self.limits.bounds(epoch.target, self.previous)
        situation = Situation(epoch, self.balance, bounds, self.previous, int(self._awaited_reports))
        left = self.balance.left if at_most is None else np.minimum(self.balance.left, at_most)
        decision = self._decide(situation, self.limits, left)
        self.previous = decision.plan
        self._awaited_reports += 1
        _commit(self.balance, self._budget, decision.plan.budgets)
        return decision

    def propose(
        self, step: int, left: float, previous: Plan, min_budget: np.ndarray, max_budget: np.ndarray
    ) -> Decision:
        """Plan a step as if a campaign began there, with `left` to spend and `previous` in force.

        This is how the planner asks, since it keeps the account's money itself. No money is counted here, so a step may
        be proposed again under other limits on the budgets.
        """
        batch = self.batch
        scheduled = self.epoch(step)
        money = batch.per_row(left * (1 - _ROUNDING_RESERVE))
        target = scheduled.target / scheduled.to_come * left
        epoch = Epoch(scheduled.hour, target, due=batch.per_row(), to_come=batch.per_row(left))
        balance = Balance(batch.per_row(), batch.per_row(), batch.per_row(), money)
        limits = Limits(replace(batch, terms=batch.terms._replace(min_budget=min_budget, max_budget=max_budget)))
        limits.remember(previous, target)
        return self._decide(Situation(epoch, balance, limits.bounds(target, previous), previous, 0), limits, money)

    def _decide(self, situation: Situation, limits: Limits, left: np.ndarray) -> Decision:
        plan = self.policy.plan(situation)
        held_by = limits.enforce(plan, situation.previous, situation.epoch.target, left)
        return Decision(situation.epoch, plan, situation.bounds, held_by, self.policy.held_back_by())

    def take_over(self, step: int, plan: Plan) -> None:
        """Measure the next changes from a plan that was in force before this agent's first."""
        self.previous = plan
        self.limits.remember(plan, self.epoch(step).target)

    def tell(self, step: int, plan: Plan, delivery: Delivery) -> None:
        """Take the report on a plan that `ask` gave: count its spend, and learn from it."""
        self._awaited_reports -= 1
        _settle(self.balance, self._budget, plan.budgets, delivery.spend)
        self.learn(step, plan, delivery)

    def amend(self, budgets: np.ndarray, spend: np.ndarray) -> None:
        """Count spend that an earlier report left out, in place of the budgets that stood for it."""
        self.balance.lost[...] -= budgets.sum(axis=1)
        self.balance.awaited[...] += budgets.sum(axis=1)
        _settle(self.balance, self._budget, budgets, spend)

    def learn(self, step: int, plan: Plan, delivery: Delivery) -> None:
        """Learn from a step's report, or from the part of it that comes after a gap, with NaN for the rest."""
        self.observe(self.epoch(step), plan, delivery)
        if self._restatements:
            totals = self._totals(delivery.conversions, delivery.value)
            self._restatements.note(step, np.where(np.isnan(sum(delivery)), np.nan, totals))

    def observe(self, epoch: Epoch, plan: Plan, delivery: Delivery, estimated: np.ndarray | bool = False) -> None:
        """Pass an epoch's report on to the policy with its gaps filled, and count no money.

        The epoch may lie before the campaign, for a warm start. `estimated` marks gaps that the caller has filled.
        """
        budgets = plan.budgets
        measured = self._all_measured
        if self._averages is not None:
            reported = np.array(delivery)
            filled = self._averages.fill(reported, counted=epoch.target[:, None] > 0)
            measured = ~(np.isnan(reported).any(axis=0) | estimated)
            is_unknown = np.isnan(filled).any(axis=0)
            budgets = np.where(is_unknown, 0.0, budgets)
            delivery = Delivery(*np.where(is_unknown, 0.0, filled))
        impressions, clicks, spend, conversions, _ = delivery
        results = getattr(delivery, self.batch.campaign.kpi)
        if self._restatements and self._restatements.state.unlearned.any():
            conversions, results = self._restatements.add_to(np.array([conversions, results]), measured)
        feedback = Feedback(epoch, budgets, plan.bids, impressions, clicks, spend, conversions, results, measured)
        self.policy.learn(feedback)

    def can_restate(self, step: int) -> bool:
        """Tell whether a step is still remembered."""
        return self._restatements is None or self._restatements.holds(step)

    def restate(self, step: int, conversions: np.ndarray, value: np.ndarray) -> None:
        """Take new totals to date for a step that was told, with conversions dated by their click. NaN is no news."""
        if self._restatements is None:
            return
        revision = self._restatements.revise(step, self._totals(conversions, value))
        if revision is None:
            return
        restatement = Restatement(*revision)
        if not self.policy.restate(self.epoch(step), restatement):
            self._restatements.state.unlearned[...] += restatement.after - restatement.before

    def _totals(self, conversions: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Stack conversions and results."""
        return np.array([conversions, value if self.batch.campaign.kpi == "value" else conversions])

    def _own_state(self) -> Arrays:
        averages = {} if self._averages is None else self._averages._asdict()
        return {**self.balance._asdict(), **self.previous._asdict(), **averages, "reports": self._awaited_reports}

    def save(self) -> Arrays:
        """Return all that has changed since the start, as the arrays themselves."""
        late = self._restatements.save() if self._restatements else {}
        return nest(own=self._own_state(), limits=self.limits.save(), policy=self.policy.save(), late=late)

    def restore(self, saved: Arrays) -> None:
        """Go on from what `save` gave."""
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
    """Count a new plan's budgets as awaited."""
    for row in range(budgets.shape[0]):
        planned = 0.0
        for i in range(budgets.shape[1]):
            planned += budgets[row, i]
        balance.awaited[row] += planned
        _update_left(balance, budget, row)


@in_place
def _settle(balance: Balance, budget: np.ndarray, budgets: np.ndarray, spend: np.ndarray) -> None:
    """Replace awaited budgets by their spend. A budget whose spend is NaN counts as lost."""
    for row in range(budgets.shape[0]):
        planned = 0.0
        spent = 0.0
        lost = 0.0
        for i in range(budgets.shape[1]):
            planned += budgets[row, i]
            is_lost = np.isnan(spend[row, i])
            lost += budgets[row, i] if is_lost else 0.0
            spent += 0.0 if is_lost else spend[row, i]
        balance.awaited[row] = max(balance.awaited[row] - planned, 0.0)
        balance.spent[row] += spent
        balance.lost[row] += lost
        _update_left(balance, budget, row)
