"""The kernels' logarithm and exponential, against the C library's."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skott_ray.support.kernels.elementary import exp, log, log1p


@given(st.floats(1e-300, 1e300))
def test_log_matches_the_c_library(x):
    assert log(x) == pytest.approx(math.log(x), rel=1e-15, abs=1e-300)


@given(st.floats(-700, 700))
def test_exp_matches_the_c_library(x):
    assert exp(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)


@given(st.floats(-0.5, 10))
def test_log1p_matches_the_c_library(x):
    assert log1p(x) == pytest.approx(math.log1p(x), rel=2e-15, abs=1e-300)
