"""Which auctions an hour holds: a log's own, draws from a log, or draws from the modelled market."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skott_ray.simulator.markets.auctions.log import AuctionLog, Pool
from skott_ray.simulator.markets.conditions import GroundTruth
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.support.kernels.randomness import Purpose, uniforms

# A modelled distribution of prices becomes this many equally likely ones, or fewer if there are many distributions.
_MAX_QUANTILES = 4096
_MIN_QUANTILES = 256
_MAX_MODELLED_POOL = 1 << 24


class Lots(NamedTuple):
    """One hour's auctions, in arrays of shape (rows, media objects)."""

    first: np.ndarray  # they are among the pool's entries from this one on
    size: np.ndarray  # and among this many of those
    held: np.ndarray  # how many are held
    price_level: np.ndarray  # a factor on the pool's prices
    ctr_level: np.ndarray  # a factor on its chances of a click
    is_drawn: bool  # whether each is drawn at random from its part of the pool; if not, those are held in order


class Span(NamedTuple):
    """A log's auctions that share an hour, or an hour of the day, with a value for each media object."""

    first: np.ndarray
    size: np.ndarray
    weight: np.ndarray  # how often each is expected to be held in the campaign


class Supply(ABC):
    """A source of auctions.

    Attributes:
        pool: The auctions that `Lots` refer to.
    """

    pool: Pool

    @abstractmethod
    def lots(self, truth: GroundTruth, hours: np.ndarray) -> Lots:
        """Return the auctions of each row's hour."""


class LogSupply(Supply):
    """The auctions of a log.

    Attributes:
        log: The log.
        objects: The position among its names of each of the campaign's media objects.
    """

    def __init__(self, model: MarketModel, log: AuctionLog) -> None:
        self.log = log
        self.pool = log.auctions
        positions = {name: position for position, name in enumerate(log.names)}
        self.objects = np.array([positions[name] for name in model.campaign.names()])
        self._campaign = model.campaign

    @abstractmethod
    def spans(self) -> Iterator[Span]:
        """Yield all the auctions that the campaign may meet."""


class InOrder(LogSupply):
    """Each of the log's auctions is held once, in its hour."""

    def lots(self, truth: GroundTruth, hours: np.ndarray) -> Lots:
        first, size = self.log.in_hours(hours, self.objects)
        ones = np.ones(first.shape)
        return Lots(first, size, size, ones, ones, is_drawn=False)

    def spans(self) -> Iterator[Span]:
        for hour in range(min(self._campaign.hours, self.log.hours)):
            first, size = self.log.in_hours(np.array([hour]), self.objects)
            yield Span(first[0], size[0], np.ones(len(self.objects)))


class Resampled(LogSupply):
    """An hour's auctions are drawn from the log's at that hour of the day, and are as many as it has on average.

    A log that is shorter than a day lends each missing hour the nearest one that it has.
    """

    def __init__(self, model: MarketModel, log: AuctionLog) -> None:
        super().__init__(model, log)
        times_logged = np.bincount(np.arange(log.first_hour, log.hours) % 24, minlength=24)
        logged = np.flatnonzero(times_logged)
        shift = model.campaign.start_hour - log.clock.hour if log.clock else 0
        distances = (np.arange(24)[:, None] + shift - logged) % 24
        sources = logged[np.minimum(distances, 24 - distances).argmin(axis=1)]

        first, size = log.in_hours_of_day(np.arange(len(log.names)))
        rates = size[sources] / times_logged[sources, None]
        if model.settings.auctions_per_hour:
            rates *= model.settings.auctions_per_hour / rates.sum(axis=1).mean()
        # Each has a row for each of the campaign's first 24 hours.
        self._first = first[sources].take(self.objects, axis=1)
        self._size = size[sources].take(self.objects, axis=1)
        self._rates = rates.take(self.objects, axis=1)
        self._cumulative_rates = np.cumsum(self._rates, axis=1)

    def lots(self, truth: GroundTruth, hours: np.ndarray) -> Lots:
        hour_of_day = hours % 24
        # Rounding the running sum keeps each object's mean, and the hour's total within one auction of its rate.
        offsets = uniforms(truth.keys, hours, Purpose.ROUNDING.value, 1)
        count = (self._cumulative_rates[hour_of_day] + offsets).astype(np.int64)
        count[:, 1:] -= count[:, :-1].copy()
        ones = np.ones(count.shape)
        return Lots(self._first[hour_of_day], self._size[hour_of_day], count, ones, ones, is_drawn=True)

    def spans(self) -> Iterator[Span]:
        times_held = np.bincount(np.arange(self._campaign.hours) % 24)
        for hour_of_day, times in enumerate(times_held):
            size = self._size[hour_of_day]
            yield Span(self._first[hour_of_day], size, times * self._rates[hour_of_day] / np.maximum(size, 1))


class Modelled(Supply):
    """An hour has the modelled market's inventory, and each auction's price is drawn from its bid landscape."""

    def __init__(self, model: MarketModel) -> None:
        auctions = model.auctions
        quantiles = min(max(_MAX_MODELLED_POOL // len(auctions.floors), _MIN_QUANTILES), _MAX_QUANTILES)
        ranks = (np.arange(quantiles) + 0.5) / quantiles
        prices = [
            np.maximum(auctions.landscape.quantiles(distribution, ranks), floor)
            for distribution, floor in enumerate(auctions.floors)
        ]
        lifts = np.tile(1 + auctions.ctr_slope * (2 * ranks - 1), len(prices))
        self.pool = Pool(
            np.concatenate(prices), lifts.astype(np.float32), np.zeros(0, np.float32), np.zeros(0)
        ).frozen()
        self._first = auctions.landscape.distribution_index * quantiles
        self._quantiles = quantiles

    def lots(self, truth: GroundTruth, hours: np.ndarray) -> Lots:
        now = truth.at(hours)
        rounding = uniforms(truth.keys, hours, Purpose.ROUNDING.value, len(self._first))
        count = (now.inventory + rounding).astype(np.int64)
        first = np.tile(self._first, (len(hours), 1))
        return Lots(first, np.full(count.shape, self._quantiles), count, now.price, now.ctr, is_drawn=True)


def build_supply(model: MarketModel) -> Supply:
    """Return the source of auctions that a market's settings ask for."""
    log = model.data.log
    if log is None:
        return Modelled(model)
    return Resampled(model, log) if model.settings.replay == "resampled" else InOrder(model, log)
