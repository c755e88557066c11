"""Users' own algorithms: plain classes that handle one campaign in one-dimensional NumPy arrays.

A class is built as `Class(campaign, **settings)`. It has one of `pace`, `split`, `bid` and `plan`, which take a
`Step`, and it may have `learn`, which takes an `Outcome`. An adapter makes it a rule for a whole batch.

Stored pickles name the classes here and their attributes, the private ones too.
"""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np

from skott_ray.algorithms.answers import InvalidAnswerError, check_amounts, reporting_errors
from skott_ray.algorithms.packing import Packed
from skott_ray.algorithms.rules import Batch, BidRule, BudgetRule, Feedback, PacingRule, Policy, Rule, Situation
from skott_ray.campaign import Plan
from skott_ray.errors import InputError
from skott_ray.support.kernels.randomness import Purpose, stream
from skott_ray.support.state import Arrays

_MAX_TOTAL_BUDGET = 1e300  # so that adding up a plan's budgets cannot overflow


@dataclass(frozen=True)
class Step:
    """What your own algorithm is told when it must decide. Arrays have a value for each media object.

    With day parting, the money is that of the learner's own hour of the day.

    Attributes:
        hour: The epoch's first hour, counted from the campaign's start.
        target: The spend profile's money for this epoch.
        due: The spend profile's money for the earlier epochs.
        spent: The spend that has been reported so far.
        left: The most that can still be planned.
        budgets: The previous plan's budgets, or zeros before the first.
        bids: The previous plan's bids, or the initial bids before the first.

    Examples:
        >>> import skott_ray as sr
        >>> class SpendHalf:
        ...     def pace(self, step):
        ...         return step.target / 2
        >>> campaign = sr.Campaign(budget=240, hours=24, media_objects=2, initial_bid=2)
        >>> sr.Optimizer(campaign, SpendHalf).ask().budgets.round(2).tolist()
        [2.5, 2.5]
    """

    hour: int
    target: float
    due: float
    spent: float
    left: float
    budgets: np.ndarray
    bids: np.ndarray
    _key: np.uint64

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator that is seeded by repetition and hour, so that results repeat on any number of actors."""
        return np.random.default_rng(int(stream(self._key, self.hour, Purpose.ALGORITHM.value)))


@dataclass(frozen=True)
class Outcome:
    """A past epoch's plan and report, for your own algorithm's `learn`. Arrays have a value for each media object.

    Attributes:
        hour: The epoch's first hour, counted from the campaign's start.
        budgets: The plan's budgets.
        bids: The plan's bids.
        impressions: The impressions that were bought.
        clicks: Their clicks.
        spend: Their cost, fees included.
        conversions: The conversions, with any that were restated since the last report.
        results: The clicks, conversions or value: whichever is the campaign's KPI.
        measured: False where the report had a gap. The figures are then estimates; or, if there was nothing to
            estimate from, they and the budget are 0.

    Examples:
        >>> import skott_ray as sr
        >>> class FollowResults:
        ...     def __init__(self, campaign):
        ...         self.weights = [1.0] * campaign.size
        ...     def learn(self, outcome):
        ...         self.weights = self.weights + outcome.results
        ...     def split(self, step):
        ...         return self.weights
        >>> campaign = sr.Campaign(budget=200, hours=48, media_objects=2, initial_bid=2, decisions="daily")
        >>> optimizer = sr.Optimizer(campaign, FollowResults)
        >>> optimizer.tell(impressions=[9000, 9000], clicks=[2, 6], spend=optimizer.ask().budgets)
        >>> optimizer.ask().budgets.round(2).tolist()
        [30.0, 70.0]
    """

    hour: int
    budgets: np.ndarray
    bids: np.ndarray
    impressions: np.ndarray
    clicks: np.ndarray
    spend: np.ndarray
    conversions: np.ndarray
    results: np.ndarray
    measured: np.ndarray


_OUTCOME_ARRAYS = [field.name for field in fields(Outcome) if field.name != "hour"]


class _Adapter(Rule):
    """Runs one instance of the user's class for each row."""

    def __init__(self, batch: Batch, settings: tuple[Packed, dict[str, Any]]) -> None:
        super().__init__(batch, settings)
        self.packed, arguments = settings
        cls: Any = self.packed.cls
        self.instances = []
        for row in range(batch.rows):
            with reporting_errors(self.packed.cls, "__init__", row, int(batch.partitions[row])):
                self.instances.append(cls(batch.campaign, **arguments) if _takes_arguments(cls) else cls())

    def _steps(self, situation: Situation) -> Iterator[tuple[int, Step]]:
        """Yield each row that has money to plan, with its `Step`."""
        epoch = situation.epoch
        for row in np.flatnonzero(epoch.target > 0).tolist():
            step = Step(
                hour=int(epoch.hour[row]),
                target=float(epoch.target[row]),
                due=float(epoch.due[row]),
                spent=float(situation.balance.spent[row]),
                left=float(situation.balance.left[row]),
                budgets=situation.previous.budgets[row].copy(),
                bids=situation.previous.bids[row].copy(),
                _key=self.batch.keys[row],
            )
            yield row, step

    def learn(self, feedback: Feedback) -> None:
        if not hasattr(self.packed.cls, "learn"):
            return
        for row in np.flatnonzero(feedback.epoch.target > 0).tolist():
            hour = int(feedback.epoch.hour[row])
            arrays = {name: getattr(feedback, name)[row].copy() for name in _OUTCOME_ARRAYS}
            with reporting_errors(self.packed.cls, "learn", row, hour):
                self.instances[row].learn(Outcome(hour=hour, **arrays))

    def save(self) -> Arrays:
        return {"pickle": np.frombuffer(self.packed.dumps(self.instances), np.uint8)}

    def restore(self, saved: Arrays) -> None:
        self.instances = cloudpickle.loads(saved["pickle"].tobytes())


