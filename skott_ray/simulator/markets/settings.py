"""What a spec says about its market: the `[market]` table, and the files and the class that it names."""

import copy
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from skott_ray.algorithms.packing import Packed
from skott_ray.campaign import CONVERSION_WINDOW, Campaign, object_positions
from skott_ray.simulator.markets.auctions.log import AuctionLog
from skott_ray.simulator.markets.prices import Histograms
from skott_ray.support.settings import Entry, Fraction, Name, NonNegative, Positive, Section, Whole

FILE_KEYS = ("objects", "prices", "traffic", "log")  # the keys of `MarketSettings` that name files

MAX_INVENTORY = 1e12
MAX_CHANGES = 1000
MAX_REPORT_DELAY = 168
MAX_SLOTS = 10
MAX_AUCTION_OBJECTS = 100_000  # in a market that holds one auction at a time
MIN_ELASTICITY = 0.05
MAX_ELASTICITY = 0.95


def _to_range(value: Any) -> Any:
    """Return `[low, high]` for a range, or for a single number, which is both."""
    if not isinstance(value, list):
        return [value, value]
    if len(value) != 2:
        raise ValueError("must be a number or a range, [low, high]")
    return value


def _check_range_order(bounds: tuple[float, float]) -> tuple[float, float]:
    low, high = bounds
    if low > high:
        raise ValueError("is in the wrong order; write [low, high]")
    return bounds


def _cycle_validator(length: int) -> PlainValidator:
    """Return the validator of a cycle, which is either the amplitude of a cosine or a list of `length` weights."""

    def is_weight(value: Any) -> bool:
        return type(value) in (int, float) and 0 <= value < 1e15

    def validate(value: Any) -> float | tuple[float, ...]:
        if is_weight(value) and value <= 1:
            return float(value)
        if isinstance(value, list) and len(value) == length and all(map(is_weight, value)) and any(value):
            return tuple(map(float, value))
        raise ValueError(f"must be a swing from 0 to 1, or {length} weights, none negative and not all 0")

    return PlainValidator(validate)


Inventory = Annotated[NonNegative, Field(le=MAX_INVENTORY)]
Spread = Annotated[NonNegative, Field(le=3)]
Elasticity = Annotated[Positive, Field(ge=MIN_ELASTICITY, le=MAX_ELASTICITY)]
Factor = Annotated[NonNegative, Field(le=1000)]

_AS_RANGE = BeforeValidator(_to_range)
_IN_ORDER = AfterValidator(_check_range_order)
RateRange = Annotated[tuple[Fraction, Fraction], _AS_RANGE, _IN_ORDER]
AmountRange = Annotated[tuple[Positive, Positive], _AS_RANGE, _IN_ORDER]
InventoryRange = Annotated[tuple[Inventory, Inventory], _AS_RANGE, _IN_ORDER]
DayCycle = Annotated[float | tuple[float, ...], _cycle_validator(24)]
WeekCycle = Annotated[float | tuple[float, ...], _cycle_validator(7)]


class Change(Entry):
    """A shock, outage, start or stop: factors on some media objects' CTR, inventory or prices for a span of hours."""

    hour: Whole = Field(default=0, description="The first hour that it holds; the campaign's first is 0.")
    until: Whole | None = Field(default=None, description="The first hour that it no longer holds; never if left out.")
    media_objects: tuple[Name, ...] = Field(default=(), description="Only these objects.")
    dsp: Name | None = Field(default=None, description="Only this DSP's objects.")
    share: Fraction = Field(
        default=1.0, description="The chance that it strikes each object, drawn in each repetition."
    )
    ctr: Factor = Field(default=1.0, description="Multiplies the CTR.")
    inventory: Factor = Field(
        default=1.0, description="Multiplies the inventory; 0 is an outage, a late start or a stop."
    )
    price: Annotated[Factor, Field(gt=0)] = Field(default=1.0, description="Multiplies every price.")


class KnownObject(Entry):
    """A media object's true values, in place of draws from the ranges."""

    ctr: Fraction | None = Field(default=None, description="Clicks per impression.")
    inventory: Inventory | None = Field(default=None, description="Auctions in an average hour.")
    median_price: Positive | None = Field(default=None, description="The bid that wins half of them.")
    conversion_rate: Fraction | None = Field(default=None, description="Conversions per click.")
    conversion_value: NonNegative | None = Field(default=None, description="The worth of a conversion.")
    usual_spend: Positive | None = Field(
        default=None, description="A response curve in place of auctions: an average day's spend, fees included."
    )
    clicks_at_usual: NonNegative | None = Field(default=None, description="The clicks that the usual spend buys.")
    elasticity: Elasticity | None = Field(default=None, description="Clicks grow as spend to this power.")
    elasticity_sd: Fraction | None = Field(
        default=None, description="Its standard deviation, to draw it in each repetition. None if left out."
    )
    greatest_spend: Positive | None = Field(
        default=None, description="The most that an average day can absorb. No limit if left out."
    )
    target_cost: Positive | None = Field(
        default=None, description="A target CPA or the like: the platform spends only while a result costs no more."
    )


