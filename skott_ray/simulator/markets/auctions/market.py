"""The market that holds one auction at a time, for our campaign alone or beside other advertisers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import Campaign, Delivery, Plan, build_terms
from skott_ray.simulator.markets.auctions import clearing, hindsight, ranking
from skott_ray.simulator.markets.auctions.clearing import Audience, Bidders, Chunk, Ledger
from skott_ray.simulator.markets.auctions.supply import LogSupply, build_supply
from skott_ray.simulator.markets.base import BaseMarket
from skott_ray.simulator.markets.conditions import epoch_length, noise_factors
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.support.kernels.randomness import Purpose

OURS = slice(0, 1)  # our place among the advertisers


class Entrants(NamedTuple):
    """Some advertisers who are alike."""

    campaign: Campaign
    advertisers: int = 1
    overlap: float = 1.0  # each one's chance of entering an auction
    ctr_spread: float = 0.0  # the standard deviation of the logarithm of its CTRs over ours


class AuctionMarket(BaseMarket):
    """Single auctions, from a log or from the modelled market.

    Alone, it is a whole `Environment` with no memory between epochs. With competitors, `loop.competition` drives it
    through `open_epoch`, `run_hour` and `delivery`, and saves its `ledger` and `ladders`.

    Attributes:
        ledger: Each advertiser's plan for its current epoch, and what that has bought so far.
        ladders: What each of our bids would have got so far. They are empty without competitors.
    """

    def __init__(self, model: MarketModel, keys: np.ndarray, competitors: Sequence[Entrants] = ()) -> None:
        super().__init__(model, keys)
        entrants = [Entrants(model.campaign), *competitors]
        advertisers = [each for each in entrants for _ in range(each.advertisers)]
        shape = (len(keys), len(advertisers), model.campaign.size)
        self._supply = build_supply(model)
        self._bidders = _build_bidders(entrants)
        self._audience = self._build_audience([each.ctr_spread for each in advertisers])
        self.ledger = Ledger(*(np.zeros(shape, bool if name == "is_stopped" else float) for name in Ledger._fields))
        self.ladders = hindsight.empty_ladders(model, len(keys) if competitors else 0, model.campaign.size)

        self._is_contested = bool(competitors or model.campaign.bid_spread)
        length = ranking.CHUNK if self._is_contested else clearing.ALONE_CHUNK
        self._chunk = Chunk(
            np.empty(length, np.uint64), np.empty(length), np.empty(length, np.uint64), np.empty(length)
        )
        if self._is_contested:
            slots = len(model.settings.slots)
            bid_spreads = [each.campaign.bid_spread for each in advertisers]
            self._factors = ranking.build_factors(bid_spreads, [each.overlap for each in advertisers])
            self._ranking = ranking.empty_ranking(len(advertisers), slots + 1)
            self._rungs = hindsight.build_rungs(model)
            self._worth = hindsight.build_worth(self._supply, self.truth)

    def _build_audience(self, ctr_spreads: list[float]) -> Audience:
        model = self.model
        factors = [
            noise_factors(self.keys, advertiser, Purpose.COMPETITOR_CTR, spread, model.campaign.size)
            for advertiser, spread in enumerate(ctr_spreads)
        ]
        scale = np.stack(factors, axis=1)
        extra = np.zeros_like(scale)
        supply = self._supply
        if isinstance(supply, LogSupply) and supply.log.has_real_clicks:
            # A real click cannot be made likelier, so a better ad gets its further clicks where the log has none.
            ctr = supply.log.means["clicks"][supply.objects]
            extra = np.maximum(scale - 1, 0) * ctr / np.maximum(1 - ctr, 1e-9)
            scale = np.minimum(scale, 1)
        return Audience(
            slots=np.array(model.settings.slots),
            click_scale=scale,
            click_extra=extra,
            conversion_rate=self.truth.conversion_rate if model.has_conversions else self._zeros,
            conversion_value=self.truth.conversion_value if model.has_conversions else self._zeros,
            has_real_conversions=isinstance(supply, LogSupply) and supply.log.has_real_conversions,
        )

    def deliver(self, hours: np.ndarray, plan: Plan) -> Delivery:
        self.open_epoch(OURS, plan)
        for offset in range(epoch_length(self.model, int(hours[0]))):
            self.run_hour(hours + offset)
        return self.delivery(OURS)

    def open_epoch(self, advertisers: slice, plan: Plan) -> None:
        """Begin an epoch for some advertisers. The plan has a row for each of them, within each row of the market."""
        budgets, bids, is_stopped, *totals = (array[:, advertisers] for array in self.ledger)
        budgets[...] = plan.budgets.reshape(budgets.shape)
        bids[...] = plan.bids.reshape(bids.shape)
        np.less_equal(budgets, 0, out=is_stopped)
        for total in totals:
            total.fill(0.0)

    def run_hour(self, hours: np.ndarray) -> None:
        """Hold the auctions of each row's hour."""
        supply = self._supply
        lots = supply.lots(self.truth, hours)
        shared = (self.ledger, supply.pool, lots, self._bidders, self._audience, self.keys, hours, self._chunk)
        if self._is_contested:
            order = ranking.order_advertisers(self._factors, self.ledger.bids)
            clearing.clear_contested(
                *shared, self._factors, order, self._ranking, self.ladders, self._rungs, self._worth
            )
        else:
            clearing.clear_alone(*shared)

    def delivery(self, advertisers: slice) -> Delivery:
        """Return what some advertisers have bought in their current epoch, with rows as in `open_epoch`."""
        totals = (getattr(self.ledger, name)[:, advertisers] for name in Delivery._fields)
        return Delivery(*(total.copy().reshape(-1, self.model.campaign.size) for total in totals))

    def best_fixed_replies(self) -> np.ndarray:
        """Return each row's most expected results from fixed bids, against the competitors' bids as they were."""
        return hindsight.best_fixed_replies(self.model, self.ladders, self._rungs)


def _build_bidders(entrants: list[Entrants]) -> Bidders:
    counts = [each.advertisers for each in entrants]
    terms = [build_terms(each.campaign) for each in entrants]
    return Bidders(
        first_price=np.repeat([each.first_price for each in terms], counts, axis=0),
        markup=np.repeat([each.markup for each in terms], counts, axis=0),
    )
