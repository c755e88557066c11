import numpy as np
import pytest
from scipy import stats

from skott_ray.algorithms.dual.cpm import rates, tuned


def learned(batch, events, exposure, step_hours=1):
    """From arrays of shape (epochs, objects)."""
    state = rates.Rates.start(batch)
    measured = np.ones((1, events.shape[1]), bool)
    for epoch, (counts, trials) in enumerate(zip(events, np.broadcast_to(exposure, events.shape), strict=True)):
        hours = np.array([epoch * step_hours])
        scratch = np.empty((5, *measured.shape))
        rates.learn_rates(state, counts[None] * 1.0, trials[None] * 1.0, measured, hours, step_hours, scratch)
    return state


def test_one_report_gives_the_conjugate_posterior(start):
    events = np.array([[0, 3, 40, 9]])
    exposure = np.array([[500, 4000, 20_000, 30_000]])
    state = learned(start(4).batch, events, exposure)
    shape = state.prior_strength[0]
    mean = state.prior_mean[0]
    assert mean == pytest.approx(events.sum() / exposure.sum())
    grid = np.linspace(1e-8, 0.02, 20_000)[:, None]
    posterior = stats.gamma.pdf(grid, shape, scale=mean / shape) * stats.poisson.pmf(events, grid * exposure)
    first, second = ((posterior * grid**power).sum(axis=0) / posterior.sum(axis=0) for power in (1, 2))
    assert mean * state.relative[0] == pytest.approx(first, rel=1e-4)
    assert state.evidence[0] == pytest.approx(first**2 / (second - first**2), rel=1e-3)


def test_the_prior_is_the_distribution_that_the_objects_came_from(start):
    random = np.random.default_rng(0)
    truth = random.gamma(1.5, 1e-3 / 1.5, 4000)
    exposure = random.integers(20, 400, 4000)
    state = learned(start(4000).batch, random.poisson(truth * exposure, (30, 4000)), exposure, 24)
    assert state.prior_mean[0] == pytest.approx(1e-3, rel=0.04)
    assert state.prior_strength[0] == pytest.approx(1.5, rel=0.12)


def test_a_steady_rate_uses_all_its_data_and_a_changed_one_is_followed(start):
    truth = np.tile(np.linspace(1e-3, 5e-3, 40), (330, 1))
    truth[300:, 0] *= 3
    events = np.random.default_rng(1).poisson(truth * 5000)
    state = learned(start(40).batch, events, np.array(5000))
    errors = state.prior_mean[0] * state.relative[0] / truth[-1] - 1
    assert abs(errors[0]) < 0.15
    assert errors[1:].std() < 0.5 / np.sqrt(24 * 5)  # half the error of the last day's average


def test_optimism_is_counted_in_standard_errors(start):
    state = learned(start(2).batch, np.array([[5, 80]]), np.array(10_000))
    rate, ucb = np.empty((2, 1, 2))
    rates.predict_rates(rate, ucb, state, np.array([1]), 2.0)
    shape = np.array([5, 80]) + 1 / tuned.DISPERSION_PRIOR
    posterior = stats.gamma(shape, scale=rate[0] / shape)
    assert ucb[0] == pytest.approx(posterior.mean() + 2 * posterior.std())


@pytest.mark.parametrize("swing", [0.0, 0.7])
def test_a_daily_cycle_is_learned_from_few_events_and_none_is_made_up(start, swing):
    cycle = 1 + swing * np.sin(np.arange(24) * np.pi / 12)
    events = np.random.default_rng(2).poisson(np.tile(cycle, 30)[:, None] * np.full(10, 0.3))
    state = learned(start(10).batch, events, np.array(300))
    factors = np.array([rates.hour_factor(state, 0, hour) for hour in range(24)])
    assert np.std(factors / factors.mean() - cycle) < (0.13 if swing else 0.04)
