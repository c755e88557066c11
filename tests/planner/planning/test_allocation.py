"""The code that decides money, on any amounts: it keeps within what is left, and names the limit that bound it."""

import math

import numpy as np
import pandas as pd
import pytest
from buyer import APRIL, CPCS, download
from hypothesis import given, settings
from hypothesis import strategies as st

from skott_ray import read_report
from skott_ray.planner.account.plan_history import PlanHistory
from skott_ray.planner.account.settings import read_settings
from skott_ray.planner.planning.allocation import Binding, allocate_fixed, starting_budgets
from skott_ray.planner.planning.amounts import AmountGrid, round_budgets
from skott_ray.planner.planning.plan import plan_next_period
from skott_ray.planner.planning.problem import build_problem
from skott_ray.planner.planning.request import parse_request

SEEDS = st.integers(0, 2**32)
NOISE = 1 + 1e-12


def random_account(seed):
    """A grid and budgets on it, in currencies with and without cents and minimums, and money from none to plenty."""
    random = np.random.default_rng(seed)
    size = random.integers(1, 12)
    rate = random.choice([1.0, 1.08, 0.0065], size)
    grid = AmountGrid(
        per_unit=random.choice([1.0, 100.0], size) / rate,
        minimum=random.choice([0.0, 0.05, 1.0, 20.0], size) * rate,
        maximum=np.full(size, np.inf),
        rate=rate,
    )
    budgets = grid.round(random.lognormal(2, 2, size), 0.0, np.inf)
    money = budgets.sum() * random.choice([1e-3, 0.3, 0.999, 1.0, 1.001, 3.0])
    return random, grid, budgets, money


def assert_can_be_typed_in(grid, amounts):
    units = amounts * grid.per_unit
    assert units == pytest.approx(units.round(), abs=1e-5)
    assert ((amounts == 0) | (amounts * NOISE >= grid.minimum)).all()


@settings(max_examples=400)
@given(SEEDS)
def test_rounded_budgets_fit_the_money_and_keep_their_bounds_unless_marked_as_cut(seed):
    random, grid, current, money = random_account(seed)
    low = 0.8 * current
    high = 1.2 * current * (random.random(len(current)) < 0.9)
    wanted = np.minimum(random.uniform(low, 1.2 * current), high)
    amounts, is_cut = round_budgets(grid, wanted, low, high, money, random.permutation(len(current)))
    assert math.fsum(amounts) <= money
    assert_can_be_typed_in(grid, amounts)
    assert (amounts <= high * NOISE).all()
    is_as_wanted = np.abs(amounts - wanted) <= np.maximum(NOISE / grid.per_unit, grid.smallest - wanted + 1e-9)
    assert (is_cut | is_as_wanted).all()
    if money >= 1.5 * current.sum():
        assert not is_cut.any()


def test_when_minimums_do_not_fit_the_worst_are_paused():
    grid = AmountGrid(np.full(3, 100.0), np.full(3, 5.0), np.full(3, np.inf), np.ones(3))
    wanted = np.full(3, 6.0)
    amounts, is_cut = round_budgets(grid, wanted, wanted, wanted, money=11.0, worst_first=np.array([1, 0, 2]))
    assert amounts.tolist() == pytest.approx([5.5, 0, 5.5], abs=0.011)
    assert is_cut.all()


@settings(max_examples=400)
@given(SEEDS)
def test_fixed_budgets_fit_what_is_left_and_never_rise(seed):
    random, grid, budgets, left = random_account(seed)
    spend = budgets * random.uniform(0, 1.2, len(budgets))
    can_shrink = random.random(len(budgets)) < 0.7
    reserve = left * random.choice([0.0, 0.5])
    amounts, is_cut = allocate_fixed(budgets, spend, can_shrink, grid, left, reserve)
    assert math.fsum(amounts) <= left * NOISE
    assert_can_be_typed_in(grid, amounts)
    assert (amounts <= budgets).all()
    assert ((amounts == budgets) | (amounts == 0))[~can_shrink].all()
    assert (is_cut == (amounts < budgets)).all()
    if budgets.sum() + reserve <= left:
        assert not is_cut.any()


def test_fixed_budgets_lose_unused_headroom_first():
    grid = AmountGrid(np.full(2, 100.0), np.zeros(2), np.full(2, np.inf), np.ones(2))
    budgets = np.array([100.0, 100.0])
    fixed = allocate_fixed(budgets, np.array([100.0, 20.0]), np.ones(2, bool), grid, left=200.0, reserve=50.0)
    assert fixed.amounts.tolist() == [100, 50]


@settings(max_examples=200)
@given(SEEDS)
def test_a_step_starts_from_todays_budgets_unless_the_money_would_not_last(seed):
    random, _, budgets, money = random_account(seed)
    spendable = budgets * random.uniform(0, 1.5, len(budgets))
    pace = money / random.integers(1, 30)
    start = starting_budgets(budgets, spendable, np.ones(len(budgets), bool), 0.2, pace, money)
    assert ((start >= 0) & (start <= budgets * NOISE)).all()
    assert 0.8 * np.minimum(start, spendable).sum() <= max(2 * pace, money / 4) * NOISE
    if budgets.sum() <= pace:
        assert (start == budgets).all()


def bindings(pace=400, limits=None, **options):
    report = read_report(download(Budget=100), platform="google-ads")
    request = parse_request(budget=28 * pace, **APRIL, **options)
    problem = build_problem(report, request, read_settings([pd.DataFrame([limits])] if limits else []), PlanHistory())
    allocation = plan_next_period(problem).allocation
    return {
        name: (Binding(binding), budget)
        for name, binding, budget in zip(
            problem.account.owners.names, allocation.budget_binding, allocation.budgets, strict=True
        )
    }


@pytest.mark.parametrize(
    ("options", "name", "binding", "budget"),
    [
        ({}, "Brand", Binding.STEP_UP, 120),
        ({}, "Socks", Binding.STEP_DOWN, 80),
        ({"max_budget": 110}, "Brand", Binding.MAXIMUM, 110),
        ({"min_budget": 90}, "Socks", Binding.MINIMUM, 90),
        ({"limits": {"media_object": "Socks", "frozen": "yes"}}, "Socks", Binding.FIXED, 100),
        ({"limits": {"media_object": "Socks", "group": "a", "group_min_budget": 105}}, "Socks", Binding.GROUP, 105),
    ],
)
def test_each_budget_names_the_limit_that_bound_it(options, name, binding, budget):
    assert bindings(**options)[name] == (binding, pytest.approx(budget, rel=0.005))


def test_no_limit_is_named_where_none_binds_and_money_where_it_does():
    assert {binding for binding, _ in bindings(max_change=0.95).values()} >= {Binding.NONE}
    braking = bindings(pace=20)
    assert list(braking) == sorted(CPCS)
    assert Binding.MONEY in {binding for binding, _ in braking.values()}
    assert all(budget < 80 for _, budget in braking.values())
