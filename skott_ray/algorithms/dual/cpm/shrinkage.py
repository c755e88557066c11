"""Empirical Bayes for gamma-Poisson counts: how hard estimates are shrunk toward their mean.

A prior's strength is the number of events that it counts for. It is 1 over the dispersion, which is the squared
coefficient of variation of the true rates. With n events where the mean expects e, and w = 1 / (e + strength),
iterating the weighted method of moments converges to

    dispersion = sum w^2 ((n - e)^2 - n) / sum w^2 e^2
"""

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.support.kernels.compiling import inlined


@inlined
def dispersion_terms(events: float, expected: float, weight: float) -> tuple[float, float]:
    """Return what one count adds to the numerator and to the denominator of the dispersion."""
    residual = events - expected
    weighted = expected * weight
    return (residual * residual - events) * weight * weight, weighted * weighted


@inlined
def fit_strength(excess_variance: float, counts: float, prior_dispersion: float, min_dispersion: float) -> float:
    """Return the prior's strength, given the two sums of `dispersion_terms`. Few counts leave it near the guess."""
    prior_counts = tuned.DISPERSION_PRIOR_COUNTS
    dispersion = (excess_variance + prior_counts * prior_dispersion) / (counts + prior_counts)
    return 1.0 / min(max(dispersion, min_dispersion), tuned.MAX_DISPERSION)
