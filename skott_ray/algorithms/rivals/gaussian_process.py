"""Gaussian-process regression in one dimension, for every media object of a batch (Rasmussen and Williams, 2006).

k(x, x') = exp(-(x - x')^2 / (2 length^2)),    with a prior mean of 0
mean = k*' (K + noise)^-1 y,    variance = 1 - k*' (K + noise)^-1 k*
"""

import math

import numpy as np

from skott_ray.support.kernels.compiling import inlined, kernel
from skott_ray.support.kernels.elementary import exp

_JITTER = 1e-8


def posterior(
    x: np.ndarray, y: np.ndarray, noise: np.ndarray, at: np.ndarray, length: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation at `at`. Points lie along the last axis; one of infinite noise is left out."""
    flat = [np.ascontiguousarray(values, float).reshape(-1, values.shape[-1]) for values in (x, y, noise, at)]
    mean, deviation = _regress(flat[0], flat[1], flat[2], flat[3], float(length))
    return mean.reshape(at.shape), deviation.reshape(at.shape)


@inlined
def _covariance(one: float, other: float, length: float) -> float:
    return exp(-0.5 * ((one - other) / length) ** 2)


@kernel
def _regress(
    x: np.ndarray, y: np.ndarray, noise: np.ndarray, at: np.ndarray, length: float
) -> tuple[np.ndarray, np.ndarray]:
    """Cholesky's method on the joint covariance of the observed and the asked points, one observation at a time."""
    observed, asked = x.shape[1], at.shape[1]
    mean, deviation = np.empty_like(at), np.empty_like(at)
    size = asked + observed
    points, means, variances, factor = np.empty(size), np.empty(size), np.empty(size), np.empty((observed, size))
    for cell in range(len(x)):
        for p in range(size):  # the observations lie last and in reverse, so those still needed come first
            points[p] = at[cell, p] if p < asked else x[cell, size - 1 - p]
            means[p], variances[p] = 0.0, 1.0
        used = 0
        for n in range(observed):
            if not noise[cell, n] < np.inf:
                continue
            own = size - 1 - n
            for p in range(own):
                factor[used, p] = _covariance(points[p], points[own], length)
            for earlier in range(used):
                weight = factor[earlier, own]
                for p in range(own):
                    factor[used, p] -= weight * factor[earlier, p]
            scale = 1.0 / math.sqrt(max(variances[own], 0.0) + noise[cell, n] + _JITTER)
            surprise = (y[cell, n] - means[own]) * scale
            for p in range(own):
                factor[used, p] *= scale
                means[p] += factor[used, p] * surprise
                variances[p] -= factor[used, p] ** 2
            used += 1
        for p in range(asked):
            mean[cell, p], deviation[cell, p] = means[p], math.sqrt(max(variances[p], 0.0))
    return mean, deviation
