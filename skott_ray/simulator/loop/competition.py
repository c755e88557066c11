"""Competitors: other algorithms that bid in our auctions, each from its own budget and on its own reports."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.packing import AlgorithmError
from skott_ray.algorithms.recipes import Algorithm
from skott_ray.algorithms.rules import Batch
from skott_ray.campaign import Delivery, Plan, build_terms
from skott_ray.schedule import Schedule
from skott_ray.simulator.loop.advertiser import Advertiser
from skott_ray.simulator.loop.measures import DSP_MEASURES, FOLLOWED_OBJECTS, price_period_hours
from skott_ray.simulator.markets.auctions.market import OURS, AuctionMarket, Entrants
from skott_ray.simulator.markets.conditions import epoch_length
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.support.kernels.compiling import in_place, on_arrays
from skott_ray.support.kernels.randomness import Purpose, stream
from skott_ray.support.state import Arrays, nest, part_of


class Competitor(NamedTuple):
    """One table of a spec's `[competitors]`.

    Attributes:
        name: The table's name.
        algorithm_name: The recipe or variant that they run, as the spec names it.
        algorithm: That algorithm.
        entrants: How many they are, their campaign, and how they meet us.
    """

    name: str
    algorithm_name: str
    algorithm: Algorithm
    entrants: Entrants


class _Record(NamedTuple):
    """What everyone has bought. A group is our campaign, or all the advertisers of one `Competitor`."""

    advertisers: np.ndarray  # as (rows, advertisers, DSP_MEASURES)
    prices: np.ndarray  # spend and impressions, as (rows, groups, periods, 2)
    wins: np.ndarray  # impressions, as (rows, groups, followed objects)


class _Group:
    """The advertisers of one `Competitor`, who step as one batch with a row for each of them in each of our rows."""

    def __init__(self, competitor: Competitor, first_place: int, market: AuctionMarket) -> None:
        campaign = competitor.entrants.campaign
        self.name = competitor.name
        self.size = competitor.entrants.advertisers
        self.places = slice(first_place, first_place + self.size)
        self.epoch_hours = campaign.epoch_hours
        places = np.arange(first_place, first_place + self.size)
        self.keys = on_arrays(stream)(market.keys[:, None], places, Purpose.COMPETITOR.value).ravel()
        schedule = Schedule(campaign, day_parting=False)
        batch = Batch(campaign, build_terms(campaign), schedule, self.keys, np.zeros(len(self.keys), np.int64))
        with self.naming_errors():
            self.advertiser = Advertiser(competitor.algorithm, batch, market)

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Say of a failure in a user's class that it is this competitor's, and in which of our rows."""
        try:
            yield
        except AlgorithmError as error:
            raise AlgorithmError(f"competitor {self.name!r}: {error}", error.row // self.size) from error


class Competition:
    """An `Environment` in which competitors plan, bid and learn beside us. Its hours must come in order."""

    def __init__(self, model: MarketModel, keys: np.ndarray, competitors: Sequence[Competitor]) -> None:
        self._model = model
        self._market = AuctionMarket(model, keys, [competitor.entrants for competitor in competitors])
        self.report_delay = self._market.report_delay
        self.loses_reports = self._market.loses_reports
        self._groups: list[_Group] = []
        advertisers = 1
        for competitor in competitors:
            self._groups.append(_Group(competitor, advertisers, self._market))
            advertisers += competitor.entrants.advertisers

        campaign = model.campaign
        self._period_hours = price_period_hours([campaign, *(each.entrants.campaign for each in competitors)])
        periods = len(range(0, campaign.hours, self._period_hours))
        groups = 1 + len(competitors)
        self._record = _Record(
            advertisers=np.zeros((len(keys), advertisers, len(DSP_MEASURES))),
            prices=np.zeros((len(keys), groups, periods, 2)),
            wins=np.zeros((len(keys), groups, min(campaign.size, FOLLOWED_OBJECTS))),
        )

    def deliver(self, hours: np.ndarray, plan: Plan) -> Delivery:
        first_hour = int(hours[0])
        self._market.open_epoch(OURS, plan)
        for offset in range(epoch_length(self._model, first_hour)):
            self._open_epochs(first_hour + offset)
            self._market.run_hour(hours + offset)
            self._close_epochs(first_hour + offset)
        return self._collect(0, OURS, first_hour)

    def _open_epochs(self, hour: int) -> None:
        """Ask for the plan of each competitor whose epoch begins with this hour."""
        for group in self._groups:
            step, offset = divmod(hour, group.epoch_hours)
            if offset == 0:
                with group.naming_errors():
                    self._market.open_epoch(group.places, group.advertiser.ask(step).plan)

    def _close_epochs(self, hour: int) -> None:
        """Report to each competitor whose epoch ends with this hour."""
        ledger = self._market.ledger
        for number, group in enumerate(self._groups, 1):
            step, offset = divmod(hour, group.epoch_hours)
            if offset + 1 < group.epoch_hours and hour + 1 < self._model.campaign.hours:
                continue
            delivery = self._collect(number, group.places, hour - offset)
            planned = (array[:, group.places].copy() for array in (ledger.budgets, ledger.bids))
            plan = Plan(*(array.reshape(delivery.spend.shape) for array in planned))
            report = self._market.lose_reports(group.keys, np.full(len(group.keys), hour - offset), delivery)
            with group.naming_errors():
                group.advertiser.send_report(step, plan, report)

    def _collect(self, group: int, places: slice, first_hour: int) -> Delivery:
        """Record and return what a group bought in the epoch that has just ended."""
        delivery = self._market.delivery(places)
        _add_to_record(self._record, group, places.start, first_hour // self._period_hours, delivery)
        return delivery

    def report(self, hours: np.ndarray, delivery: Delivery) -> Delivery:
        return self._market.report(hours, delivery)

    def summarize(self) -> Arrays:
        """Return the best fixed reply as the `ceiling`, and what everyone bought."""
        return {"ceiling": self._market.best_fixed_replies(), **self._record._asdict()}

    def _arrays(self) -> Arrays:
        market = self._market
        return nest(ledger=market.ledger._asdict(), record=self._record._asdict()) | {"ladders": market.ladders}

    def save(self) -> Arrays:
        groups = {f"group{number}": group.advertiser.save() for number, group in enumerate(self._groups)}
        return self._arrays() | nest(**groups)

    def restore(self, saved: Arrays) -> None:
        for name, array in self._arrays().items():
            array[...] = saved[name]
        for number, group in enumerate(self._groups):
            group.advertiser.restore(part_of(saved, f"group{number}"))


@in_place
def _add_to_record(record: _Record, group: int, first_place: int, period: int, delivery: Delivery) -> None:
    """Add the delivery of a group, whose advertisers have consecutive places, to the record."""
    size = len(delivery.spend) // len(record.wins)
    sources = (delivery.spend, delivery.impressions, delivery.clicks, delivery.conversions, delivery.value)
    for own_row in range(len(delivery.spend)):
        row, member = divmod(own_row, size)
        for measure, source in enumerate(sources):  # in the order of DSP_MEASURES
            total = 0.0
            for amount in source[own_row]:
                total += amount
            record.advertisers[row, first_place + member, measure] += total
            if measure < record.prices.shape[3]:
                record.prices[row, group, period, measure] += total
        for i in range(record.wins.shape[2]):
            record.wins[row, group, i] += delivery.impressions[own_row, i]
