"""Binomial draws against the exact distribution."""

import numpy as np
import pytest
from scipy import stats

from skott_ray.simulator.markets.binomial import draw_binomials
from skott_ray.support.kernels.randomness import object_keys, repetition_keys, uniforms

DRAWS = 200_000
KEYS = object_keys(repetition_keys(7, np.arange(1)), np.zeros(1, np.int64), 1, DRAWS).ravel()


def draw(trials, chance):
    return draw_binomials(np.full(DRAWS, float(trials)), np.full(DRAWS, float(chance)), KEYS)


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(1, 0.3), (7, 0.5), (40, 0.9), (96, 0.5), (98, 0.5), (3000, 0.001), (47_900, 0.001), (48_100, 0.001), (1000, 0.8),
     (1e6, 0.02), (1e12, 1e-11), (1e12, 0.001), (1e10, 0.4)],
)  # fmt: skip
def test_clicks_follow_the_exact_distribution(trials, chance):
    exact = stats.binom(int(trials), chance)
    around = exact.mean() + exact.std() * np.linspace(-3.5, 3.5, 40)
    edges = np.unique(np.floor(around).clip(0, trials - 1))
    expected = np.diff([0, *exact.cdf(edges), 1]) * DRAWS
    observed = np.bincount(np.searchsorted(edges, draw(trials, chance)), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_small_means_are_the_exact_quantiles_of_their_uniforms():
    luck = uniforms(repetition_keys(7, np.arange(1)), np.zeros(1, np.int64), 1, DRAWS).ravel()[:5000]
    assert (draw(20_000, 0.002)[:5000] == stats.binom.ppf(luck, 20_000, 0.002)).all()


@pytest.mark.parametrize(("trials", "chance", "count"), [(0, 0.5, 0), (9, 0, 0), (9, 1, 9), (1e9, 1, 1e9)])
def test_certain_outcomes(trials, chance, count):
    assert (draw(trials, chance) == count).all()


def test_a_draw_does_not_depend_on_its_neighbours():
    random = np.random.default_rng(0)
    trials = np.floor(10 ** random.uniform(0, 6, 500))
    chances = random.uniform(0, 0.01, 500)
    alone = [draw_binomials(trials[i : i + 1], chances[i : i + 1], KEYS[i : i + 1])[0] for i in range(500)]
    assert draw_binomials(trials, chances, KEYS[:500]).tolist() == alone


def test_luck_is_independent_across_repetitions_hours_and_objects():
    keys = repetition_keys(0, np.arange(300))
    now, next_hour = (uniforms(keys, np.full(300, hour), 12, 300) for hour in (5, 6))
    assert stats.kstest(now.ravel(), "uniform").pvalue > 1e-3
    for one, other in (
        (now, next_hour),
        (now[1:], now[:-1]),
        (now[:, 1:], now[:, :-1]),
        (np.triu(now, 1), np.triu(now.T, 1)),
    ):
        assert abs(np.corrcoef(one[one > 0], other[one > 0])[0, 1]) < 0.015
