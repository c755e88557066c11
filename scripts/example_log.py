"""Generate the log of the `replay` preset: three made-up days of auctions on six media objects.

    .venv/bin/python scripts/example_log.py

Each media object has its own hours, prices, floor, and link between price and CTR. One is dark at night.
"""

import gzip
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.simulator.sweep.spec.presets import EXAMPLE_LOG

HOURS = 72


class Placement(NamedTuple):
    auctions_per_hour: int
    peak_hour: int
    swing: float  # above 1, there are hours with no traffic
    median_price: float
    floor: float
    ctr: float  # at the median price
    ctr_elasticity: float  # the CTR grows as the price to this power


PLACEMENTS = {
    "news": Placement(60, 8, 0.7, 2.0, 0.5, 0.004, 0.3),
    "sport": Placement(35, 20, 0.9, 3.0, 0.0, 0.007, 0.0),
    "games": Placement(70, 22, 0.5, 0.8, 0.1, 0.001, -0.3),
    "business": Placement(20, 13, 1.8, 5.0, 3.0, 0.016, 0.2),
    "recipes": Placement(30, 17, 0.8, 1.5, 0.0, 0.005, 0.7),
    "weather": Placement(45, 7, 0.4, 1.0, 0.4, 0.001, 0.0),
}


def generate(name: str, placement: Placement, rng: np.random.Generator) -> pd.DataFrame:
    cycle = 1 + placement.swing * np.cos(2 * np.pi * (np.arange(HOURS) - placement.peak_hour) / 24)
    hours = np.repeat(np.arange(HOURS), rng.poisson(placement.auctions_per_hour * cycle.clip(0)))
    relative_prices = rng.lognormal(0.0, 0.8, len(hours))
    columns = {
        "hour": hours,
        "media_object": name,
        "price": (placement.median_price * relative_prices).round(2),
        "floor": placement.floor,
        "click_chance": (placement.ctr * relative_prices**placement.ctr_elasticity).round(4),
    }
    return pd.DataFrame(columns)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    log = pd.concat([generate(name, placement, rng) for name, placement in PLACEMENTS.items()])
    log = log.sort_values("hour", kind="stable")
    EXAMPLE_LOG.write_bytes(gzip.compress(log.to_csv(index=False, lineterminator="\n").encode(), mtime=0))
    print(f"Wrote {len(log):,} auctions to {EXAMPLE_LOG}")
