import itertools
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

from skott_ray.support.kernels import machine_code
from skott_ray.support.kernels.compiling import in_place, kernel, on_first_compile


class Scaled(NamedTuple):
    values: np.ndarray
    factor: float


@in_place
def scaled_first(scaled, offset):
    return scaled.values[0] * scaled.factor + offset


def test_arguments_are_never_converted_to_fit_earlier_machine_code():
    assert scaled_first(Scaled(np.array([1]), 2), 1) == 3
    assert scaled_first(Scaled(np.array([1]), 2), 0.5) == 2.5
    assert scaled_first(Scaled(np.array([1]), 2.5), 1) == 3.5
    assert scaled_first(Scaled(np.array([0.25]), 2), 1) == 1.5
    assert scaled_first(Scaled(np.arange(9.0)[4::2], 2), 1) == 9


@in_place
def refuses(x):
    if x > 0:
        raise TypeError("from the kernel")


@kernel
def cannot_be_compiled(x):
    return min(x, "text")


def test_a_kernels_own_errors_are_raised():
    refuses(0)
    with pytest.raises(TypeError, match="from the kernel"):
        refuses(1)
    with pytest.raises(numba.TypingError):
        cannot_be_compiled(1.0)


@in_place
def extremes(a, b, c):
    return min(a, b), max(a, b), min(a, b, c), max(a, b, c), min(a, 1)


@pytest.mark.parametrize("values", [(0.0, -0.0, 1.5, -np.inf, np.nan), (-3, 0, 2**60 + 1)])
def test_min_and_max_are_pythons(values):
    for arguments in itertools.product(values, repeat=3):
        compiled = extremes(*arguments)
        kind = type(values[0])
        assert repr(compiled) == repr(tuple(map(kind, extremes.__wrapped__(*arguments))))


def test_compiling_is_announced_once_and_only_when_it_happens():
    double = in_place(lambda x: 2 * x)
    notices = []
    with on_first_compile(lambda: notices.append("first")):
        double(1)
        double(1.5)
    with on_first_compile(lambda: notices.append("second")):
        double(1)
    assert notices == ["first"]


def test_kernels_compile_if_numba_refuses_its_one_undocumented_option():
    program = """
import numba, numba.extending
njit, overload = numba.njit, numba.extending.overload

def refuse(options):
    if "_nrt" in options:
        raise KeyError("Unrecognized options: _nrt")

numba.njit = lambda *arguments, **options: refuse(options) or njit(*arguments, **options)
numba.extending.overload = lambda target, **options: refuse(options["jit_options"]) or overload(target, **options)
from skott_ray.support.kernels import machine_code
numba.extending.overload = overload

from skott_ray.support.kernels.compiling import in_place
from skott_ray.support.kernels.elementary import power
assert in_place(lambda x: power(x, 3))(2.0) == 8
assert not machine_code._can_skip_reference_counts()
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_installed_numba_accepts_that_option():
    assert machine_code._can_skip_reference_counts()


def test_nothing_imports_numbas_internals():
    package = Path(machine_code.__file__).parents[2]
    assert [file.name for file in package.rglob("*.py") if "numba.core" in file.read_text("utf-8")] == []
