"""Users' own algorithms: plain classes that handle one campaign in one-dimensional NumPy arrays.

A class is built as `Class(campaign, **settings)`. It has one of `pace`, `split`, `bid` and `plan`, which take a
`Step`, and it may have `learn`, which takes an `Outcome`.
"""

import inspect
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from skott_ray.algorithms.packing import AlgorithmError, Packed
from skott_ray.algorithms.rules import Batch, BidRule, BudgetRule, Feedback, PacingRule, Policy, Rule, Situation
from skott_ray.campaign import Plan
from skott_ray.errors import InputError
from skott_ray.support.kernels.randomness import Purpose, stream
from skott_ray.support.state import Arrays


@dataclass(frozen=True)
class Step:
    """What a user's class is told when it must decide. Arrays have a value for each media object."""

    hour: int  # since the campaign's start
    target: float  # the spend profile's money for this epoch
    due: float  # the profile's money for the earlier epochs
    spent: float  # as reported so far
    left: float  # the most that can still be planned
    budgets: np.ndarray  # the previous plan's; zeros before the first
    bids: np.ndarray
    _key: np.uint64

    @cached_property
    def rng(self) -> np.random.Generator:
        """Seeded by repetition and hour, so that results repeat on any number of actors."""
        return np.random.default_rng(int(stream(self._key, self.hour, Purpose.ALGORITHM.value)))


@dataclass(frozen=True)
class Outcome:
    """A past epoch's plan and report. Where `measured` is false, the report had a gap and these are estimates."""

    hour: int
    budgets: np.ndarray
    bids: np.ndarray
    impressions: np.ndarray
    clicks: np.ndarray
    spend: np.ndarray
    conversions: np.ndarray
    results: np.ndarray  # in the campaign's KPI
    measured: np.ndarray


class _Adapter(Rule):
    """Runs one instance of the user's class for each row."""

    def __init__(self, batch: Batch, settings: tuple[Packed, dict[str, Any]]) -> None:
        super().__init__(batch, settings)
        self.packed, arguments = settings
        cls: Any = self.packed.cls
        self.instances = []
        for row in range(batch.rows):
            with self._blame("__init__", row, int(batch.partitions[row])):
                self.instances.append(cls(batch.campaign, **arguments) if _takes_arguments(cls) else cls())

    @contextmanager
    def _blame(self, method: str, row: int, hour: int) -> Iterator[None]:
        where = f"{self.packed.cls.__name__}.{method} at hour {hour}"
        try:
            yield
        except _InvalidPlanError as error:
            raise AlgorithmError(f"{where} gave {error}", row) from None
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"{Path(frame.filename).name}, line {frame.lineno}"
            raise AlgorithmError(f"{where} raised {type(error).__name__}: {error} ({place})", row) from error

    def _steps(self, situation: Situation) -> Iterator[tuple[int, Any, Step]]:
        epoch, balance, previous = situation.epoch, situation.balance, situation.previous
        for row in np.flatnonzero(epoch.target > 0).tolist():
            target, due, spent, left = (
                float(each[row]) for each in (epoch.target, epoch.due, balance.spent, balance.left)
            )
            money, arrays = (target, due, spent, left), (previous.budgets[row].copy(), previous.bids[row].copy())
            yield row, self.instances[row], Step(int(epoch.hour[row]), *money, *arrays, self.batch.keys[row])

    def _checked(self, answer: Any, what: str, per_object: bool = True) -> np.ndarray:
        shape = (self.batch.campaign.size,) if per_object else ()
        try:
            values = np.asarray(answer)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "fiub":
            raise _InvalidPlanError(f"{what} that are not numbers: {answer!r:.60}")
        if values.shape != shape:
            needed = f"one for each media object, shape {shape}" if per_object else "a single number"
            raise _InvalidPlanError(f"{what} of the wrong shape, {values.shape}; it must give {needed}")
        for fault, wrong in (("NaN", np.isnan(values)), ("infinite", np.isinf(values)), ("negative", values < 0)):
            if wrong.any():
                whose = f" (media object {self.batch.campaign.names()[wrong.argmax()]!r})" if per_object else ""
                raise _InvalidPlanError(f"{fault} {what}{whose}; they must be finite and at least 0")
        return values.astype(float)

    def learn(self, feedback: Feedback) -> None:
        if hasattr(self.packed.cls, "learn"):
            for row in np.flatnonzero(feedback.epoch.target > 0).tolist():
                hour = int(feedback.epoch.hour[row])
                with self._blame("learn", row, hour):
                    self.instances[row].learn(Outcome(hour, *(values[row].copy() for values in feedback[1:])))

    def save(self) -> Arrays:
        return {"pickle": np.frombuffer(self.packed.dumps(self.instances), np.uint8)}

    def restore(self, saved: Arrays) -> None:
        self.instances = cloudpickle.loads(saved["pickle"].tobytes())


