"""Small logs of auctions, and the plain loop that the kernels must agree with."""

from pathlib import Path

import numpy as np
import pandas as pd

from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.sweep.spec.validation import check_spec

NAMES = ["a", "b", "c"]
MEASURES = ["impressions", "clicks", "spend", "conversions", "value"]


def random_log(seed=0, rows=3000, hours=30):
    """Real outcomes, in no order. Object c has no auctions at night."""
    rng = np.random.default_rng(seed)
    log = pd.DataFrame(
        {
            "hour": rng.integers(hours, size=rows),
            "media_object": rng.choice(NAMES, rows),
            "price": rng.integers(0, 40, rows) / 4,
            "floor": rng.choice([0, 1.5], rows),
            "click": (rng.random(rows) < 0.2).astype(int),
            "conversion": (rng.random(rows) < 0.05).astype(int),
            "value": rng.integers(1, 9, rows),
        }
    )
    return log[(log["media_object"] != "c") | (log["hour"] % 24 > 5)].reset_index(drop=True)


def spec_of(log, folder, market=None, competitors=None, **campaign):
    path = Path(folder, "log.csv")
    log.to_csv(path, index=False)
    campaign = {"budget": 4, "initial_bid": 4, "min_bid": 0.1, "max_bid": 9} | campaign
    return {"campaign": campaign, "market": {"log": str(path), **(market or {})}, "competitors": competitors or {}}


def world_of(spec):
    """The market and the competitors of a spec's first case."""
    case = check_spec(spec, Path()).sweep.cases[0]
    return MarketModel(case.campaign, case.market, case.data), case.competitors


def plain_epoch(auctions, budgets, bids, first_price, markup, slots=1):
    """Each advertiser's `MEASURES` on one media object in one epoch. The arguments have a value for each advertiser."""
    totals = np.zeros((len(bids), len(MEASURES)))
    active = sorted((who for who in range(len(bids)) if budgets[who] > 0), key=lambda who: -bids[who])
    for auction in auctions.sort_values("hour", kind="stable").itertuples():
        price = max(auction.price, auction.floor)
        while True:
            ranked = [who for who in active if bids[who] >= price]
            below = [*(bids[who] for who in ranked[1:]), price]
            paid = {who: bids[who] if first_price[who] else below[slot] for slot, who in enumerate(ranked[:slots])}
            costs = {who: cpm / 1000 * markup[who] for who, cpm in paid.items()}
            broke = [who for who, cost in costs.items() if totals[who, 2] + cost > budgets[who]]
            if not broke:
                break
            active.remove(broke[0])
        for who, cost in costs.items():
            totals[who] += [1, auction.click, cost, auction.conversion, auction.conversion * auction.value]
    return totals
