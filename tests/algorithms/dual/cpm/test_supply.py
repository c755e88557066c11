import numpy as np
import pytest
from scipy import stats

from skott_ray.algorithms.dual.cpm import kalman, tuned
from skott_ray.algorithms.dual.cpm.own_hours import fit_own_prior
from skott_ray.algorithms.dual.cpm.supply import Observation, expected_spend, log_ratio


def learn_supply(made, feedback, delay=0.0):
    scratch = np.empty((len(Observation._fields), *made.supply.bid.shape))
    kalman.learn_supply(made.supply, made.own, Observation(*scratch), feedback, 1, delay)
    reports = made.supply.reports[0]
    if reports < 24 or reports % 24 == 0:
        fit_own_prior(made.own, bool(reports >= tuned.OWN_DISPERSION_HOURS), scratch)


def forecast(made, hour):
    return expected_spend(made.supply, made.own, np.array([hour]), made.batch.per_object(1e9), made.supply.bid)[0]


def line_of(supply):
    covariance = supply.covariance.item()
    matrix = [[supply.level_variance.item(), covariance], [covariance, supply.slope_variance.item()]]
    return np.array([supply.level.item(), supply.slope.item()]), np.array(matrix)


def test_the_line_follows_a_textbook_kalman_filter(start):
    supply = start(1).supply
    random = np.random.default_rng(0)
    observed = np.array([1.0, 0.0])
    (state, covariance) = line_of(supply)
    drift = 0.0
    for move, report in random.normal((0, 3), 0.2, (20, 2)):
        kalman.predict_lines(supply, supply.bid * np.exp(move), np.ones((1, 1)), 1)
        kalman.update_line(supply, 0, report - supply.level.item(), 1 / (supply.level_variance.item() + 0.04), 1.0)

        transition = np.array([[1, move], [0, 1]])
        drift = tuned.DRIFT_MEMORY * (drift + move)
        process_variance = np.diag(
            [tuned.LEVEL_PROCESS_VARIANCE, tuned.SLOPE_PROCESS_VARIANCE + tuned.SLOPE_VARIANCE_PER_DRIFT * drift**2]
        )
        state = transition @ state - tuned.CURVATURE * np.array([move**2 / 2, move])
        covariance = transition @ covariance @ transition.T + process_variance
        gain = covariance @ observed / (observed @ covariance @ observed + 0.04)
        state = state + gain * (report - state[0])
        covariance = (np.eye(2) - np.outer(gain, observed)) @ covariance
        assert line_of(supply)[0] == pytest.approx(state, rel=1e-4)
        assert line_of(supply)[1] == pytest.approx(covariance, abs=1e-5)


@pytest.mark.parametrize("score", np.arange(-4, 4.1, 0.5))
def test_a_budget_that_ran_out_has_the_moments_of_a_truncated_normal(score):
    truth = stats.truncnorm(score, np.inf, scale=0.5)
    error, information = kalman.expected_innovation(0.5 * score, 0.25, 4.0, 1.0)
    assert error == pytest.approx(truth.mean(), abs=0.1 * 0.5)
    assert information == pytest.approx(min(1 - truth.var() / 0.25, tuned.MAX_CENSORED_INFORMATION), abs=0.1)


def test_a_move_is_the_logarithm_as_far_as_a_line_is_trusted():
    ratios = np.geomspace(tuned.MAX_BID_FALL, 1 / tuned.MAX_BID_FALL, 30)
    assert [log_ratio(3 * ratio, 3.0) for ratio in ratios] == pytest.approx(np.log(ratios), rel=0.016)


def test_expected_spend_is_the_integral_up_to_the_budget(start):
    made = start(3)
    supply = made.supply
    budgets = np.array([[2.0, 9.0, 500.0]])
    supply.level[:] = np.log(3)
    supply.level_variance[:] = 0.05
    supply.noise_variance[:] = 0.2
    supply.hour_factor[0, 5] = 1.5
    supply.slope[:] = 2.0
    spend = stats.lognorm(0.5, scale=3 * 2**2 * 1.5)
    truth = [spend.expect(ub=budget) + budget * spend.sf(budget) for budget in budgets[0]]
    assert expected_spend(supply, made.own, np.array([5]), budgets, 2 * supply.bid)[0] == pytest.approx(truth, rel=1e-3)


