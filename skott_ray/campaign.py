"""The vocabulary: a campaign, the plan that an optimizer gives, and the delivery that a market answers with."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np
from pydantic import Field, PlainValidator

from skott_ray.errors import suggestion
from skott_ray.support.settings import Entry, Flag, Fraction, Name, NonNegative, Positive, Section, Whole

HOURS_A_WEEK = 168
MAX_MEDIA_OBJECTS = 1_000_000
MAX_HOURS = 5 * 366 * 24
MAX_DSPS = 100
CONVERSION_WINDOW = 30  # days after a click, by which all of its conversions are reported

Auction = Literal["second-price", "first-price"]
Bidding = Literal["cpm", "cpc", "auto"]
Kpi = Literal["clicks", "conversions", "value"]

BIDDINGS = get_args(Bidding)
CPM, CPC, AUTO = range(len(BIDDINGS))
_NO_BID = 1.0  # what stands in the arrays for a bid that only the platform knows


class Plan(NamedTuple):
    """One epoch's budgets and bids, each bid in its object's unit: arrays whose last axis is the media objects."""

    budgets: np.ndarray
    bids: np.ndarray


class Delivery(NamedTuple):
    """What one epoch's plan bought, in arrays shaped like the plan's. Spend includes fees. NaN means not reported."""

    impressions: np.ndarray
    clicks: np.ndarray
    spend: np.ndarray
    conversions: np.ndarray
    value: np.ndarray


class Limit(IntEnum):
    """What can keep money from being spent. Add new ones at the end."""

    INVENTORY = 0
    ALGORITHM = 1
    MAX_BID = 2
    FIXED_BIDS = 3
    MAX_BUDGET = 4
    MAX_CHANGE = 5
    MAX_COST_PER_RESULT = 6
    UNREPORTED_SPEND = 7


def _count_or_names(value: Any) -> int | tuple[str, ...]:
    if isinstance(value, list) and all(type(name) in (str, int) and name != "" for name in value):
        value = tuple(map(str, value))
        if repeated := [name for name, times in Counter(value).items() if times > 1]:
            raise ValueError(f"names {repeated[0]!r} more than once")
    elif type(value) is float and value.is_integer():
        value = int(value)
    elif type(value) is not int:
        raise ValueError("must be a count or a list of names")
    if not 1 <= (value if isinstance(value, int) else len(value)) <= MAX_MEDIA_OBJECTS:
        raise ValueError(f"must be from 1 to the limit of {MAX_MEDIA_OBJECTS:,} media objects")
    return value


class Dsp(Entry):
    """A platform that some of the media objects run on."""

    auction: Auction | None = Field(default=None, description="Its auction; the campaign's if left out.")
    fee: Annotated[NonNegative, Field(le=1)] = Field(default=0.0, description="Added to media cost: 0.1 is 10%.")
    media_objects: tuple[Name, ...] = Field(
        default=(), description="Its objects. The rest go in turn to DSPs that list none."
    )


class MediaObject(Entry):
    """Where one media object starts, and its own limits."""

    share: Fraction | None = Field(
        default=None, description="Its first share of the budget. Objects without split the rest."
    )
    initial_bid: Positive | None = Field(default=None, description="In place of the campaign's.")
    bidding: Bidding | None = Field(default=None, description="In place of the campaign's.")
    min_bid: Positive | None = Field(default=None, description="In place of the campaign's.")
    max_bid: Positive | None = Field(default=None, description="In place of the campaign's.")
    min_budget: NonNegative | None = Field(default=None, description="In place of the campaign's.")
    max_budget: NonNegative | None = Field(default=None, description="In place of the campaign's.")
    frozen: Flag = Field(default=False, description="Keep its first share and bid throughout.")


class Terms(NamedTuple):
    """A campaign's settings as arrays, one value for each media object."""

    share: np.ndarray
    initial_bid: np.ndarray
    min_bid: np.ndarray
    max_bid: np.ndarray
    min_budget: np.ndarray
    max_budget: np.ndarray
    frozen: np.ndarray
    dsp: np.ndarray
    first_price: np.ndarray
    markup: np.ndarray  # spend over media cost
    bidding: np.ndarray = np.zeros(0, np.int64)  # CPM, CPC or AUTO; the default lets pickles of version 0.1 open


