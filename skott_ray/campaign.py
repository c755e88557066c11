"""The vocabulary: a campaign, the plan that an optimizer gives, and the delivery that a market answers with.

A media object is anything that has a budget and a bid of its own, such as a line item. An epoch is the time from one
decision to the next. Stored pickles name this module and its classes, so they cannot move or be renamed.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from enum import IntEnum
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np
from pydantic import Field, PlainValidator

from skott_ray.errors import InputError, suggestion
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
CPM, CPC, AUTO = range(len(BIDDINGS))  # how arrays hold the kinds of bidding
_PLACEHOLDER_BID = 1.0  # stands in the arrays for a bid that only the platform knows
_ROUNDING_MARGIN = 1 + 1e-9  # an amount breaks a limit only if it is above the limit times this


class Plan(NamedTuple):
    """The budgets and bids for one epoch, as `Optimizer.ask` returns them.

    Both arrays have a value for each media object, in the order of `Campaign.names()`. Inside a simulation they also
    have a leading axis of rows.

    Attributes:
        budgets: The most that each media object may spend in the epoch, fees included.
        bids: Each media object's bid: per thousand impressions or per click, as its `bidding` says. Where the platform
            bids, the value is a placeholder.

    Examples:
        >>> from skott_ray import Campaign, Optimizer
        >>> campaign = Campaign(budget=2400, hours=24, media_objects=2, initial_bid=3)
        >>> budgets, bids = Optimizer(campaign, "vnl").ask()
        >>> budgets.round(2).tolist(), bids.tolist()
        ([50.0, 50.0], [3.0, 3.0])
    """

    budgets: np.ndarray
    bids: np.ndarray


class Delivery(NamedTuple):
    """What one epoch's plan bought, in arrays that are shaped like the plan's. NaN means not reported."""

    impressions: np.ndarray
    clicks: np.ndarray
    spend: np.ndarray  # fees included
    conversions: np.ndarray
    value: np.ndarray  # of those conversions


class Limit(IntEnum):
    """The reasons why money can stay unspent. Checkpoints hold these numbers, so add new ones at the end."""

    INVENTORY = 0
    ALGORITHM = 1
    MAX_BID = 2
    FIXED_BIDS = 3
    MAX_BUDGET = 4
    MAX_CHANGE = 5
    MAX_COST_PER_RESULT = 6
    UNREPORTED_SPEND = 7


def _validate_media_objects(value: Any) -> int | tuple[str, ...]:
    """Return the setting `media_objects` as a count or as a tuple of distinct names."""
    media_objects: int | tuple[str, ...]
    if isinstance(value, list) and all(type(name) in (str, int) and name != "" for name in value):
        media_objects = tuple(map(str, value))
        repeated = [name for name, times in Counter(media_objects).items() if times > 1]
        if repeated:
            raise ValueError(f"names {repeated[0]!r} more than once")
        count = len(media_objects)
    elif type(value) is int or (type(value) is float and value.is_integer()):
        count = int(value)
        media_objects = count
    else:
        raise ValueError("must be a count or a list of names")
    if not 1 <= count <= MAX_MEDIA_OBJECTS:
        raise ValueError(f"must be from 1 to the limit of {MAX_MEDIA_OBJECTS:,} media objects")
    return media_objects


class Dsp(Entry):
    """A demand-side platform that some of the media objects run on: an entry of `Campaign.dsps`."""

    auction: Auction | None = Field(default=None, description="Its auction; the campaign's if left out.")
    fee: Annotated[NonNegative, Field(le=1)] = Field(default=0.0, description="Added to media cost: 0.1 is 10%.")
    media_objects: tuple[Name, ...] = Field(
        default=(), description="Its objects. The rest go in turn to DSPs that list none."
    )


class MediaObject(Entry):
    """One media object's own starting values and limits: an entry of `Campaign.objects`."""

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
    """A campaign's settings as arrays with a value for each media object, and with all defaults filled in."""

    share: np.ndarray  # of the budget, at the start; they add up to 1
    initial_bid: np.ndarray
    min_bid: np.ndarray  # both bounds equal the initial bid where the bid cannot move
    max_bid: np.ndarray
    min_budget: np.ndarray  # for one epoch
    max_budget: np.ndarray  # for one epoch; infinite where there is none
    frozen: np.ndarray  # whether it keeps its first share and bid
    dsp: np.ndarray  # the position of its DSP in `Campaign.dsps`, or 0 if there are none
    first_price: np.ndarray  # whether its auctions are at first price
    markup: np.ndarray  # spend over media cost: 1 plus the DSP's fee
    bidding: np.ndarray = np.zeros(0, np.int64)  # CPM, CPC or AUTO; the default lets pickles of version 0.1 open


