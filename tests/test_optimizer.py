import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from making import ALGORITHMS, TWO_DSPS, campaign, model, simulate

from skott_ray import Campaign, InputError, Optimizer
from skott_ray.support.gaps import fill_gaps

NAN = np.nan


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_it_makes_the_sweeps_plans(algorithm):
    market = model(hours=100, budget=2000, dsps=TWO_DSPS, start_hour=5)
    run = simulate(algorithm, market, seed=4).objects
    optimizer = Optimizer(market.campaign, algorithm, seed=4)
    for hour in range(100):
        plan = optimizer.ask()
        assert plan.budgets == pytest.approx(run.budget[hour], rel=1e-9)
        assert plan.bids.tolist() == run.bid[hour].tolist()
        optimizer.tell(impressions=run.impressions[hour], clicks=run.clicks[hour], spend=run.spend[hour])
        if hour == 50:
            optimizer = pickle.loads(pickle.dumps(optimizer))
    assert optimizer.is_finished
    with pytest.raises(InputError, match="are over"):
        optimizer.ask()


def test_asking_twice_gives_the_same_plan_whatever_was_done_to_the_first():
    optimizer = Optimizer(campaign())
    optimizer.ask().budgets[:] = 0
    assert optimizer.ask().budgets == pytest.approx(2)


def test_gaps_are_filled_backward_then_linearly_then_by_weighted_average():
    table = np.array([[NAN, 2, NAN, 6, NAN, NAN], [0, 0, 5, 0, 0, 0], [NAN] * 6]).T
    fifth = (2 + 2 * 2 + 3 * 4 + 4 * 6) / 10
    sixth = (2 + 2 * 2 + 3 * 4 + 4 * 6 + 5 * fifth) / 15
    expected = np.array([[2, 2, 4, 6, fifth, sixth], [0, 0, 5, 0, 0, 0], [NAN] * 6]).T
    assert fill_gaps(table) == pytest.approx(expected, nan_ok=True)


def test_a_gap_is_learned_from_as_its_estimate_and_not_as_zero():
    def budgets_after(third):
        optimizer = Optimizer(campaign(media_objects=2, day_parting=False), "skt1")
        for clicks in (3, 6, third):
            optimizer.tell([1000, 1000], [clicks, 4], optimizer.ask().budgets)
        return optimizer.ask().budgets

    assert budgets_after(NAN) == pytest.approx(budgets_after((3 + 2 * 6) / 3))
    assert budgets_after(None)[0] > budgets_after(0)[0]


def test_a_budget_stands_in_for_missing_spend_until_that_is_told():
    optimizer = Optimizer(campaign(budget=40, hours=2, media_objects=2, day_parting=False), "skt3")
    optimizer.ask()
    optimizer.tell([1000, NAN], [1, NAN], [4, NAN])
    assert optimizer.spent == 4
    unamended = pickle.loads(pickle.dumps(optimizer))
    optimizer.tell([1000, 500], [1, 0], [4, 1], hour=0)
    assert optimizer.spent == 5
    assert (unamended.ask().budgets.sum(), optimizer.ask().budgets.sum()) == pytest.approx((26, 35))


def test_late_reports_give_the_sweeps_plans():
    market = model({"report_delay": 3}, hours=40, budget=800)
    run = simulate("dual", market).objects
    optimizer = Optimizer(market.campaign, "dual")
    for hour in range(40):
        assert optimizer.ask().budgets == pytest.approx(run.budget[hour], rel=1e-9)
        optimizer.defer()
        if hour >= 3:
            optimizer.tell(run.impressions[hour - 3], run.clicks[hour - 3], run.spend[hour - 3], hour=hour - 3)


