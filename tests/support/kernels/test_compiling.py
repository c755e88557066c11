import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from making import HARD_MARKET, TWO_DSPS, model

from skott_ray.algorithms.recipes import RULES, choose_algorithm
from skott_ray.simulator.loop.staging import simulation_of
from skott_ray.simulator.markets.modelled.ceiling import Ceiling
from skott_ray.support.kernels.compiling import in_place, inlined, kernel, on_arrays, running
from skott_ray.support.kernels.elementary import log
from skott_ray.support.kernels.randomness import derive, repetition_keys, uniform


def both_ways(work):
    with running("interpreted"):
        plain = work()
    with running("compiled"):
        return plain, work()


@pytest.mark.parametrize("algorithm", RULES)
def test_a_simulation_is_the_same_bit_for_bit_as_python_and_as_machine_code(algorithm):
    hard = model(HARD_MARKET, media_objects=4, hours=50, budget=400, dsps=TWO_DSPS, kpi="value", max_change=0.4)

    def state():
        simulation = simulation_of(choose_algorithm(hard.campaign, algorithm, {}), hard, 5, range(1))
        while not simulation.is_finished:
            simulation.advance()
        return {name: array.tobytes() for name, array in simulation.save().items()}

    plain, compiled = both_ways(state)
    assert [name for name in plain if plain[name] != compiled[name]] == []


def test_so_is_the_ceiling():
    hard = model(HARD_MARKET, media_objects=3, hours=30, budget=200, dsps=TWO_DSPS)
    plain, compiled = both_ways(lambda: Ceiling(hard).of(repetition_keys(0, np.arange(2))).tolist())
    assert plain == compiled


@inlined
def twelfth_power(x):
    return x**12


@in_place
def pitfalls(results, values, count):
    """Each of these goes otherwise in Python or NumPy as they are."""
    zero = 0.0
    for i in range(len(values)):
        x = values[i]
        results[i, 0], results[i, 1], results[i, 2] = twelfth_power(x), x**count, (x + 9) ** -count
        results[i, 3], results[i, 4] = 1.0 / zero, math.sqrt(x)
        results[i, 5], results[i, 6] = (x > 0.1) + (x > 0.2), ~(zero > 1.0)
        results[i, 7], results[i, 8] = min(x, 0.5, 1), max(0.5, x)
    results[0, 0] = values[:-3].sum()


def test_python_follows_numba_where_the_two_differ():
    values = np.r_[np.random.default_rng(0).normal(size=200), 0.0, np.inf, np.nan]

    def results():
        table = np.empty((len(values), 9))
        pitfalls(table, values, 7)
        return table

    assert pitfalls.interpreted
    np.testing.assert_array_equal(*both_ways(results))
    assert results()[0, 0] != values[:-3].sum()


@in_place
def count_then_fail(counter, x):
    counter[0] += 1.0
    counter[1] = math.log(x)


def test_what_python_refuses_is_undone_and_left_to_the_machine_code():
    counter = np.zeros(2)
    with running("interpreted"):
        count_then_fail(counter, 0.0)
    assert counter.tolist() == [1, -np.inf]


def test_a_kernel_that_python_might_round_otherwise_is_never_interpreted():
    assert with_numpys_exp.interpreted is None
    assert calls_that.interpreted is None


@kernel
def with_numpys_exp(x):
    return np.exp(x)


@kernel
def calls_that(x):
    return log(with_numpys_exp(x))


def test_a_step_on_whole_arrays_gives_what_it_does_on_each_number():
    keys = repetition_keys(2**63 - 1, np.arange(50))
    with running("compiled"):
        assert keys.tolist() == [derive(np.uint64(derive(2**63 - 1, 0)), number) for number in range(50)]
        assert on_arrays(uniform)(keys).tolist() == [uniform(key) for key in keys]


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(log)) is log


def test_numba_is_started_only_for_work_that_repays_it(tmp_path):
    program = """
import sys, numpy as np, skott_ray as sr
from skott_ray.simulator.markets.modelled.prices import PaperCurve
optimizer = sr.Optimizer(sr.Campaign(budget=1000, hours=48, media_objects=5, initial_bid=2), "dual")
for _ in range(3):
    plan = optimizer.ask()
    optimizer.tell(impressions=[500] * 5, clicks=[1] * 5, spend=plan.budgets / 2)
assert "numba" not in sys.modules
PaperCurve(1).below(np.ones((100, 100)), np.zeros(100, int))
assert "numba" in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)
    assert len(list(tmp_path.rglob("*.nbi"))) == 1