class _InvalidPlanError(Exception):
    pass


class _Pacing(_Adapter, PacingRule):
    def total(self, situation: Situation) -> np.ndarray:
        total = self.batch.per_row()
        for row, instance, step in self._steps(situation):
            with self._blame("pace", row, step.hour):
                total[row] = self._checked(instance.pace(step), "totals", per_object=False)
        return total


class _Budgets(_Adapter, BudgetRule):
    def budgets(self, situation: Situation, total: np.ndarray) -> np.ndarray:
        budgets = self.batch.per_object()
        for row, instance, step in self._steps(situation):
            with self._blame("split", row, step.hour):
                weights = self._checked(instance.split(step), "weights")
                if not weights.any():
                    raise _InvalidPlanError("weights that are all 0; at least one must be positive")
            weights /= weights.max()
            budgets[row] = total[row] * weights / weights.sum()
        return budgets


class _Bids(_Adapter, BidRule):
    def bids(self, situation: Situation) -> np.ndarray:
        bids = situation.previous.bids.copy()
        for row, instance, step in self._steps(situation):
            with self._blame("bid", row, step.hour):
                bids[row] = self._checked(instance.bid(step), "bids")
        return bids


class _Whole(_Adapter, Policy):
    def plan(self, situation: Situation) -> Plan:
        plan = Plan(self.batch.per_object(), situation.previous.bids.copy())
        for row, instance, step in self._steps(situation):
            with self._blame("plan", row, step.hour):
                answer = instance.plan(step)
                if not isinstance(answer, tuple | list) or len(answer) != 2:
                    raise _InvalidPlanError(f"{answer!r:.60}; it must give a pair, (budgets, bids)")
                plan.budgets[row] = np.minimum(self._checked(answer[0], "budgets"), 1e300 / plan.budgets.shape[1])
                plan.bids[row] = self._checked(answer[1], "bids")
        return plan


_ADAPTERS: dict[str, type[Rule]] = {"pace": _Pacing, "split": _Budgets, "bid": _Bids, "plan": _Whole}


def _takes_arguments(cls: Any) -> bool:
    return bool(inspect.signature(cls).parameters)


def adapter_for(cls: type, settings: Mapping[str, Any]) -> type[Rule]:
    """The rule that runs this class, once it is clear that it can."""
    methods = [method for method in _ADAPTERS if callable(getattr(cls, method, None))]
    if len(methods) != 1:
        has = " and ".join(methods) or "none"
        raise InputError(f"{cls.__name__} must have exactly one of the methods {', '.join(_ADAPTERS)}; it has {has}")
    try:
        inspect.signature(cls).bind(*[None] * _takes_arguments(cls), **settings)
    except TypeError as error:
        raise InputError(f"{cls.__name__} cannot be built as {cls.__name__}(campaign, **settings): {error}") from None
    return _ADAPTERS[methods[0]]