class _Pacing(_Adapter, PacingRule):
    """The adapter for a class with `pace`."""

    def total(self, situation: Situation) -> np.ndarray:
        total = self.batch.per_row()
        for row, step in self._steps(situation):
            with reporting_errors(self.packed.cls, "pace", row, step.hour):
                total[row] = check_amounts(self.instances[row].pace(step), "totals", None)
        return total


class _Budgets(_Adapter, BudgetRule):
    """The adapter for a class with `split`."""

    def budgets(self, situation: Situation, total: np.ndarray) -> np.ndarray:
        budgets = self.batch.per_object()
        for row, step in self._steps(situation):
            with reporting_errors(self.packed.cls, "split", row, step.hour):
                weights = check_amounts(self.instances[row].split(step), "weights", self.batch.campaign)
                if not weights.any():
                    raise InvalidAnswerError("weights that are all 0; at least one must be positive")
            weights /= weights.max()  # so that their sum cannot overflow
            budgets[row] = total[row] * weights / weights.sum()
        return budgets


class _Bids(_Adapter, BidRule):
    """The adapter for a class with `bid`."""

    def bids(self, situation: Situation) -> np.ndarray:
        bids = situation.previous.bids.copy()
        for row, step in self._steps(situation):
            with reporting_errors(self.packed.cls, "bid", row, step.hour):
                bids[row] = check_amounts(self.instances[row].bid(step), "bids", self.batch.campaign)
        return bids


class _Whole(_Adapter, Policy):
    """The adapter for a class with `plan`."""

    def plan(self, situation: Situation) -> Plan:
        plan = Plan(self.batch.per_object(), situation.previous.bids.copy())
        max_budget = _MAX_TOTAL_BUDGET / self.batch.campaign.size
        for row, step in self._steps(situation):
            with reporting_errors(self.packed.cls, "plan", row, step.hour):
                answer = self.instances[row].plan(step)
                if not isinstance(answer, tuple | list) or len(answer) != 2:
                    raise InvalidAnswerError(f"{answer!r:.60}; it must give a pair, (budgets, bids)")
                budgets, bids = answer
                plan.budgets[row] = np.minimum(check_amounts(budgets, "budgets", self.batch.campaign), max_budget)
                plan.bids[row] = check_amounts(bids, "bids", self.batch.campaign)
        return plan


_ADAPTERS: dict[str, type[Rule]] = {"pace": _Pacing, "split": _Budgets, "bid": _Bids, "plan": _Whole}


def _takes_arguments(cls: Any) -> bool:
    return bool(inspect.signature(cls).parameters)


def adapter_for(cls: type, settings: Mapping[str, Any]) -> type[Rule]:
    """Return the rule that runs a user's class.

    Raises InputError unless the class has exactly one method that decides, and can be built with these settings.
    """
    methods = [method for method in _ADAPTERS if callable(getattr(cls, method, None))]
    if len(methods) != 1:
        has = " and ".join(methods) or "none"
        raise InputError(f"{cls.__name__} must have exactly one of the methods {', '.join(_ADAPTERS)}; it has {has}")
    in_place_of_campaign = [None] if _takes_arguments(cls) else []
    try:
        inspect.signature(cls).bind(*in_place_of_campaign, **settings)
    except TypeError as error:
        raise InputError(f"{cls.__name__} cannot be built as {cls.__name__}(campaign, **settings): {error}") from None
    return _ADAPTERS[methods[0]]
