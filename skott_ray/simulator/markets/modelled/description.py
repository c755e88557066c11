"""The `[market]` table of a spec."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from skott_ray.campaign import CONVERSION_WINDOW
from skott_ray.support.settings import Entry, Fraction, Name, NonNegative, Positive, Section, Whole

MAX_INVENTORY = 1e12
MAX_CHANGES = 1000
MAX_REPORT_DELAY = 168
LEAST_ELASTICITY, GREATEST_ELASTICITY = 0.05, 0.95

Inventory = Annotated[NonNegative, Field(le=MAX_INVENTORY)]
Spread = Annotated[NonNegative, Field(le=3)]
Elasticity = Annotated[Positive, Field(ge=LEAST_ELASTICITY, le=GREATEST_ELASTICITY)]
Factor = Annotated[NonNegative, Field(le=1000)]


def _pair(value: Any) -> Any:
    if not isinstance(value, list):
        return [value, value]
    if len(value) != 2:
        raise ValueError("must be a number or a range, [low, high]")
    return value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("is in the wrong order; write [low, high]")
    return pair


def _cycle(length: int) -> PlainValidator:
    def check(value: Any) -> float | tuple[float, ...]:
        if type(value) in (int, float) and 0 <= value <= 1:
            return float(value)
        is_list = isinstance(value, list) and len(value) == length
        if is_list and all(type(weight) in (int, float) and 0 <= weight < 1e15 for weight in value) and any(value):
            return tuple(map(float, value))
        raise ValueError(f"must be a swing from 0 to 1, or {length} weights, none negative and not all 0")

    return PlainValidator(check)


_AS_PAIR, _IN_ORDER = BeforeValidator(_pair), AfterValidator(_ordered)
Rates = Annotated[tuple[Fraction, Fraction], _AS_PAIR, _IN_ORDER]
Amounts = Annotated[tuple[Positive, Positive], _AS_PAIR, _IN_ORDER]
Inventories = Annotated[tuple[Inventory, Inventory], _AS_PAIR, _IN_ORDER]
DayCycle = Annotated[float | tuple[float, ...], _cycle(24)]
WeekCycle = Annotated[float | tuple[float, ...], _cycle(7)]


class Change(Entry):
    """From one hour until another, some media objects' CTR, inventory or prices are multiplied."""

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


FILE_KEYS = ("objects", "prices", "traffic")  # the keys of `MarketSettings` that name files


class MarketSettings(Section):
    """Ranges are drawn uniformly, once for each repetition and media object. A single number is not drawn."""

    ctr: Rates = Field(default=(0.00015, 0.00135), description="Clicks per impression.")
    inventory: Inventories = Field(default=(300.0, 40000.0), description="Auctions in an average hour.")
    median_price: Amounts = Field(default=(0.1, 1.4), description="The bid that wins half of the auctions.")
    conversion_rate: Rates | None = Field(default=None, description="Conversions per click. Left out, there are none.")
    conversion_value: Amounts = Field(default=(1.0, 1.0), description="The worth of a conversion.")
    objects: str | None = Field(default=None, description="A file of media objects and their true values.")
    known: dict[Name, KnownObject] = Field(default={}, description="True values by name, as in the `objects` file.")
    prices: str | None = Field(default=None, description="A file of price histograms, in place of the curve.")
    traffic: str | None = Field(default=None, description="A file of traffic by weekday and hour.")
    price_curve: Literal["paper", "log-normal"] = Field(default="paper", description='"paper" or "log-normal".')
    price_spread: Annotated[Spread, Field(ge=0.05)] = Field(
        default=0.8, description="Standard deviation of log-normal prices."
    )
    price_floor: Annotated[NonNegative, Field(le=10)] = Field(
        default=0.0, description="The reserve price over the median."
    )
    ctr_price_slope: Fraction = Field(
        default=0.0, description="The dearest auctions' CTR is up by this, the cheapest's down."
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

    def _checks(self) -> list[Callable[[], Iterator[str]]]:
        return [self._check_changes, self._check_prices]

    def _check_changes(self) -> Iterator[str]:
        for number, change in enumerate(self.changes, 1):
            if change.until is not None and change.until <= change.hour:
                yield f"changes[{number}].until: {change.until} must be after its hour, {change.hour}"
            if not change.model_fields_set & {"ctr", "inventory", "price"}:
                yield f"changes[{number}]: changes nothing; give it a factor for ctr, inventory or price"

    def _check_prices(self) -> Iterator[str]:
        if self.prices and self.price_curve != "paper":
            yield "price_curve: cannot be used together with the histograms of `prices`; remove one"
        if min(self.price_cycle if isinstance(self.price_cycle, tuple) else [1 - self.price_cycle]) <= 0:
            yield "price_cycle: must leave prices above 0 at every hour"
