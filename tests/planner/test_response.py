import numpy as np
import pandas as pd
import pytest

from skott_ray import InputError, fit_response

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DAYS = pd.date_range("2025-03-03", periods=63)
PAST, NEXT = DAYS[:56], DAYS[56:]


def report(spend, clicks, **columns):
    """From arrays of days by objects."""
    days, objects = spend.shape
    figures = {"Cost": spend, "Clicks": clicks} | columns
    keys = {"Day": DAYS[:days].repeat(objects), "Campaign": names(objects) * days}
    return pd.DataFrame(keys | {name: np.broadcast_to(each, spend.shape).ravel() for name, each in figures.items()})


def names(objects):
    return [f"c{i:03}" for i in range(objects)]


def week_of(spend):
    return pd.DataFrame(np.broadcast_to(spend, (7, np.shape(spend)[-1])), NEXT, names(np.shape(spend)[-1]))


def steady(objects=2, days=56):
    spend = np.full((days, objects), 100.0)
    return spend, spend * np.arange(1, objects + 1)


def test_it_finds_elasticities_beats_last_weeks_cost_and_covers_four_in_five():
    random, shape = np.random.default_rng(0), (63, 200)
    elasticity = random.uniform(0.45, 0.85, 200)
    budgets = 100 * random.lognormal(0, 0.35, (9, 200)).repeat(7, axis=0)
    spend = budgets * random.lognormal(0, 0.05, shape)
    level = np.exp(random.normal(0, 0.02, shape).cumsum(axis=0) + random.normal(0, 0.08, shape))
    clicks = random.poisson(5 * level * np.where(DAYS.day_of_week < 5, 1, 0.7)[:, None] * spend**elasticity)
    response = fit_response(report(spend[:56], clicks[:56], Budget=budgets[:56]))
    table, said, truth = response.table, response.predict(week_of(spend[56:])), clicks[56:].sum(axis=0)
    rule = spend[56:].sum(axis=0) * clicks[49:56].sum(axis=0) / spend[49:56].sum(axis=0)
    assert np.abs(said.results - truth).mean() < 0.5 * np.abs(rule - truth).mean()
    assert 0.7 < ((said.low <= truth) & (truth <= said.high)).mean() < 0.9
    assert np.abs(table.elasticity - elasticity).mean() < 0.07
    assert ((table.elasticity_low < elasticity) & (elasticity < table.elasticity_high)).mean() > 0.7
    assert table.measured.mean() > 0.6
    total = response.predict_total(week_of(spend[56:]))
    assert said.low.sum() < total.low < truth.sum() < total.high < said.high.sum()
    saturday, monday = (response.predict(week_of(spend[56]).iloc[[day]]).results.sum() for day in (5, 0))
    assert saturday / monday == pytest.approx(0.7, abs=0.03)


def test_steady_spend_measures_no_elasticity_and_intervals_widen_away_from_it():
    response = fit_response(report(*steady()))
    assert response.table.measured.max() < 0.02
    said = pd.concat([response.predict(week_of([spend, 0])).iloc[:1] for spend in (20, 100, 200, 800)])
    widths = ((said.high - said.low) / said.results).tolist()
    assert widths[0] > widths[1] < widths[2] < widths[3]
    assert said.results.iloc[1] == pytest.approx(700, rel=0.02)
    assert response.predict(week_of([0, np.nan])).to_numpy().tolist() == [[0] * 4] * 2


def test_the_marginal_cost_is_the_curves_slope():
    points = fit_response(report(*steady(1))).curve([0.01, 0.0101, 1.5, 1.51, 30, 30.1])
    slopes = (points.spend.diff() / points.results.diff())[1::2]
    assert slopes.tolist() == pytest.approx(points.marginal_cost[1::2].tolist(), rel=0.01)


def test_a_jump_is_followed_and_one_odd_day_is_not():
    spend, clicks = steady(3)
    clicks[-4:, 0] *= 3
    clicks[-2, 1] *= 3
    table = fit_response(report(spend, clicks)).table
    assert table.results.tolist() == pytest.approx([300, 200, 300], rel=0.1)


