import numpy as np
import pytest

from skott_ray.curves import regression


def test_the_filter_and_the_smoother_agree_with_the_full_covariance_matrix():
    random, days = np.random.default_rng(0), 9
    series, scatter, steps = random.normal(size=days), *random.uniform(0.1, 1, (2, days))
    seen, first = np.arange(days) != 4, 2.0
    lasts = np.tril(np.ones((days, days)))
    levels = first + lasts @ np.diag(steps) @ lasts.T
    inverse = np.zeros((days, days))
    inverse[np.ix_(seen, seen)] = np.linalg.inv((levels + np.diag(scatter))[np.ix_(seen, seen)])

    gains, precision, variance = regression._kalman_gains(
        scatter[:, None], seen[:, None], steps[:, None], np.array([first])
    )
    surprise, level = regression._filter(series[:, None].copy(), gains)
    passing, lasting = regression._smooth_disturbances(surprise, precision, gains)
    assert level[0] == pytest.approx(levels[-1] @ inverse @ series)
    assert variance[0] == pytest.approx(levels[-1, -1] - levels[-1] @ inverse @ levels[-1])
    assert np.array(passing)[..., 0] == pytest.approx(np.array([inverse @ series, inverse.diagonal()]))
    expected = [lasts.T @ inverse @ series, (lasts.T @ inverse @ lasts).diagonal()]
    assert np.array(lasting)[..., 0] == pytest.approx(np.array(expected))