def test_it_learns_the_slope_the_noise_and_the_daily_cycle(start, report):
    made = start(20)
    supply = made.supply
    random = np.random.default_rng(1)
    cycle = 1 + 0.6 * np.sin(np.arange(24) * np.pi / 12)
    for hour in range(480):
        bids = 3.7 * random.lognormal(0, 0.2, 20)
        learn_supply(made, report(hour, bids, 5 * bids**1.6 * cycle[hour % 24] * random.lognormal(0, 0.15, 20)))
    assert supply.slope.mean() == pytest.approx(1.6, abs=0.1)
    assert np.sqrt(supply.noise_variance.mean()) == pytest.approx(0.15, abs=0.03)
    day = np.array([forecast(made, 480 + hour).sum() for hour in range(24)])
    assert day / day.mean() == pytest.approx(cycle, rel=0.08)
    assert made.own.strength.min() > 50  # it has found that no object has hours of its own


def test_it_learns_each_objects_own_hours_and_the_dark_ones(start, report):
    made = start(10)
    random = np.random.default_rng(3)
    impressions = 300 * random.gamma(1.5, 1 / 1.5, (24, 10))
    impressions[2:8, :3] = 0
    for hour in range(240):
        learn_supply(made, report(hour, 4.0, random.poisson(impressions[hour % 24]) / 500))
    expected = 500 * np.array([forecast(made, 240 + hour) for hour in range(24)])
    assert np.abs(expected - impressions).sum() < 0.1 * impressions.sum()
    assert expected[2:8, :3].max() < 3
    assert not made.supply.floor[0, :3].any()


@pytest.mark.parametrize("rate", [0.1, 0.5, 3.0])
def test_a_few_impressions_an_hour_are_forecast_without_bias(start, report, rate):
    made = start(60, budget=720 * 60 * 0.004)
    counts = np.random.default_rng(4).poisson(rate, (480, 60))
    for hour, won in enumerate(counts):
        learn_supply(made, report(hour, 4.0, won / 500))
    assert 500 * np.mean([forecast(made, hour) for hour in range(480, 504)]) == pytest.approx(rate, rel=0.15)


def test_a_floor_is_bracketed_and_leaves_the_line_alone(start, report):
    made = start(1)
    supply = made.supply
    learn_supply(made, report(0, [4.0], [10.0]))
    line = line_of(supply)[0]
    learn_supply(made, report(1, [1.0], [0.0]))
    assert (supply.floor.item(), supply.activity.item()) == (2.0, 1.0)
    assert line_of(supply)[0] == pytest.approx(line)


@pytest.mark.parametrize("dark_hours", [2, 3, 6])
def test_a_few_hours_without_traffic_leave_no_floor(start, report, dark_hours):
    made = start(1)
    for hour in range(30 + dark_hours + 1):
        bid = max(4.0, made.supply.floor.item())
        learn_supply(made, report(hour, [bid], [0.0 if 30 <= hour < 30 + dark_hours else 10.0]))
    assert (made.supply.floor.item(), made.supply.activity.item()) == (0.0, 1.0)


def test_winning_nothing_at_a_bid_that_used_to_win_is_a_pause(start, report):
    made = start(1)
    supply = made.supply
    for hour in range(13):
        learn_supply(made, report(hour, [4.0], [0.0 if hour else 10.0]))
    assert supply.activity.item() < tuned.INACTIVE
    learn_supply(made, report(13, [4.0], [10.0]))
    assert (supply.floor.item(), supply.activity.item()) == (0.0, 1.0)


def test_misses_that_were_planned_before_the_first_was_reported_count_as_one(start, report):
    made = start(1)
    supply = made.supply
    for hour in range(25):
        learn_supply(made, report(hour, [1.0 if hour else 4.0], [0.0 if hour else 10.0]), delay=24.0)
    learn_supply(made, report(25, [2.0], [3.0]), delay=24.0)
    assert 1.0 < supply.floor.item() <= 2.0  # not forgotten, as after a pause


@pytest.mark.parametrize("mean", [-1.0, 0.0, 0.7])
def test_the_first_report_tells_how_far_the_supplies_lie_beyond_the_budgets(start, report, mean):
    made = start(400, budget=720 * 400 * 20)
    supply = made.supply
    made.own.strength[:] = tuned.CERTAIN_STRENGTH  # as with daily steps, where this matters most
    supplies = 20 * np.random.default_rng(2).lognormal(mean, 1, 400)
    learn_supply(made, report(0, 3.7, np.minimum(supplies, 20), 20))
    guessed = supply.level[0] + np.log(supply.hour_factor[0, 0] * supply.weekday_factor[0, 0])
    assert guessed[supplies > 20].mean() == pytest.approx(np.log(supplies[supplies > 20]).mean(), abs=0.4)