def test_what_one_hour_overspends_no_other_plans():
    optimizer = Optimizer(campaign(budget=48, hours=48, media_objects=1), "skott")
    optimizer.ask()
    optimizer.tell([1000], [1], [47.5])
    assert optimizer.ask().budgets[0] <= 0.5


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ({"clicks": [1]}, "clicks: has shape"),
        ({"spend": [1, -2]}, "spend: is -2 for media object 'b'"),
        ({"spend": [1, np.inf]}, "spend: is inf"),
        ({"clicks": ["x", 1]}, "clicks: must be numbers"),
        ({"hour": 5}, "hour 5 is not waiting"),
        ({"hour": 5, "conversions": [1, 1]}, "hour 5 is not waiting"),
        ({"hour": "0"}, "hour: must be a whole number"),
        ({"clicks": {"a": 1, "c": 2}}, "there is no media object 'c'"),
        ({"clicks": pd.Series([1, 2], [1, 0])}, "there is no media object 1"),
        ({"clicks": pd.Series({"b": 1})}, "no value for media object 'a'"),
        ({"clicks": pd.Series([1, 2, 3], list("aba"))}, "'a' more than once"),
        ({"clicks": pd.DataFrame({"a": [1], "b": [1]})}, "is a table"),
    ],
)
def test_a_bad_report_is_refused_and_changes_nothing(report, message):
    optimizer = Optimizer(campaign(media_objects=["a", "b"]))
    optimizer.ask()
    with pytest.raises(InputError, match=message):
        optimizer.tell(**{"impressions": [9, 9], "clicks": [1, 1], "spend": [1, 1]} | report)
    assert (optimizer.hour, optimizer.spent) == (0, 0)


def test_misuse_is_named():
    with pytest.raises(InputError, match="call ask"):
        Optimizer(campaign(media_objects=1)).tell([1], [1], [1])
    with pytest.raises(InputError, match="did you mean 'skott'"):
        Optimizer(campaign(), "skot")
    with pytest.raises(InputError, match="does not obey"):
        Optimizer(campaign(max_cost_per_result=1), "skott")
    with pytest.raises(InputError, match="is no part of 'dual'"):
        Optimizer(campaign(), settings={"skt1": {}})
    with pytest.raises(InputError, match="pass conversions="):
        Optimizer(campaign(media_objects=1, kpi="conversions")).tell([1], [1], [1])


def plans(optimizer):
    return np.array(optimizer.ask()).tolist()


@pytest.mark.parametrize(
    "label",
    [
        lambda values: pd.Series(values, ["a", "b"])[::-1],
        lambda values: pd.Series(values, ["a", "b"], dtype="Int64")[::-1],
        lambda values: {"b": values[1], "a": values[0]},
        pd.Series,
    ],
)
def test_figures_are_aligned_by_label(label):
    listed, labelled = (Optimizer(campaign(media_objects=["a", "b"], day_parting=False), "skt1") for _ in range(2))
    for figures in ([[900, 700], [9, 1], [2, 1]], [[900, 700], [None, 1], [2, 1]]):
        assert plans(listed) == plans(labelled)
        listed.tell(*figures)
        labelled.tell(*map(label, figures))
    assert plans(listed) == plans(labelled)
    assert listed.ask().budgets[0] > listed.ask().budgets[1]


def daily(**settings):
    return {"budget": 4000, "hours": 480, "media_objects": 2, "decisions": "daily", "kpi": "conversions"} | settings


WAYS = [("dual", {"bidding": "auto"}), ("dual", {"initial_bid": 5}), ("skt1", {"bidding": "auto"})]


@pytest.mark.parametrize(("algorithm", "bidding"), WAYS)
@pytest.mark.parametrize("first", ["gap in conversions", "gap in all", "too few"])
def test_conversions_that_are_told_later_are_learned(algorithm, bidding, first):
    optimizer = Optimizer(daily(**bidding), algorithm)
    for day in range(10):
        spend = optimizer.ask().budgets.clip(max=100 if "initial_bid" in bidding else None)
        figures = {"impressions": 300 * spend, "clicks": 10 * spend, "spend": spend}
        told = {"conversions": [0, 0] if first == "too few" else [NAN, NAN]}
        optimizer.tell(**told | (dict.fromkeys(figures, (NAN, NAN)) if first == "gap in all" else figures))
        optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(**figures, conversions=spend * [0.1, 0.5], hour=np.int64(24 * day))
    # Bids cannot show it, since spend stops at 100 whatever they are.
    liking = optimizer.estimates["conversion_rate"].to_numpy() if "initial_bid" in bidding else optimizer.ask().budgets
    assert liking[1] > 1.5 * liking[0]


def test_a_report_in_pieces_teaches_dual_what_the_whole_one_does():
    whole, pieces = (Optimizer(daily(bidding="auto")) for _ in range(2))
    for day in range(5):
        assert plans(whole)[0] == pytest.approx(plans(pieces)[0])
        spend = whole.ask().budgets
        whole.tell(None, [90, 70], spend, conversions=[9, 3])
        pieces.tell(None, [90, NAN], [NAN, spend[1]], conversions=[4, NAN])
        pieces.tell(spend=spend, conversions=[9, NAN], hour=24 * day)
        pieces.tell(clicks=[90, 70], conversions=[9, 3], hour=24 * day)
        assert pieces.spent == pytest.approx(whole.spent)


