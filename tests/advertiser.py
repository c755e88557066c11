"""An advertiser's account on a simulated market, seen only through its daily report."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
from making import model

from skott_ray import Plan
from skott_ray.simulator.markets.modelled.market import ModelledMarket
from skott_ray.support.kernels.randomness import repetition_keys

FIRST_DAY = date(2025, 9, 1)  # a Monday


class Account:
    def __init__(self, market=None, *, objects=8, seed=0, hourly=False, **settings):
        self.names = [f"item {number}" for number in range(objects)]
        self.step = 1 if hourly else 24
        self.model = model(market, media_objects=self.names, decisions="hourly" if hourly else "daily", **settings)
        self.market = ModelledMarket(self.model, repetition_keys(seed, np.arange(1)))
        self.hour, self.rows = 0, []

    def run(self, budgets, bids, periods=1):
        plan = Plan(
            *(np.broadcast_to(np.asarray(each, float), (1, len(self.names))).copy() for each in (budgets, bids))
        )
        for _ in range(periods):
            delivery = self.market.deliver(np.array([self.hour]), plan)
            when = pd.Timestamp(FIRST_DAY) + timedelta(hours=self.hour)
            figures = zip(self.names, *(each[0] for each in (*delivery[:3], plan.bids)), strict=True)
            self.rows += [(when, *row) for row in figures if row[1]]  # platforms leave out what delivered nothing
            self.hour += self.step
        return self

    @property
    def table(self):
        table = pd.DataFrame(self.rows, columns=["Date", "Line item", "Impressions", "Clicks", "Spend", "Bid"])
        return table.astype({"Impressions": int, "Clicks": int})

    def download(self, path="report.csv", *, with_bids=False):
        self.table.drop(columns=[] if with_bids else "Bid").to_csv(path, index=False, float_format="%.6f")
        return path