class MarketSettings(Section):
    """The `[market]` table of a spec.

    A range is drawn from uniformly, once for each repetition and media object. A single number is used as it is.
    """

    ctr: RateRange = Field(default=(0.00015, 0.00135), description="Clicks per impression.")
    inventory: InventoryRange = Field(default=(300.0, 40000.0), description="Auctions in an average hour.")
    median_price: AmountRange = Field(default=(0.1, 1.4), description="The bid that wins half of the auctions.")
    conversion_rate: RateRange | None = Field(
        default=None, description="Conversions per click. Left out, there are none."
    )
    conversion_value: AmountRange = Field(default=(1.0, 1.0), description="The worth of a conversion.")
    objects: str | None = Field(default=None, description="A file of media objects and their true values.")
    known: dict[Name, KnownObject] = Field(default={}, description="True values by name, as in the `objects` file.")
    prices: str | None = Field(default=None, description="A file of price histograms, in place of the curve.")
    traffic: str | None = Field(
        default=None, description="A file of traffic by weekday and hour, and perhaps media object."
    )
    price_curve: Literal["paper", "log-normal"] = Field(default="paper", description='"paper" or "log-normal".')
    price_spread: Annotated[Spread, Field(ge=0.05)] = Field(
        default=0.8, description="Standard deviation of log-normal prices."
    )
    price_floor: Annotated[NonNegative, Field(le=10)] = Field(
        default=0.0, description="The reserve price over the median."
    )
    ctr_price_slope: Fraction = Field(
        default=0.0, description="The most expensive auctions' CTR is up by this, the cheapest's down."
    )
    daily_cycle: DayCycle = Field(default=0.0, description="Traffic's day-night swing, or 24 weights from midnight.")
    weekly_cycle: WeekCycle = Field(default=0.0, description="Traffic's weekly swing, or 7 weights from Monday.")
    price_cycle: DayCycle = Field(default=0.0, description="The day-night swing of prices, or 24 weights.")
    ctr_cycle: DayCycle = Field(default=0.0, description="The day-night swing of CTR, or 24 weights.")
    volume_noise: Spread = Field(default=0.0, description="Standard deviation of log inventory, by object and hour.")
    price_noise: Spread = Field(default=0.0, description="Standard deviation of log prices, by object and hour.")
    ctr_drift: Spread = Field(default=0.0, description="Standard deviation of each object's slowly wandering log CTR.")
    drift_hours: Annotated[Whole, Field(ge=1)] = Field(
        default=168, description="How long the drift takes to forget itself."
    )
    changes: tuple[Change, ...] = Field(
        default=(), max_length=MAX_CHANGES, description="Shocks, outages, starts and stops."
    )
    report_delay: Annotated[Whole, Field(le=MAX_REPORT_DELAY)] = Field(
        default=0, description="Hours that reports are late."
    )
    lost_reports: Fraction = Field(
        default=0.0, description="The chance that an object's report of an epoch never comes."
    )
    conversion_delay: Annotated[NonNegative, Field(le=CONVERSION_WINDOW)] = Field(
        default=0.0, description="The mean days from a click to the report of its conversion."
    )
    day_multiple: Annotated[Positive, Field(ge=1, le=10)] = Field(
        default=1.0, description="A busy day may spend this many times its budget."
    )
    evened_over: Literal["month", "week"] = Field(
        default="month", description='The period in which the platform evens that out: "month" or "week".'
    )
    learning_cost: Annotated[NonNegative, Field(le=0.9)] = Field(
        default=0.0, description="The fraction of its clicks that automatic bidding loses after an edit of its budget."
    )
    learning_days: Annotated[Whole, Field(ge=1, le=90)] = Field(default=2, description="For how long it loses them.")
    log: str | None = Field(default=None, description="A file of single auctions, in place of the modelled ones.")
    replay: Literal["in-order", "resampled"] = Field(
        default="in-order", description='The log is played "in-order", or "resampled" by hour of the day.'
    )
    auctions_per_hour: Annotated[Positive, Field(le=1e9)] | None = Field(
        default=None, description="In an average hour, when resampled; the log's own rate if left out."
    )
    slots: tuple[Annotated[Fraction, Field(gt=0)], ...] = Field(
        default=(1.0,), max_length=MAX_SLOTS, description="Each slot's factor on the chance of a click, best first."
    )
    model: Name | None = Field(default=None, description='Your own market, as "module:Class".')

    def _checks(self) -> list[Callable[[], Iterator[str]]]:
        return [self._check_changes, self._check_prices, self._check_slots]

    def _check_slots(self) -> Iterator[str]:
        if not self.slots or any(upper < lower for upper, lower in itertools.pairwise(self.slots)):
            yield f"slots: must list at least one, best first, such as [1, 0.6] (got {list(self.slots)})"

    def _check_changes(self) -> Iterator[str]:
        for number, change in enumerate(self.changes, 1):
            if change.until is not None and change.until <= change.hour:
                yield f"changes[{number}].until: {change.until} must be after its hour, {change.hour}"
            if not change.model_fields_set & {"ctr", "inventory", "price"}:
                yield f"changes[{number}]: changes nothing; give it a factor for ctr, inventory or price"

    def _check_prices(self) -> Iterator[str]:
        if self.prices and self.price_curve != "paper":
            yield "price_curve: cannot be used together with the histograms of `prices`; remove one"
        min_factor = min(self.price_cycle) if isinstance(self.price_cycle, tuple) else 1 - self.price_cycle
        if min_factor <= 0:
            yield "price_cycle: must leave prices above 0 at every hour"


