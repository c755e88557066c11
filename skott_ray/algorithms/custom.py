"""Users' own algorithms: plain classes that handle one campaign in one-dimensional NumPy arrays.

A class is built as `Class(campaign, **settings)`. It has one of `pace`, `split`, `bid` and `plan`, which take a
`Step`. It may have `learn`, which takes an `Outcome`, and `metrics`. An adapter makes it a rule for a whole batch.

A class with `vectorized = True` is built as `Class(campaign, rows, **settings)`, and handles the whole batch at once.

Stored pickles name the classes here and their attributes, the private ones too.
"""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypeVar, cast

import cloudpickle
import numpy as np

from skott_ray.algorithms.answers import InvalidAnswerError, check_amounts, check_shape, reporting_errors
from skott_ray.algorithms.metrics import collect_metrics
from skott_ray.algorithms.packing import Packed
from skott_ray.algorithms.row_generators import RowGenerators
from skott_ray.algorithms.rules import Batch, BidRule, BudgetRule, Feedback, PacingRule, Policy, Rule, Situation
from skott_ray.campaign import Plan
from skott_ray.errors import InputError
from skott_ray.support.kernels.randomness import Purpose, stream
from skott_ray.support.state import Arrays

_MAX_TOTAL_BUDGET = 1e300  # so that adding up a plan's budgets cannot overflow


@dataclass(frozen=True)
class Step:
    """What your own algorithm is told when it must decide. Arrays have a value for each media object.

    With day parting, the money is that of the learner's own hour of the day. For a vectorized class, every attribute
    has a leading axis of rows.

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
        if np.ndim(self._key):
            generators = map(_generator, np.asarray(self._key), np.asarray(self.hour))
            return cast(np.random.Generator, RowGenerators(list(generators)))
        return _generator(self._key, self.hour)


def _generator(key: np.uint64, hour: int) -> np.random.Generator:
    return np.random.default_rng(int(stream(key, hour, Purpose.ALGORITHM.value)))


@dataclass(frozen=True)
class Outcome:
    """A past epoch's plan and report, for your own algorithm's `learn`. Arrays have a value for each media object.

    For a vectorized class, every attribute has a leading axis of rows.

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


Record = TypeVar("Record", Step, Outcome)


def _split_rows(kind: type[Record], columns: dict[str, np.ndarray], rows: np.ndarray) -> Iterator[tuple[int, Record]]:
    """Yield each of these rows with its own record, whose numbers are Python's and whose arrays are new."""
    chosen = [values[rows] for values in columns.values()]
    cells = [values.tolist() if values.ndim == 1 and values.dtype != np.uint64 else values for values in chosen]
    for row, values in zip(rows.tolist(), zip(*cells, strict=True), strict=True):
        # A frozen dataclass's own constructor would take longer than most users' rules do.
        record = object.__new__(kind)
        record.__dict__.update(zip(columns, values, strict=False))
        yield row, record


def _whole_batch(kind: type[Record], columns: dict[str, np.ndarray]) -> Record:
    copies: dict[str, Any] = {name: values.copy() for name, values in columns.items()}
    return kind(**copies)


class _Adapter(Rule):
    """Runs one instance of the user's class for each row, or one for all rows if it is vectorized."""

    def __init__(self, batch: Batch, settings: tuple[Packed, dict[str, Any]]) -> None:
        super().__init__(batch, settings)
        self.packed, arguments = settings
        cls: Any = self.packed.cls
        self.is_vectorized = _is_vectorized(cls)
        leading = (batch.campaign, batch.rows)[: _count_leading_arguments(cls)]
        self.instances = []
        for row in range(1 if self.is_vectorized else batch.rows):
            with reporting_errors(cls, "__init__", row, int(batch.partitions[row])):
                self.instances.append(cls(*leading, **arguments))

    def _ask(self, method: str, situation: Situation, **answers: np.ndarray) -> None:
        """Call the class's method, and put what it gives into `answers`, in the rows that have money to plan."""
        epoch = situation.epoch
        columns = {
            "hour": epoch.hour,
            "target": epoch.target,
            "due": epoch.due,
            "spent": situation.balance.spent,
            "left": situation.balance.left,
            "budgets": situation.previous.budgets,
            "bids": situation.previous.bids,
            "_key": self.batch.keys,
        }
        if self.is_vectorized:
            self._ask_once(method, columns, answers)
        else:
            self._ask_each_row(method, columns, answers)
        for what, values in answers.items():
            if not (values.min() >= 0 and values.max() < np.inf):
                is_valid = (values >= 0) & (values < np.inf)
                row = int(is_valid.reshape(len(values), -1).all(axis=1).argmin())
                with reporting_errors(self.packed.cls, method, row, int(epoch.hour[row])):
                    check_amounts(values[row], what, self.batch.campaign if values.ndim > 1 else None)

    def _ask_each_row(self, method: str, columns: dict[str, np.ndarray], answers: dict[str, np.ndarray]) -> None:
        names = list(answers)
        arrays = list(answers.values())
        shape = arrays[0].shape[1:]
        for row, step in _split_rows(Step, columns, np.flatnonzero(columns["target"] > 0)):
            try:
                answer = getattr(self.instances[row], method)(step)
                if len(arrays) == 1:
                    arrays[0][row] = check_shape(answer, names[0], shape)
                else:
                    for what, array, part in zip(names, arrays, _as_pair(answer), strict=True):
                        array[row] = check_shape(part, what, shape)
            except (Exception, SystemExit):
                with reporting_errors(self.packed.cls, method, row, step.hour):  # too slow to enter for every row
                    raise

    def _ask_once(self, method: str, columns: dict[str, np.ndarray], answers: dict[str, np.ndarray]) -> None:
        """Ask even if no row has money, or a row's results would depend on which others share its batch."""
        has_money = columns["target"] > 0
        with reporting_errors(self.packed.cls, method, 0, int(columns["hour"][0])):
            answer = getattr(self.instances[0], method)(_whole_batch(Step, columns))
            parts = [answer] if len(answers) == 1 else _as_pair(answer)
            for (what, array), part in zip(answers.items(), parts, strict=True):
                values = check_shape(part, what, array.shape, has_rows=True)
                np.copyto(array, values, where=has_money.reshape(-1, *[1] * (array.ndim - 1)))

    def learn(self, feedback: Feedback) -> None:
        cls = self.packed.cls
        if not hasattr(cls, "learn"):
            return
        epoch = feedback.epoch
        columns = {"hour": epoch.hour} | {name: getattr(feedback, name) for name in _OUTCOME_ARRAYS}
        if self.is_vectorized:
            columns["measured"] = feedback.measured & (epoch.target > 0)[:, None]
            with reporting_errors(cls, "learn", 0, int(epoch.hour[0])):
                self.instances[0].learn(_whole_batch(Outcome, columns))
            return
        for row, outcome in _split_rows(Outcome, columns, np.flatnonzero(epoch.target > 0)):
            try:
                self.instances[row].learn(outcome)
            except (Exception, SystemExit):
                with reporting_errors(cls, "learn", row, outcome.hour):
                    raise

    def metrics(self) -> Arrays:
        batch = self.batch
        return collect_metrics(self.instances, batch.rows, batch.campaign.hours, is_vectorized=self.is_vectorized)

    def save(self) -> Arrays:
        return {"pickle": np.frombuffer(self.packed.dumps(self.instances), np.uint8)}

    def restore(self, saved: Arrays) -> None:
        self.instances = cloudpickle.loads(saved["pickle"].tobytes())


