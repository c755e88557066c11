"""The rivals' parts against independent truth, and each as a whole."""

import numpy as np
import pytest
from making import campaign, model, simulate
from scipy import optimize, sparse

from skott_ray import Optimizer, run_sweep
from skott_ray.algorithms.rivals import adcomb, bandits, tucb_mae
from skott_ray.algorithms.rivals.bandits import gp_posterior, solve_knapsack
from skott_ray.algorithms.rivals.pid import pid_step
from skott_ray.support.kernels.compiling import on_arrays

RIVALS = ["pid", "adcomb", "tucb-mae"]


def test_the_posterior_is_that_of_the_textbook_formulas():
    random = np.random.default_rng(0)
    x, y, noise, at = (random.uniform(0.01, 3, (2, 3, points)) for points in (8, 8, 8, 5))
    noise[random.random(noise.shape) < 0.3] = np.inf
    noise[0, 0] = np.inf
    mean, deviation = gp_posterior(x, y, noise, at, 0.7)
    for cell in np.ndindex(2, 3):
        seen = np.isfinite(noise[cell])
        own, cross = (np.exp(-((points[:, None] - x[cell][seen]) ** 2) / 0.98) for points in (x[cell][seen], at[cell]))
        weights = cross @ np.linalg.inv(own + np.diag(noise[cell][seen]))
        assert mean[cell] == pytest.approx(weights @ y[cell][seen], abs=1e-6)
        assert deviation[cell] ** 2 == pytest.approx(1 - (weights * cross).sum(axis=1), abs=1e-6)


@pytest.mark.parametrize("total", [20, 35, 1000])
def test_the_knapsack_is_the_optimum_of_its_linear_program(total):
    random = np.random.default_rng(total)
    costs = np.sort(random.uniform(0, 10, (6, 7)))
    values = np.sqrt(costs) * random.uniform(0.5, 1.5, costs.shape)
    one_each = sparse.kron(sparse.eye(6), np.ones((1, 7)))
    best = optimize.linprog(-values.ravel(), costs.reshape(1, -1), [total], one_each, np.ones(6)).x.reshape(6, 7)
    budgets, choices = solve_knapsack(costs[None], values[None], np.array([float(total)]))
    assert budgets[0] == pytest.approx((best * costs).sum(axis=1))
    assert choices[0].tolist() == [np.flatnonzero(own > 1e-9)[-1] for own in best]


def test_the_controllers_steps_add_up_to_the_papers_signal():
    errors = np.random.default_rng(0).uniform(-1, 1, 9)
    memory = np.zeros((2, 1))
    control = np.prod([pid_step(memory, np.array([error]), (0.3, 0.5, 0.2)) for error in errors])
    assert np.log(control) == pytest.approx(0.3 * errors[-1] + 0.5 * errors.sum() + 0.2 * (errors[-1] - errors[-2]))


def test_a_worked_example_of_the_saturating_mean_and_its_bonus():
    budgets = np.tile([10.0, 20, 30, 40, 50], (1, 3, 1))
    mean = np.array([[[4.0, 9, 7, 5, 2], [2, 4, 6, 8, 7], [1, 3, 2, 1, 0]]])
    max_spend = np.array([[[30.0], [20], [50]]])
    saturated, peak_budget = tucb_mae.saturate(budgets, mean, max_spend)
    # The first dips after its peak until its largest spend. The second peaks past it, and the third has tried all.
    assert saturated.tolist() == [[[4, 9, 7, 9, 9], [2, 4, 8, 8, 8], [1, 3, 2, 1, 0]]]
    assert peak_budget.ravel().tolist() == [20, 30, 20]

    # Results cost 1, 2 and 4, so with an exploration of 2 the bonus is 1.5, 1 and 0 deviations.
    prediction = tucb_mae.Prediction(saturated, budgets / 10, peak_budget)
    values = tucb_mae.upper_bounds(budgets, prediction, np.array([[1.0, 2, 4]]), exploration=2)
    assert values.tolist() == [[[4, 9, 11.5, 15, 16.5], [2, 4, 8, 12, 13], [1, 3, 2, 1, 0]]]