def test_there_is_no_bid_where_the_platform_bids():
    mixed = daily(initial_bid=2, bidding="cpc", objects={"1": {"bidding": "auto"}})
    assert Optimizer(mixed).ask().bids == pytest.approx([NAN, 2], nan_ok=True)
    assert np.isnan(Optimizer(daily(bidding="auto")).ask().bids).all()
    assert Optimizer(daily(bidding="auto", initial_bid=2)).ask().bids.tolist() == [2, 2]


@pytest.mark.parametrize(("algorithm", "bidding"), WAYS)
def test_a_max_budget_of_zero_gives_no_budget(algorithm, bidding):
    optimizer = Optimizer(daily(**bidding, objects={"1": {"max_budget": 0}}, max_change=0.2), algorithm)
    for _ in range(4):
        budgets = optimizer.ask().budgets
        assert budgets[0] == 0 < budgets[1]
        optimizer.tell(300 * budgets, 10 * budgets, budgets, conversions=budgets)


@pytest.mark.parametrize(
    ("own", "shared"),
    [({"max_bid": 1}, {}), ({"min_bid": 3}, {}), ({"initial_bid": 9}, {"max_bid": 4}), ({}, {"max_budget": 50})],
)
def test_a_frozen_object_that_would_pass_its_limits_is_refused_by_name(own, shared):
    with pytest.raises(InputError, match=r"objects\.2: .*frozen"):
        Campaign(**daily(initial_bid=2, objects={"2": {"frozen": True} | own}, **shared))


def test_arguments_of_other_types_work_or_are_named():
    assert plans(Optimizer(campaign(), "mab", seed=np.int64(1))) == plans(Optimizer(campaign(), "mab", seed=1))
    for arguments, message in [
        ({"campaign": "spec.toml"}, "campaign: must"),
        ({"campaign": {}}, "budget: is required"),
    ]:
        with pytest.raises(InputError, match=message):
            Optimizer(**arguments)
    for arguments in ({"seed": 1.5}, {"seed": True}, {"settings": [1]}):
        with pytest.raises(InputError, match=f"{next(iter(arguments))}: must"):
            Optimizer(campaign(), **arguments)


def small_daily(algorithm, **settings):
    return Optimizer(daily(initial_bid=2, kpi="clicks") | settings, algorithm)


@pytest.mark.parametrize(
    ("algorithm", "omitted"),
    [("dual", "impressions"), ("skott", "impressions"), ("pid", "impressions"), ("skt1", "clicks"), ("dual", "spend")],
)
def test_leaving_out_a_needed_figure_warns_and_it_can_still_be_told(algorithm, omitted):
    figures = {"impressions": [9000, 9000], "clicks": [9, 40], "spend": [15, 15]}
    optimizer = small_daily(algorithm)
    optimizer.ask()
    with pytest.warns(UserWarning, match=f"given no {omitted}, .* Pass {omitted}=") as caught:
        optimizer.tell(**figures | {omitted: None})
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        optimizer.tell(**{omitted: figures[omitted]}, hour=0)
    assert optimizer.spent == 30


def test_gaps_and_figures_that_are_not_needed_raise_no_warning():
    reports = [
        (small_daily("dual"), [9000, NAN], [9, None], [15, NAN]),
        (small_daily("dual"), [NAN, NAN], [NAN, NAN], [NAN, NAN]),
        (small_daily("dual", bidding="cpc"), None, [9, 40], [15, 15]),
        (small_daily("vnl"), None, [9, 40], [15, 15]),
    ]
    for optimizer, *figures in reports:
        optimizer.ask()
        with warnings.catch_warnings(action="error"):
            optimizer.tell(*figures)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("algorithm", ["mab", "lop", "skt1+pst+skt3", "adcomb", "tucb-mae"])
def test_a_rule_that_reads_no_impressions_learns_the_same_without_them(algorithm):
    complete = small_daily(algorithm, hours=144)
    without = small_daily(algorithm, hours=144)
    first_plan = plans(complete)
    for day in range(5):
        assert plans(without) == plans(complete)
        spend = 0.9 * complete.ask().budgets
        clicks = np.floor(spend * [1, 3])
        complete.tell(500 * spend, clicks, spend)
        without.tell(clicks=clicks, spend=spend)
        if day % 2:  # they may still come later, and are then not learned from a second time
            without.tell(impressions=500 * spend, hour=24 * day)
    assert plans(without) == plans(complete) != first_plan