class Campaign(Section):
    """A budget to spend on media objects over a number of hours, and the limits that every algorithm keeps to.

    It takes the keys of a spec's `[campaign]` table as keywords, and cannot be changed afterwards. The spec's reference
    (docs/spec.md) gives every key with its default. Only `budget`, `hours` and `media_objects` are required, and
    `initial_bid` unless the platform bids.

    Attributes:
        budget: All the money, fees included.
        hours: How long the campaign lasts.
        media_objects: A count, or a list of names.
        bidding: `"cpm"` or `"cpc"` for bids per thousand impressions or per click, or `"auto"` if the platform bids.
        initial_bid: The bid to start from.
        min_bid: The lowest bid. By default, a hundredth of `initial_bid`.
        max_bid: The highest bid. By default, ten times `initial_bid`.
        auction: `"second-price"` or `"first-price"`.
        bid_spread: How far a simulated DSP moves a base bid from auction to auction: a standard deviation, in logs.
        day_parting: Whether a recipe of parts, such as `skott`, has a separate learner for each hour of the day.
        decisions: `"hourly"` or `"daily"`: how long an epoch is.
        start_weekday: The first day. Monday is 1.
        start_hour: The first hour of the first day.
        profile: Spend weights by hour: 24 or 168 that repeat, or one for each hour. Even if empty.
        daily_profile: Spend weights by day: 7 that repeat, or one for each day. They multiply `profile`.
        pacing: `"profile"` keeps spend near the profile. `"free"` lets `dual` move money to the better hours and days.
        kpi: The result to maximize: `"clicks"`, `"conversions"` or `"value"`.
        cpc_goal: The cost per result that `pst` and `mab` aim for. By default, the average so far.
        max_cost_per_result: A cap on spend over results. Of the built-in algorithms, only `dual` obeys it.
        min_budget: The lowest budget of each media object in an epoch.
        max_budget: The highest budget of each media object in an epoch.
        max_change: The largest relative step of a budget or a bid: 0.2 is 20%.
        min_change: The smallest such step. A budget or a bid that would move by less stays as it is.
        budgets_only: Whether all bids stay as they start.
        objects: By name, the settings of single media objects, each given as a dict.
        dsps: By name, the DSPs with their auctions, fees and media objects, each given as a dict.

    Raises:
        InputError: If a key is unknown, a value is invalid, or values contradict each other. It names all of them.

    Examples:
        >>> campaign = Campaign(
        ...     budget=3000,
        ...     hours=30 * 24,
        ...     media_objects=["brand", "generic"],
        ...     bidding="auto",
        ...     decisions="daily",
        ...     objects={"brand": {"max_budget": 40}},
        ... )
        >>> campaign.size, campaign.names(), campaign.epoch_hours
        (2, ('brand', 'generic'), 24)
    """

    budget: Positive = Field(description="All the money, fees included.")
    hours: Annotated[Whole, Field(ge=1, le=MAX_HOURS)] = Field(description="How long the campaign lasts.")
    media_objects: Annotated[int | tuple[str, ...], PlainValidator(_validate_media_objects)] = Field(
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
    bid_spread: Annotated[NonNegative, Field(le=3)] = Field(
        default=0.0, description="How far the DSP moves a base bid from auction to auction, in logs."
    )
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
    pacing: Literal["profile", "free"] = Field(
        default="profile", description='"free" lets dual leave the profile for the better hours and days.'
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
    min_change: Annotated[Positive, Field(lt=1)] | None = Field(
        default=None, description="The smallest step: a budget or bid that would move by less stays."
    )
    budgets_only: Flag = Field(default=False, description="Never change a bid, for platforms that bid for themselves.")
    objects: dict[Name, MediaObject] = Field(default={}, description="Settings of single media objects, by name.")
    dsps: dict[Name, Dsp] = Field(default={}, max_length=MAX_DSPS, description="The DSPs, by name.")

    @property
    def size(self) -> int:
        """The number of media objects."""
        return self.media_objects if isinstance(self.media_objects, int) else len(self.media_objects)

    def names(self, most: int | None = None) -> tuple[str, ...]:
        """Return the names of the media objects, in the order that all arrays have.

        Args:
            most: Return only this many, from the first on. By default, return all.

        Returns:
            The names. If the campaign was given a count, they are "1", "2" and so on.
        """
        if isinstance(self.media_objects, int):
            numbers = range(1, self.media_objects + 1)
            return tuple(map(str, numbers[:most]))
        return self.media_objects[:most]

    @property
    def epoch_hours(self) -> int:
        """The hours from one decision to the next: 1 or 24."""
        return 24 if self.decisions == "daily" else 1

    def _checks(self) -> list[Callable[[], Iterator[str]]]:
        return [
            self._check_initial_bids,
            self._check_bounds,
            self._check_profiles,
            self._check_names,
            self._check_shares,
            self._check_limits,
            self._check_frozen_bids,
        ]

    def _check_initial_bids(self) -> Iterator[str]:
        """Check that each media object that has a bid has one to start from."""
        if self.initial_bid is not None:
            return
        listed_lacks_bid = any(self._has_bid(entry) and not entry.initial_bid for entry in self.objects.values())
        if listed_lacks_bid or (self.bidding != "auto" and len(self.objects) < self.size):
            yield 'initial_bid: is required, unless bidding is "auto"'

    def _has_bid(self, entry: MediaObject) -> bool:
        return (entry.bidding or self.bidding) != "auto"

    def _check_bounds(self) -> Iterator[str]:
        return self._check_order(
            ("min_bid", "max_bid"),
            ("min_bid", "initial_bid"),
            ("initial_bid", "max_bid"),
            ("min_budget", "max_budget"),
            ("min_change", "max_change"),
        )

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
        """Check that `objects` and `dsps` name real media objects, and that each object is in exactly one DSP."""
        in_objects = [("objects", name) for name in self.objects]
        in_dsps = [(f"dsps.{key}.media_objects", name) for key, dsp in self.dsps.items() for name in dsp.media_objects]
        yield from check_object_names(self, in_objects + in_dsps)
        times_listed = Counter(name for _, name in in_dsps)
        repeated = [name for name, times in times_listed.items() if times > 1]
        if repeated:
            yield f"dsps: media object {repeated[0]!r} is listed more than once; keep it in one DSP"
        if self.dsps and all(dsp.media_objects for dsp in self.dsps.values()):
            unlisted = [name for name in self.names() if name not in times_listed]
            if unlisted:
                yield f"dsps: media object {unlisted[0]!r} is in no DSP; list it, or add a DSP that lists none"

    def _check_shares(self) -> Iterator[str]:
        shares = [entry.share for entry in self.objects.values() if entry.share is not None]
        total = sum(shares)
        is_complete = len(shares) == self.size
        if total > 1.01 or (is_complete and total < 0.99):
            yield f"objects: the shares add up to {total:g}; make that {'1' if is_complete else 'at most 1'}"

    def _check_limits(self) -> Iterator[str]:
        """Check that each media object's limits agree, and that every epoch can pay for the minimum budgets."""
        if any(self._check_bounds()) or not _hour_weights(self).any():
            return  # those errors are reported already, and would be repeated for every object
        terms = build_terms(self)
        targets = epoch_targets(self)
        smallest_epoch = targets[targets > 0].min()
        frozen_share = np.where(terms.frozen, terms.share, np.nan)
        ordered_pairs = [
            ("min_bid", terms.min_bid, "initial_bid", terms.initial_bid),
            ("initial_bid", terms.initial_bid, "max_bid", terms.max_bid),
            ("min_budget", terms.min_budget, "max_budget", terms.max_budget),
            ("min_budget", terms.min_budget, "frozen budget", frozen_share * smallest_epoch),
            ("frozen budget", frozen_share * targets.max(), "max_budget", terms.max_budget),
        ]
        for low_name, lows, high_name, highs in ordered_pairs:
            for i in np.flatnonzero(lows > highs * _ROUNDING_MARGIN)[:5]:
                yield f"objects.{self.names()[i]}: its {low_name}, {lows[i]:g}, is above its {high_name}, {highs[i]:g}"
        required = np.where(terms.frozen, frozen_share * smallest_epoch, terms.min_budget).sum()
        if required > smallest_epoch * _ROUNDING_MARGIN:
            yield (
                f"min_budget: the least and frozen budgets add up to {required:g} an epoch, but the budget leaves "
                f"{smallest_epoch:g} for its smallest epoch; lower them or raise the budget"
            )

    def _check_frozen_bids(self) -> Iterator[str]:
        """Check frozen bids against the bounds as they were given. `Terms` has replaced those with the bid itself."""
        for name, entry in self.objects.items():
            bid = entry.initial_bid or self.initial_bid
            if not (entry.frozen and bid and self._has_bid(entry)):
                continue
            min_bid = entry.min_bid or self.min_bid or 0.0
            if bid < min_bid:
                yield f"objects.{name}: its min_bid, {min_bid:g}, is above its frozen bid, {bid:g}"
            max_bid = entry.max_bid or self.max_bid or math.inf
            if bid > max_bid:
                yield f"objects.{name}: its frozen bid, {bid:g}, is above its max_bid, {max_bid:g}"


def as_campaign(campaign: Any) -> Campaign:
    """Return a campaign that a user gave as itself, or as a dict of its keys."""
    if isinstance(campaign, Mapping) and all(isinstance(key, str) for key in campaign):
        return Campaign(**campaign)
    if not isinstance(campaign, Campaign):
        raise InputError(f"campaign: must be a Campaign, or a dict of its keys (got {campaign!r:.60})")
    return campaign


def epoch_targets(campaign: Campaign) -> np.ndarray:
    """Return the money that the spend profile gives each epoch. It adds up to the budget."""
    weights = _hour_weights(campaign)
    epoch_weights = np.add.reduceat(weights, range(0, campaign.hours, campaign.epoch_hours))
    return campaign.budget * (epoch_weights / math.fsum(weights))


def _hour_weights(campaign: Campaign) -> np.ndarray:
    """Return the spend weight of each hour of the campaign: the product of both profiles, each repeated as needed."""
    by_hour = np.resize(campaign.profile or (1.0,), campaign.hours)
    by_day = np.resize(np.repeat(campaign.daily_profile or (1.0,), 24), campaign.hours)
    return by_hour * by_day


def object_positions(campaign: Campaign) -> dict[str, int]:
    """Return each media object's position in the arrays, by its name."""
    return {name: position for position, name in enumerate(campaign.names())}


def build_terms(campaign: Campaign) -> Terms:
    """Return the campaign's settings as arrays, with each media object's own in place of the campaign's.

    Unknown names are skipped, since the campaign's checks call this before they have all passed.
    """
    positions = object_positions(campaign) if campaign.objects or campaign.dsps else {}  # slow for a million objects

    def column(key: str, default: Any, encode: Callable[[Any], Any] = lambda value: value) -> np.ndarray:
        values = np.full(campaign.size, encode(default))
        for name, entry in campaign.objects.items():
            if name in positions and getattr(entry, key) is not None:
                values[positions[name]] = encode(getattr(entry, key))
        return values

    share = column("share", np.nan)
    lacks_share = np.isnan(share)
    if lacks_share.any():
        share[lacks_share] = max(0.0, 1.0 - np.nansum(share)) / lacks_share.sum()
    frozen = column("frozen", False)
    bid = column("initial_bid", campaign.initial_bid or _PLACEHOLDER_BID)
    bidding = column("bidding", campaign.bidding, BIDDINGS.index)
    has_fixed_bid = frozen | campaign.budgets_only | (bidding == AUTO)
    dsps = list(campaign.dsps.values()) or [Dsp()]
    dsp_index = _assign_dsps(campaign.size, dsps, positions)
    return Terms(
        share=share / (math.fsum(share) or 1.0),
        initial_bid=bid,
        min_bid=np.where(has_fixed_bid, bid, column("min_bid", campaign.min_bid or bid / 100)),
        max_bid=np.where(has_fixed_bid, bid, column("max_bid", campaign.max_bid or bid * 10)),
        min_budget=column("min_budget", campaign.min_budget),
        max_budget=column("max_budget", np.inf if campaign.max_budget is None else campaign.max_budget),
        frozen=frozen,
        dsp=dsp_index,
        first_price=np.array([(dsp.auction or campaign.auction) == "first-price" for dsp in dsps])[dsp_index],
        markup=np.array([1.0 + dsp.fee for dsp in dsps])[dsp_index],
        bidding=bidding,
    )


def _assign_dsps(size: int, dsps: list[Dsp], positions: dict[str, int]) -> np.ndarray:
    """Return the index of each media object's DSP. Unlisted objects go in turn to the DSPs that list none."""
    dsp_index = np.full(size, -1)
    for index, dsp in enumerate(dsps):
        listed = [positions[name] for name in dsp.media_objects if name in positions]
        dsp_index[listed] = index
    open_dsps = [index for index, dsp in enumerate(dsps) if not dsp.media_objects] or [0]
    is_unlisted = dsp_index < 0
    dsp_index[is_unlisted] = np.resize(open_dsps, is_unlisted.sum())
    return dsp_index


def check_object_names(campaign: Campaign, references: list[tuple[str, str]]) -> Iterator[str]:
    """Yield a message for each (key, name) whose name is none of the campaign's media objects, up to ten."""
    positions = object_positions(campaign) if references else {}
    unknown = [(key, name) for key, name in references if name not in positions]
    for key, name in unknown[:10]:
        yield f"{key}: there is no media object {name!r}; {suggestion(name, campaign.names(1000))}"