class _Pacing(_Adapter, PacingRule):
    """The adapter for a class with `pace`."""

    def total(self, situation: Situation) -> np.ndarray:
        total = self.batch.per_row()
        self._ask("pace", situation, totals=total)
        return total


class _Budgets(_Adapter, BudgetRule):
    """The adapter for a class with `split`."""

    def budgets(self, situation: Situation, total: np.ndarray) -> np.ndarray:
        weights = self.batch.per_object(1.0)
        self._ask("split", situation, weights=weights)
        largest = weights.max(axis=1, keepdims=True)
        if not largest.all():
            row = int(largest.argmin())
            with reporting_errors(self.packed.cls, "split", row, int(situation.epoch.hour[row])):
                raise InvalidAnswerError("weights that are all 0; at least one must be positive")
        weights /= largest  # so that their sum cannot overflow
        money = np.where(situation.epoch.target > 0, total, 0.0)
        return money[:, None] * weights / weights.sum(axis=1, keepdims=True)


class _Bids(_Adapter, BidRule):
    """The adapter for a class with `bid`."""

    def bids(self, situation: Situation) -> np.ndarray:
        bids = situation.previous.bids.copy()
        self._ask("bid", situation, bids=bids)
        return bids


class _Whole(_Adapter, Policy):
    """The adapter for a class with `plan`."""

    def plan(self, situation: Situation) -> Plan:
        plan = Plan(self.batch.per_object(), situation.previous.bids.copy())
        self._ask("plan", situation, budgets=plan.budgets, bids=plan.bids)
        np.minimum(plan.budgets, _MAX_TOTAL_BUDGET / self.batch.campaign.size, out=plan.budgets)
        return plan


_ADAPTERS: dict[str, type[Rule]] = {"pace": _Pacing, "split": _Budgets, "bid": _Bids, "plan": _Whole}


def _as_pair(answer: Any) -> Any:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise InvalidAnswerError(f"{answer!r:.60}; it must give a pair, (budgets, bids)")
    return answer


def _is_vectorized(cls: type) -> bool:
    return getattr(cls, "vectorized", False) is True


def _count_leading_arguments(cls: type) -> int:
    """Return how many of the campaign and the number of rows a class is built with."""
    if not inspect.signature(cls).parameters:
        return 0
    return 2 if _is_vectorized(cls) else 1


def adapter_for(cls: type, settings: Mapping[str, Any]) -> type[Rule]:
    """Return the rule that runs a user's class.

    Raises InputError unless the class has exactly one method that decides, and can be built with these settings.
    """
    methods = [method for method in _ADAPTERS if callable(getattr(cls, method, None))]
    if len(methods) != 1:
        has = " and ".join(methods) or "none"
        raise InputError(f"{cls.__name__} must have exactly one of the methods {', '.join(_ADAPTERS)}; it has {has}")
    try:
        inspect.signature(cls).bind(*[None] * _count_leading_arguments(cls), **settings)
    except TypeError as error:
        call = f"{cls.__name__}(campaign, {'rows, ' * _is_vectorized(cls)}**settings)"
        raise InputError(f"{cls.__name__} cannot be built as {call}: {error}") from None
    return _ADAPTERS[methods[0]]