def test_a_budget_that_is_not_reached_shows_the_ceiling():
    spend = np.random.default_rng(0).lognormal(np.log(100), 0.05, (28, 2))
    table = fit_response(report(spend, spend.round(), Budget=np.array([100, 250]))).table
    assert table.ceiling.tolist() == pytest.approx([np.nan, 100], rel=0.1, nan_ok=True)


def test_an_object_that_is_nearly_always_shown_has_less_to_gain():
    table = fit_response(report(*steady(), **{"Search impr. share": np.array(["20%", "92%"])})).table
    assert table.elasticity.iloc[1] < 0.6 * table.elasticity.iloc[0]
    assert table.ceiling.iloc[1] < 140


def test_bids_give_the_elasticity():
    bids = np.tile([1.0, 1.3], 4).repeat(7)[:, None]
    clicks = (900 * bids**2).round()
    frame = report(0.8 * bids * clicks, clicks, **{"Max. CPC": bids})
    assert fit_response(frame, bidding="cpc").table.elasticity.iloc[0] == pytest.approx(2 / 3, abs=0.04)


def downloads(seed, lags, clicks, *days):
    """Conversions at 5% of clicks, each after a geometric delay, as reports of these lengths show them."""
    random, spend = np.random.default_rng(seed), np.full((max(days), len(lags)), 100.0)
    waiting, arrived, frames = random.binomial(clicks, 0.05, spend.shape), np.zeros(spend.shape), []
    for today in range(1, max(days) + 1):
        news = random.binomial(waiting[:today], 1 / (1 + np.array(lags)))
        waiting[:today] -= news
        arrived[:today] += news
        if today in days:
            frames.append(report(spend[:today], clicks, Conversions=arrived[:today].copy()))
    return frames


def test_the_lag_comes_from_the_shape_from_successive_reports_or_from_a_setting():
    shaped = fit_response(downloads(0, [7, 0], 2000, 42), "conversions")
    assert (shaped.lag_source, shaped.table.lag.tolist()) == ("the report's shape", pytest.approx([7, 0], abs=1.5))
    assert shaped.table.results.tolist() == pytest.approx([100, 100], rel=0.1)
    thin = downloads(0, [4, 0], 100, 21, 24, 28)
    grown = fit_response(thin, "conversions")
    assert (grown.lag_source, grown.table.lag.tolist()) == ("successive reports", pytest.approx([4, 0], abs=1.5))
    stated = fit_response(thin[-1], "conversions", lag=4)
    assert (stated.lag_source, stated.table.lag.tolist()) == ("setting", [4, 4])
    assert fit_response(thin).lag_source is None


@pytest.mark.parametrize(("objects", "clicks"), [(1, 20), (3, 4000), (60, 100)])
def test_no_lag_is_invented(objects, clicks):
    assert fit_response(downloads(1, [0] * objects, clicks, 42), "conversions").lag_source is None


def test_labels_align_by_key_or_name_and_nothing_is_written(tmp_path):
    report(*steady(), **{"Campaign ID": np.array([17, 4])}).to_csv(tmp_path / "report.csv", index=False)
    response = fit_response(tmp_path / "report.csv")
    by_name = response.predict(week_of([50, 120]))
    by_key = response.predict(week_of([120, 50]).set_axis([4, "17"], axis=1)[::-1])
    assert by_key.to_numpy()[::-1] == pytest.approx(by_name.to_numpy())
    assert (by_key.index.tolist(), by_name.spend.tolist()) == ([4, "17"], [350, 840])
    assert len(list(tmp_path.iterdir())) == 1


def test_bad_input_is_named():
    frame, good = report(*steady(days=7)), week_of([1, 1])
    for options, message in [({"kpi": "click"}, "did you mean"), ({"kpi": "value"}, "has none"), ({"lag": -1}, "lag:")]:
        with pytest.raises(InputError, match=message):
            fit_response(frame, **options)
    response = fit_response(frame)
    for spend, message in [
        (week_of([1, 1, 1]), "no media object 'c002'"),
        (good.set_axis(["c000"] * 2, axis=1), "one media object"),
        (good.reset_index(drop=True), "must hold dates"),
        (-good, "is -1 for 'c000'"),
        (good.assign(c000="x"), "only numbers"),
        ({"c000": 1}, "must be a DataFrame"),
    ]:
        with pytest.raises(InputError, match=message):
            response.predict(spend)
