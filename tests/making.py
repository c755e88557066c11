"""Small campaigns, markets and runs for the tests."""

from types import SimpleNamespace

import numpy as np

from skott_ray import Campaign
from skott_ray.algorithms.recipes import choose_algorithm
from skott_ray.simulator.loop.factory import build_simulation
from skott_ray.simulator.loop.measures import EPOCH_MEASURES, OBJECT_MEASURES
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.markets.settings import MarketSettings
from skott_ray.simulator.results import aggregation

PAPER = {"budget": 14400, "hours": 720, "media_objects": 10, "initial_bid": 3.7, "min_bid": 0.05, "max_bid": 37}
ALGORITHMS = ["vnl", "mab", "lop", "skt1", "skt1+pst", "skt1+skt2", "skott", "dual"]
# Every kind of hardship at once.
HARD_MARKET = {
    "daily_cycle": 0.6,
    "weekly_cycle": 0.2,
    "price_cycle": 0.2,
    "ctr_cycle": 0.2,
    "volume_noise": 0.3,
    "price_noise": 0.2,
    "ctr_drift": 0.3,
    "price_curve": "log-normal",
    "price_floor": 0.4,
    "ctr_price_slope": 0.4,
    "conversion_rate": [0.01, 0.1],
    "conversion_value": [5, 50],
    "report_delay": 3,
    "lost_reports": 0.05,
    "changes": [{"hour": 20, "until": 30, "dsp": "a", "inventory": 0}, {"hour": 40, "share": 0.5, "ctr": 2}],
}
TWO_DSPS = {"a": {"fee": 0.1}, "b": {"auction": "first-price"}}


class Fickle:
    """A user's market that has a memory and luck."""

    def __init__(self, campaign, rng):
        self.rng = rng
        self.ctr = np.full(campaign.size, 0.01)

    def deliver(self, hour, budgets, bids):
        impressions = (1000 * budgets / bids).astype(int)
        self.ctr *= self.rng.uniform(0.9, 1.1, len(bids))
        return {"impressions": impressions, "clicks": self.rng.binomial(impressions, self.ctr), "spend": budgets}


# A log alone, competitors on it and on the modelled market, and a user's market.
_RIVALS = {"learner": {"count": 2, "bid_spread": 0.3}, "daily": {"algorithm": "skott", "decisions": "daily"}}
_RESAMPLED = {"log": "example", "replay": "resampled", "report_delay": 2}
REACTING = {
    "repetitions": 2,
    "algorithms": ["skott", "dual"],
    "campaign": {"hours": 30, "budget": 10, "media_objects": 6},
    "scenarios": {
        "log": {"market": _RESAMPLED},
        "log among competitors": {"market": _RESAMPLED | {"slots": [1, 0.5]}, "competitors": _RIVALS},
        "modelled among competitors": {"market": {"inventory": 99, "lost_reports": 0.1}, "competitors": _RIVALS},
        "own": {"market": {"model": "making:Fickle"}},
    },
}


def campaign(**settings):
    return Campaign(**PAPER | settings)


def model(market=None, data=None, **settings):
    return MarketModel(campaign(**settings), MarketSettings(**market or {}), data)


def simulate(algorithm, market_model, repetitions=1, seed=0, settings=None):
    """Each measure as (repetitions, epochs), and `objects` as (epochs, objects) for the first repetition."""
    chosen = choose_algorithm(market_model.campaign, algorithm, settings or {})
    simulation = build_simulation(
        chosen, market_model, seed, range(repetitions), followed_objects=market_model.campaign.size
    )
    while not simulation.is_finished:
        simulation.advance()
    schedule = chosen.schedule(market_model.campaign)
    arrays = aggregation.aggregate_traces([simulation.recorder.save()], schedule.partitions, schedule.epochs)
    objects = SimpleNamespace(**dict(zip(OBJECT_MEASURES, np.moveaxis(arrays["objects"], 2, 0), strict=False)))
    measures = dict(zip(EPOCH_MEASURES, arrays["epochs"], strict=True))
    return SimpleNamespace(**measures, objects=objects, unspent=arrays["unspent"], targets=schedule.targets)