class MarketClass(NamedTuple):
    """A user's own market, with the settings that the spec gives it."""

    packed: Packed
    settings: dict[str, Any]

    def copy_settings(self) -> dict[str, Any]:
        """Return the settings for one instance, which may change them."""
        return copy.deepcopy(self.settings)


@dataclass(frozen=True)
class MarketData:
    """What the files and the class that a spec names hold. Arrays are in the order of the campaign's media objects.

    Attributes:
        known: From the `objects` file, an array for each key of `KnownObject` that it has. NaN is left to a draw.
        histograms: From the `prices` file.
        traffic: From the `traffic` file, a weight for each hour of the week, starting on Monday. It has a column for
            each media object, or one for all.
        log: From the `log` file. It has its own order of media objects.
        market_class: The class that `model` names.
    """

    known: Mapping[str, np.ndarray] = field(default_factory=dict)
    histograms: Histograms | None = None
    traffic: np.ndarray | None = None
    log: AuctionLog | None = None
    market_class: MarketClass | None = None


class KnownValues(dict[str, np.ndarray]):
    """The true values that a spec and its `objects` file give, as an array for each key of `KnownObject`.

    An array holds NaN for a media object without a value. A key that no object has is not `in` the mapping, but
    reads as all NaN.
    """

    def __init__(self, campaign: Campaign, settings: MarketSettings, data: MarketData) -> None:
        super().__init__({key: values.copy() for key, values in data.known.items()})
        self._size = campaign.size
        positions = object_positions(campaign) if settings.known else {}
        for name, known_object in settings.known.items():
            for key, value in known_object.model_dump(exclude_none=True).items():
                if key not in self:
                    self[key] = np.full(self._size, np.nan)
                self[key][positions[name]] = value

    def __missing__(self, key: str) -> np.ndarray:
        return np.full(self._size, np.nan)

    def filled(self, key: str, default: float | np.ndarray) -> np.ndarray:
        """Return the values of `key`, with `default` for the media objects that have none."""
        values = self[key]
        return np.where(np.isnan(values), default, values)


def has_conversions(settings: MarketSettings, data: MarketData) -> bool:
    """Return whether clicks can convert: a rate is given somewhere, a log has conversions, or a user's class may."""
    if data.market_class or (data.log and data.log.auctions.conversion.size):
        return True
    if settings.conversion_rate is not None or "conversion_rate" in data.known:
        return True
    return any(known_object.conversion_rate is not None for known_object in settings.known.values())


def has_same_clicks(settings: MarketSettings, data: MarketData) -> bool:
    """Return whether all repetitions meet the same auctions with the same real clicks, and so share that luck."""
    return bool(data.log and data.log.has_real_clicks and settings.replay == "in-order")


def holds_single_auctions(campaign: Campaign, settings: MarketSettings) -> bool:
    """Return whether the market must go auction by auction, even with no competitors."""
    return bool(settings.log or campaign.bid_spread or settings.slots[0] != 1)
