"""The ceiling against a linear program, whose columns come from the formulas of the manual and not from the code."""

import numpy as np
import pytest
from making import model, simulate
from scipy import optimize, sparse

from skott_ray.simulator.loop.factory import build_ceiling
from skott_ray.simulator.markets.self_serve import ceiling as self_serve_ceiling
from skott_ray.support.kernels.randomness import repetition_keys

KEYS = repetition_keys(0, np.arange(1))
DAYS = [(1.5, 1, 1), (0.5, 2, 1), (1, 2, 3)]  # the factors of traffic, CTR and prices
SHIFTS = {
    "weekly_cycle": [1.5, 0.5, 1, 1, 1, 1, 1],
    "changes": [{"hour": 24, "ctr": 2}, {"hour": 48, "price": 3}],
}
AUCTIONS = [
    {"ctr": 0.02, "inventory": 900, "median_price": 30, "conversion_rate": 0.1},
    {"ctr": 0.05, "inventory": 200, "median_price": 50, "conversion_rate": 0.02},
]
CURVES = [
    {"usual_spend": 100, "clicks_at_usual": 300, "elasticity": 0.5, "greatest_spend": 130, "conversion_rate": 0.03},
    {"usual_spend": 200, "clicks_at_usual": 150, "elasticity": 0.8, "greatest_spend": 900, "conversion_rate": 0.1},
]
BIDS = {"cpc": (0.8, 1, 1.3), "cpm": (25, 30, 40), "auto": (1, 1, 1)}  # the minimum, the first and the maximum


def choices(truth, bidding, traffic, ctr, price, first_price):
    """The clicks and the spend of a whole day at each of many settings."""
    min_bid, first_bid, max_bid = BIDS[bidding]
    bids = np.geomspace(min_bid, max_bid, 200)
    if "elasticity" in truth:
        max_relative_spend = truth["greatest_spend"] / truth["usual_spend"]
        if "target_cost" in truth:  # in these tests, for a click
            usual_cost = price * truth["usual_spend"] / (ctr * truth["clicks_at_usual"])
            at_target = (truth["target_cost"] / usual_cost) ** (1 / (1 - truth["elasticity"]))
            max_relative_spend = min(max_relative_spend, at_target)
        marginal_cost = bids / (first_bid * price) * (ctr if bidding == "cpc" else 1)
        relative_spend = np.minimum(marginal_cost ** (1 / (1 - truth["elasticity"])), max_relative_spend)
        relative_spend = np.geomspace(1e-5, max_relative_spend, 200) if bidding == "auto" else relative_spend
        clicks = truth["clicks_at_usual"] * relative_spend ** truth["elasticity"]
        return traffic * ctr * clicks, traffic * price * truth["usual_spend"] * relative_spend
    median = truth["median_price"] * price
    ctr = truth["ctr"] * ctr
    auctions = 24 * traffic * truth["inventory"]
    bids = {"cpm": bids, "cpc": 1000 * ctr * bids, "auto": median * np.geomspace(1e-3, 20, 200)}[bidding]
    won = bids / (bids + median)
    paid = won * bids if first_price else median * (np.log1p(bids / median) - won)
    return auctions * won * ctr, auctions * paid / 1000


ACCOUNTS = {
    **{f"{bidding} at auctions": [(truth, bidding) for truth in AUCTIONS] for bidding in ("auto", "cpc")},
    **{f"{bidding} on curves": [(truth, bidding) for truth in CURVES] for bidding in BIDS},
    "mixed": list(zip([*AUCTIONS, *AUCTIONS, *CURVES], ["cpm", "auto", "cpc", "cpm", "cpc", "auto"], strict=True)),
}


def account(objects, **settings):
    own = {
        str(name): {"bidding": bidding, **dict(zip(("min_bid", "initial_bid", "max_bid"), BIDS[bidding], strict=True))}
        for name, (_, bidding) in enumerate(objects, 1)
    }
    known = {name: truth for name, (truth, _) in zip(own, objects, strict=True)}
    campaign = {"media_objects": len(own), "objects": own, "hours": 72, "decisions": "daily"}
    return model(SHIFTS | {"known": known}, **campaign | settings)


def solve(objects, budget, auction, kpi):
    columns = [
        np.array(choices(truth, bidding, *day, auction == "first-price"))
        * [[truth["conversion_rate"] if kpi == "conversions" else 1], [1]]
        for truth, bidding in objects
        for day in DAYS
    ]
    results, spend = np.hstack(columns)
    limits = sparse.vstack([spend[None], sparse.kron(sparse.eye(len(columns)), np.ones((1, 200)))])
    return -optimize.linprog(-results, limits, [budget, *[1] * len(columns)]).fun


@pytest.mark.parametrize("budget", [300, 1e6])
def test_it_keeps_to_the_platforms_targets(budget):
    objects = [(CURVES[0] | {"target_cost": 0.3}, "auto"), (CURVES[1] | {"target_cost": 1.4}, "auto")]
    best = solve(objects, budget, "second-price", "clicks")
    assert best * 0.9999 <= build_ceiling(account(objects, budget=budget)).of(KEYS)[0] <= best * 1.003


@pytest.mark.parametrize("name", ACCOUNTS)
@pytest.mark.parametrize(
    ("budget", "auction", "kpi"),
    [(60, "second-price", "clicks"), (700, "first-price", "conversions"), (1e6, "second-price", "clicks")],
)
def test_the_ceiling_is_the_optimum_of_a_linear_program(name, budget, auction, kpi):
    best = solve(ACCOUNTS[name], budget, auction, kpi)
    ceiling = build_ceiling(account(ACCOUNTS[name], budget=budget, auction=auction, kpi=kpi)).of(KEYS)[0]
    assert best * 0.9999 <= ceiling <= best * 1.003


def test_it_is_the_same_however_many_rows_fit_in_memory(monkeypatch):
    noisy = model({"volume_noise": 0.3}, bidding="auto", decisions="daily", hours=60, budget=900)
    keys = repetition_keys(0, np.arange(3))
    whole = build_ceiling(noisy).of(keys)
    for cells in (60, 1):
        monkeypatch.setattr(self_serve_ceiling, "_MAX_CACHED_CELLS", cells)
        assert np.array_equal(build_ceiling(noisy).of(keys), whole)


def test_with_nothing_to_buy_it_is_zero():
    assert build_ceiling(model({"inventory": 0}, bidding="auto", hours=3)).of(KEYS).tolist() == [0]


def test_the_best_split_reaches_it():
    """With one elasticity, the best shares are in proportion to (clicks / spend^e)^(1 / (1 - e)): here 1 to 4."""
    curve = {"usual_spend": 1e5, "elasticity": 0.5}
    known = {"1": curve | {"clicks_at_usual": 1e5}, "2": curve | {"clicks_at_usual": 2e5}}
    settings = {"media_objects": 2, "bidding": "auto", "decisions": "daily", "objects": {"1": {"share": 0.2}}}
    best = model({"known": known}, budget=3e6, **settings)
    assert simulate("vnl", best).clicks.sum() == pytest.approx(build_ceiling(best).of(KEYS)[0], rel=2e-3)