def test_the_mean_saturates_past_the_largest_spend_and_not_past_the_best_day(monkeypatch):
    seen = []
    saturate = tucb_mae.saturate

    def spy(budgets, mean, max_spend):
        seen.append(max_spend.ravel().tolist())
        return saturate(budgets, mean, max_spend)

    monkeypatch.setattr(tucb_mae, "saturate", spy)
    optimizer = Optimizer(campaign(media_objects=2, budget=6000, bidding="auto", decisions="daily"), "tucb-mae")
    for clicks, spend in [([90, 50], [30, 150]), ([10, 50], [40, 20])]:
        optimizer.ask()
        optimizer.tell(clicks=clicks, spend=spend)
    optimizer.ask()
    assert seen == [pytest.approx([30, 100]), pytest.approx([40, 100])]  # the second overspent a budget of 100


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize("decisions", ["daily", "hourly"])
def test_each_beats_vnl_on_the_papers_market(rival, decisions):
    paper = model(decisions=decisions, day_parting=False)
    assert (simulate(rival, paper, 3).clicks.sum(axis=1) > 1.1 * simulate("vnl", paper, 3).clicks.sum(axis=1)).all()


def two_curves(**market):
    """The best split is 1 to 4."""
    curve = {"usual_spend": 500, "elasticity": 0.5}
    known = {"1": curve | {"clicks_at_usual": 2000}, "2": curve | {"clicks_at_usual": 4000}}
    return model({"known": known, **market}, media_objects=2, bidding="auto", decisions="daily", budget=6e4, hours=1440)


@pytest.mark.parametrize("rival", RIVALS)
def test_each_gains_most_of_what_the_best_split_of_two_curves_would(rival):
    even = 2000 + 4000
    best = 2000 * 0.4**0.5 + 4000 * 1.6**0.5
    assert simulate(rival, two_curves(), 4).clicks.mean() - even > 0.7 * (best - even)


def test_detecting_a_change_pays():
    jump = two_curves(changes=[{"hour": 720, "media_objects": ["2"], "ctr": 0.2}])
    with_it, without = (
        simulate("tucb-mae", jump, 4, settings={"tucb-mae": settings}).clicks[:, 30:].sum()
        for settings in ({}, {"change_threshold": 1e9})
    )
    assert with_it > 1.03 * without


@pytest.mark.parametrize("rival", RIVALS)
def test_the_currency_does_not_matter(rival):
    def clicks(unit):
        money = {"budget": 4000 * unit, "initial_bid": 3.7 * unit, "min_bid": 0.05 * unit, "max_bid": 37 * unit}
        market = {"median_price": [0.1 * unit, 1.4 * unit]}
        return simulate(rival, model(market, hours=192, decisions="daily", **money), 4).clicks.sum()

    assert clicks(1024) == pytest.approx(clicks(1), rel=0.01)


@pytest.mark.parametrize("rival", RIVALS)
def test_hours_without_money_do_not_stop_the_learning(rival):
    by_day = model(hours=192, budget=3840, day_parting=False, profile=[0] * 8 + [1] * 16)
    assert simulate(rival, by_day).clicks.sum() > 1.1 * simulate("vnl", by_day).clicks.sum()


def test_the_accounts_preset_paces_tucb_mae_under_its_own_name(tmp_path):
    overrides = {"repetitions": 2, "grid.scenario": ["curves"], "variants.unpaced.recipe": "tucb-mae"}
    algorithms = ["tucb-mae", "tucb-mae+skt3", "unpaced"]
    runs = run_sweep("accounts", tmp_path, overrides=overrides, algorithms=algorithms, engine="inline").runs
    spend = runs.groupby("algorithm")["spend"].sum()
    assert spend["tucb-mae"] == spend["tucb-mae+skt3"]
    assert spend["tucb-mae"] > 1.01 * spend["unpaced"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rival", ["adcomb", "tucb-mae"])
@pytest.mark.parametrize("market", [{}, {"inventory": 0}, {"ctr": 0}], ids=["plain", "no inventory", "no clicks"])
def test_the_kernels_give_the_same_bits_undecorated_and_do_not_warn(monkeypatch, rival, market):
    objects = {"1": {"bidding": "auto"}, "2": {"share": 0}}
    small = model(market, media_objects=3, hours=240, budget=900, decisions="daily", objects=objects)
    decorated = simulate(rival, small).objects
    for module, name in [
        (bandits, "_regress"),
        (tucb_mae, "solve_knapsack"),
        (adcomb, "solve_knapsack"),
        (adcomb, "_standard_normals"),
    ]:
        monkeypatch.setattr(module, name, on_arrays(getattr(module, name)))
    np.testing.assert_equal(vars(simulate(rival, small).objects), vars(decorated))