class Campaign(Section):
    """A budget to spend on media objects over a number of hours, and the limits that every algorithm keeps to."""

    budget: Positive = Field(description="All the money, fees included.")
    hours: Annotated[Whole, Field(ge=1, le=MAX_HOURS)] = Field(description="How long the campaign lasts.")
    media_objects: Annotated[int | tuple[str, ...], PlainValidator(_count_or_names)] = Field(
        description='A count, or names. A count names them "1", "2" and so on.'
    )
    bidding: Bidding = Field(
        default="cpm", description='Bids are per thousand ("cpm") or per click ("cpc"), or the platform bids ("auto").'
    )
    initial_bid: Positive | None = Field(
        default=None, description="The bid to start from. Needed unless the platform bids."
    )
    min_bid: Positive | None = Field(default=None, description="The least bid; a hundredth of the first if left out.")
    max_bid: Positive | None = Field(default=None, description="The greatest bid; ten times the first if left out.")
    auction: Auction = Field(default="second-price", description='"second-price" or "first-price".')
    day_parting: Flag = Field(
        default=True, description="Run a separate learner for each hour of the day. Not for dual."
    )
    decisions: Literal["hourly", "daily"] = Field(
        default="hourly", description='An epoch is an hour, or for "daily" a day.'
    )
    start_weekday: Annotated[Whole, Field(ge=1, le=7)] = Field(default=1, description="The first day; Monday is 1.")
    start_hour: Annotated[Whole, Field(le=23)] = Field(default=0, description="The first hour of the first day.")
    profile: tuple[NonNegative, ...] = Field(
        default=(),
        description="Spend weights from the first hour on: 24 or 168 that repeat, or one an hour. Even if empty.",
    )
    daily_profile: tuple[NonNegative, ...] = Field(
        default=(),
        description="Spend weights from the first day on: 7 that repeat, or one a day. Multiplies `profile`.",
    )
    kpi: Kpi = Field(default="clicks", description='The result to maximize: "clicks", "conversions" or "value".')
    cpc_goal: Positive | None = Field(
        default=None, description="The cost per result that pst and mab aim for; the average so far if left out."
    )
    max_cost_per_result: Positive | None = Field(
        default=None, description="A cap on spend over results. Only dual obeys it."
    )
    min_budget: NonNegative = Field(default=0.0, description="The least budget of each media object in an epoch.")
    max_budget: NonNegative | None = Field(
        default=None, description="The greatest budget of each media object in an epoch."
    )
    max_change: Positive | None = Field(default=None, description="The largest step of a budget or bid: 0.2 is 20%.")
    budgets_only: Flag = Field(default=False, description="Never change a bid, for platforms that bid for themselves.")
    objects: dict[Name, MediaObject] = Field(default={}, description="Settings of single media objects, by name.")
    dsps: dict[Name, Dsp] = Field(default={}, max_length=MAX_DSPS, description="The DSPs, by name.")

    @property
    def size(self) -> int:
        """The number of media objects."""
        return self.media_objects if isinstance(self.media_objects, int) else len(self.media_objects)

    def names(self, most: int | None = None) -> tuple[str, ...]:
        """The media objects' names, or the first `most` of them."""
        if isinstance(self.media_objects, int):
            return tuple(map(str, range(1, self.media_objects + 1)[:most]))
        return self.media_objects[:most]

    @property
    def epoch_hours(self) -> int:
        """The hours from one decision to the next."""
        return 24 if self.decisions == "daily" else 1

    def _checks(self) -> list[Callable[[], Iterator[str]]]:
        return [
            self._check_first_bids,
            self._check_bounds,
            self._check_profiles,
            self._check_names,
            self._check_shares,
            self._check_limits,
            self._check_frozen_bids,
        ]

    def _check_first_bids(self) -> Iterator[str]:
        needs = [(own.bidding or self.bidding) != "auto" and not own.initial_bid for own in self.objects.values()]
        if self.initial_bid is None and (any(needs) or (self.bidding != "auto" and len(needs) < self.size)):
            yield 'initial_bid: is required, unless bidding is "auto"'

    def _check_bounds(self) -> Iterator[str]:
        bids = [("min_bid", "max_bid"), ("min_bid", "initial_bid"), ("initial_bid", "max_bid")]
        return self._check_order(*bids, ("min_budget", "max_budget"))

    def _check_profiles(self) -> Iterator[str]:
        days = math.ceil(self.hours / 24)
        if len(self.profile) not in (0, 24, HOURS_A_WEEK, self.hours):
            yield (
                f"profile: has {len(self.profile)} weights; give 24, 168 or one for each of the {self.hours} hours "
                "(weights by day go in daily_profile)"
            )
        if len(self.daily_profile) not in (0, 7, days):
            yield f"daily_profile: has {len(self.daily_profile)} weights; give 7, or one for each of the {days} days"
        if not _hour_weights(self).any():
            yield "profile: gives every hour of the campaign a weight of 0; make one positive"

    def _check_names(self) -> Iterator[str]:
        listed = [(f"dsps.{dsp}.media_objects", name) for dsp, own in self.dsps.items() for name in own.media_objects]
        yield from unknown_names(self, [("objects", name) for name in self.objects] + listed)
        times = Counter(name for _, name in listed)
        if twice := [name for name in times if times[name] > 1]:
            yield f"dsps: media object {twice[0]!r} is listed more than once; keep it in one DSP"
        all_list_theirs = self.dsps and all(dsp.media_objects for dsp in self.dsps.values())
        if all_list_theirs and (homeless := [name for name in self.names() if name not in times]):
            yield f"dsps: media object {homeless[0]!r} is in no DSP; list it, or add a DSP that lists none"

    def _check_shares(self) -> Iterator[str]:
        shares = [own.share for own in self.objects.values() if own.share is not None]
        total, complete = sum(shares), len(shares) == self.size
        if total > 1.01 or (complete and total < 0.99):
            yield f"objects: the shares add up to {total:g}; make that {'1' if complete else 'at most 1'}"

    def _check_limits(self) -> Iterator[str]:
        if any(self._check_bounds()) or not _hour_weights(self).any():
            return
        terms, epochs = terms_of(self), epoch_targets(self)
        smallest, largest = epochs[epochs > 0].min(), epochs.max()
        kept = np.where(terms.frozen, terms.share, np.nan)
        conflicts = [
            ("min_bid", terms.min_bid, "initial_bid", terms.initial_bid),
            ("initial_bid", terms.initial_bid, "max_bid", terms.max_bid),
            ("min_budget", terms.min_budget, "max_budget", terms.max_budget),
            ("min_budget", terms.min_budget, "frozen budget", kept * smallest),
            ("frozen budget", kept * largest, "max_budget", terms.max_budget),
        ]
        for low, lows, high, highs in conflicts:
            for i in np.flatnonzero(lows > highs * (1 + 1e-9))[:5]:
                yield f"objects.{self.names()[i]}: its {low}, {lows[i]:g}, is above its {high}, {highs[i]:g}"
        least = np.where(terms.frozen, kept * smallest, terms.min_budget).sum()
        if least > smallest * (1 + 1e-9):
            yield (
                f"min_budget: the least and frozen budgets add up to {least:g} an epoch, but the budget leaves "
                f"{smallest:g} for its smallest epoch; lower them or raise the budget"
            )

    def _check_frozen_bids(self) -> Iterator[str]:
        for name, own in self.objects.items():
            bid = own.initial_bid or self.initial_bid
            if own.frozen and bid and (own.bidding or self.bidding) != "auto":
                if bid < (least := own.min_bid or self.min_bid or 0.0):
                    yield f"objects.{name}: its min_bid, {least:g}, is above its frozen bid, {bid:g}"
                if bid > (greatest := own.max_bid or self.max_bid or math.inf):
                    yield f"objects.{name}: its frozen bid, {bid:g}, is above its max_bid, {greatest:g}"


