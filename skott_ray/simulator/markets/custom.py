"""A user's own market: one small class, of which each campaign gets an instance."""

import inspect
from collections.abc import Mapping
from numbers import Real
from typing import Any

import cloudpickle
import numpy as np

from skott_ray.algorithms.answers import InvalidAnswerError, check_amounts, reporting_errors
from skott_ray.algorithms.metrics import collect_metrics
from skott_ray.campaign import Delivery, Plan
from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.markets.base import BaseMarket
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.markets.settings import MarketClass
from skott_ray.support.settings import LARGEST_NUMBER
from skott_ray.support.state import Arrays

_ALWAYS_NEEDED = ("impressions", "clicks", "spend")
_ROUNDING_MARGIN = 1 + 1e-9


def check_market_class(cls: type, settings: Mapping[str, Any]) -> None:
    """Raise `InputError` unless a class has `deliver`, and can be built with these settings."""
    if not callable(getattr(cls, "deliver", None)):
        raise InputError(f"{cls.__name__} is no market; give it the method deliver(hour, budgets, bids)")
    try:
        inspect.signature(cls).bind(None, None, **settings)
    except TypeError as error:
        call = f"{cls.__name__}(campaign, rng, **settings)"
        raise InputError(f"{cls.__name__} cannot be built as {call}: {error}") from None


class CustomMarket(BaseMarket):
    """Runs an instance of the user's class for each row, and checks all that it answers."""

    def __init__(self, model: MarketModel, keys: np.ndarray, market_class: MarketClass) -> None:
        super().__init__(model, keys)
        self._packed = market_class.packed
        self._cls: Any = market_class.packed.cls
        self._needed = dict.fromkeys([*_ALWAYS_NEEDED, model.campaign.kpi])
        self._instances = []
        for row, key in enumerate(keys.tolist()):
            with reporting_errors(self._cls, "__init__", row, 0):
                rng = np.random.default_rng(key)
                self._instances.append(self._cls(model.campaign, rng, **market_class.copy_settings()))

    def deliver(self, hours: np.ndarray, plan: Plan) -> Delivery:
        figures = np.empty((len(Delivery._fields), *plan.budgets.shape))
        for row, (instance, hour) in enumerate(zip(self._instances, hours.tolist(), strict=True)):
            with reporting_errors(self._cls, "deliver", row, hour):
                answer = instance.deliver(hour, plan.budgets[row].copy(), plan.bids[row].copy())
                figures[:, row] = self._check_delivery(answer, plan.budgets[row])
        return Delivery(*figures)

    def _check_delivery(self, answer: Any, budgets: np.ndarray) -> Delivery:
        """Return an answer as a delivery, or raise `InvalidAnswerError` if no market could have given it."""
        campaign = self.model.campaign
        if not isinstance(answer, Mapping):
            raise InvalidAnswerError(f"{answer!r:.60}; it must give a dict with {', '.join(self._needed)}")
        for key in answer:
            if key not in Delivery._fields:
                raise InvalidAnswerError(f"the unknown key {key!r}; {suggestion(str(key), Delivery._fields)}")
        for key in self._needed:
            if key not in answer:
                raise InvalidAnswerError(f"no {key!r}; it must give {', '.join(self._needed)}")
        figures = {key: check_amounts(values, f"amounts of {key}", campaign) for key, values in answer.items()}
        delivery = Delivery(*(figures.get(key, self._zeros[0]) for key in Delivery._fields))

        limits = {
            "a spend of {:g}, past the budget of {:g}": (delivery.spend, budgets),
            "{:g} clicks on {:g} impressions": (delivery.clicks, delivery.impressions),
            "an amount of {:g}, past the limit of {:g}": (np.max(delivery, axis=0), self._zeros[0] + LARGEST_NUMBER),
        }
        for problem, (amounts, limit) in limits.items():
            is_over = amounts > limit * _ROUNDING_MARGIN
            if is_over.any():
                i = is_over.argmax()
                raise InvalidAnswerError(
                    f"{problem.format(amounts[i], limit[i])} (media object {campaign.names()[i]!r})"
                )
        return delivery._replace(spend=np.minimum(delivery.spend, budgets))

    def summarize(self) -> Arrays:
        """Return each instance's `ceiling()`, or NaN where it has none."""
        ceilings = np.full(len(self._instances), np.nan)
        if not callable(getattr(self._cls, "ceiling", None)):
            return {"ceiling": ceilings}
        for row, instance in enumerate(self._instances):
            with reporting_errors(self._cls, "ceiling", row, self.model.campaign.hours):
                ceiling = instance.ceiling()
                if ceiling is not None and not (isinstance(ceiling, Real) and 0 <= float(ceiling) < np.inf):
                    raise InvalidAnswerError(f"{ceiling!r:.60}; it must give one finite number, at least 0, or None")
                ceilings[row] = ceiling
        return {"ceiling": ceilings}

    def metrics(self) -> Arrays:
        return collect_metrics(self._instances, len(self._instances), self.model.campaign.hours)

    def save(self) -> Arrays:
        return {"pickle": np.frombuffer(self._packed.dumps(self._instances), np.uint8)}

    def restore(self, saved: Arrays) -> None:
        self._instances = cloudpickle.loads(saved["pickle"].tobytes())