def epoch_targets(campaign: Campaign) -> np.ndarray:
    """The money that the spend profile gives each epoch."""
    weights = _hour_weights(campaign)
    return campaign.budget * (
        np.add.reduceat(weights, range(0, campaign.hours, campaign.epoch_hours)) / math.fsum(weights)
    )


def _hour_weights(campaign: Campaign) -> np.ndarray:
    by_day = np.repeat(campaign.daily_profile or (1.0,), 24)
    return np.resize(campaign.profile or (1.0,), campaign.hours) * np.resize(by_day, campaign.hours)


def positions_of(campaign: Campaign) -> dict[str, int]:
    return {name: position for position, name in enumerate(campaign.names())}


def terms_of(campaign: Campaign) -> Terms:
    positions = positions_of(campaign) if campaign.objects or campaign.dsps else {}

    def column(key: str, default: Any, encode: Callable[[Any], Any] = lambda value: value) -> np.ndarray:
        values = np.full(campaign.size, encode(default))
        for name, own in campaign.objects.items():
            if name in positions and getattr(own, key) is not None:
                values[positions[name]] = encode(getattr(own, key))
        return values

    share, frozen = column("share", np.nan), column("frozen", False)
    bid = column("initial_bid", campaign.initial_bid or _NO_BID)
    bidding = column("bidding", campaign.bidding, BIDDINGS.index)
    if (unset := np.isnan(share)).any():
        share[unset] = max(0.0, 1.0 - np.nansum(share)) / unset.sum()
    fixed = frozen | campaign.budgets_only | (bidding == AUTO)
    dsps = list(campaign.dsps.values()) or [Dsp()]
    dsp = _dsp_of_each(campaign.size, dsps, positions)
    return Terms(
        share=share / (math.fsum(share) or 1.0),
        initial_bid=bid,
        min_bid=np.where(fixed, bid, column("min_bid", campaign.min_bid or bid / 100)),
        max_bid=np.where(fixed, bid, column("max_bid", campaign.max_bid or bid * 10)),
        min_budget=column("min_budget", campaign.min_budget),
        max_budget=column("max_budget", np.inf if campaign.max_budget is None else campaign.max_budget),
        frozen=frozen,
        dsp=dsp,
        first_price=np.array([(each.auction or campaign.auction) == "first-price" for each in dsps])[dsp],
        markup=np.array([1.0 + each.fee for each in dsps])[dsp],
        bidding=bidding,
    )


def _dsp_of_each(size: int, dsps: list[Dsp], positions: dict[str, int]) -> np.ndarray:
    dsp = np.full(size, -1)
    for index, each in enumerate(dsps):
        dsp[[positions[name] for name in each.media_objects if name in positions]] = index
    takers = [index for index, each in enumerate(dsps) if not each.media_objects] or [0]
    dsp[dsp < 0] = np.resize(takers, (dsp < 0).sum())
    return dsp


def unknown_names(campaign: Campaign, named: list[tuple[str, str]]) -> Iterator[str]:
    """A fault for each (key, name) that names none of the campaign's media objects."""
    positions = positions_of(campaign) if named else {}
    for key, name in [(key, name) for key, name in named if name not in positions][:10]:
        yield f"{key}: there is no media object {name!r}; {suggestion(name, campaign.names(1000))}"
