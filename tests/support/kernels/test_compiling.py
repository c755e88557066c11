import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from making import HARD_MARKET, TWO_DSPS, campaign, model

from skott_ray.algorithms.agent import Agent
from skott_ray.algorithms.recipes import RULES, choose_algorithm
from skott_ray.algorithms.rules import Batch
from skott_ray.campaign import Delivery, build_terms
from skott_ray.simulator.loop.factory import build_simulation
from skott_ray.support.kernels.compiling import in_place, kernels_for_job, on_arrays, plain_python
from skott_ray.support.kernels.elementary import exp, log, power
from skott_ray.support.kernels.randomness import bell, derive, repetition_keys, uniform

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def both_ways(work):
    """Return the result of some work in plain Python, and then in machine code."""
    with plain_python():
        plain = work()
    return plain, work()


def assert_same_bits(plain, compiled):
    assert [name for name in plain if plain[name].tobytes() != compiled[name].tobytes()] == []


@pytest.mark.parametrize("algorithm", RULES)
def test_a_simulation_is_the_same_bit_for_bit_in_plain_python_and_in_machine_code(algorithm):
    hard = model(HARD_MARKET, media_objects=4, hours=50, budget=400, dsps=TWO_DSPS, kpi="value")

    def final_state():
        simulation = build_simulation(choose_algorithm(hard.campaign, algorithm, {}), hard, 5, range(1))
        while not simulation.is_finished:
            simulation.advance()
        return simulation.save()

    assert_same_bits(*both_ways(final_state))


CAMPAIGNS = {
    "hourly": {"hours": 60, "day_parting": False, "profile": [0, 0, 1, 5] * 6, "kpi": "value"},
    "daily": {"hours": 24 * 25, "decisions": "daily", "objects": {"1": {"share": 0}}},
    "cost cap": {"hours": 24 * 25, "decisions": "daily", "kpi": "conversions", "max_cost_per_result": 2},
    "limits": {"hours": 24 * 25, "decisions": "daily", "max_change": 0.3, "objects": {"2": {"max_budget": 0}}},
    "mixed": {"hours": 24 * 12, "decisions": "daily", "objects": {"1": {"bidding": "cpc"}, "2": {"bidding": "auto"}}},
}


def hard_report(random, plan, step):
    """Return a report with zeros, gaps, pauses, an outage, overspending and figures that contradict each other."""
    shape = plan.bids.shape
    spend = plan.budgets * random.choice([0, 1e-6, 0.3, 1, 1, 1.3], shape)
    impressions = np.floor(2000 * spend / plan.bids) * random.choice([0, 0.1, 1, 1, 1], shape)
    clicks = random.poisson(0.002 * impressions + 0.05)
    conversions = random.binomial(clicks, 0.2)
    figures = np.array([impressions, clicks, spend, conversions, 30 * conversions], float)
    figures[:, :, -1] = 0  # one object never delivers
    if step < 1 or 4 <= step < 6:
        figures[:] = 0
    if 6 <= step < 18:
        figures[:, :, 2] = 0
    figures[random.random(figures.shape) < 0.03] = np.nan
    if step == 9:
        figures[:] = np.nan
    return Delivery(*figures)


def play_hard_reports(algorithm, settings, seed):
    """Return every plan of a campaign, and the agent's final state. Reports come `seed % 3` steps late."""
    made = campaign(budget=3000, media_objects=10, dsps=TWO_DSPS, **settings)
    chosen = choose_algorithm(made, algorithm, {})
    schedule = chosen.schedule(made)
    batch = Batch(made, build_terms(made), schedule, repetition_keys(seed, np.arange(1)), np.zeros(1, np.int64))
    agent = Agent(chosen, batch, expect_gaps=True)
    random = np.random.default_rng(seed)
    plans = []
    for step in range(schedule.steps):
        plans.append(agent.ask(step).plan)
        reported = step - seed % 3
        if reported >= 0:
            agent.tell(reported, plans[reported], hard_report(random, plans[reported], reported))
    assert np.isfinite(plans).all()
    return agent.save() | {"plans": np.array(plans)}


@pytest.mark.parametrize(
    ("algorithm", "kind"),
    [(algorithm, kind) for algorithm in RULES for kind in CAMPAIGNS if algorithm == "dual" or kind != "cost cap"],
)
def test_so_is_every_algorithm_on_hard_reports(algorithm, kind):
    for seed in range(6 if algorithm == "dual" else 1):
        assert_same_bits(*both_ways(lambda seed=seed: play_hard_reports(algorithm, CAMPAIGNS[kind], seed)))


@pytest.mark.parametrize("function", [log, exp])
def test_so_are_the_elementary_functions_at_their_edges(function):
    edges = [0.0, -0.0, 5e-324, 1e-300, 1.0, -1.0, 700.5, -700.5, 1e308, np.inf, -np.inf, np.nan]
    np.testing.assert_array_equal(*both_ways(lambda: [function(np.float64(x)) for x in edges]))


def test_a_whole_power_is_the_same_both_ways_and_accurate():
    plain, compiled = both_ways(lambda: [power(0.97, exponent) for exponent in range(200)])
    assert plain == compiled == pytest.approx(0.97 ** np.arange(200), rel=1e-13)


def test_keys_wrap_around_alike_in_python_on_arrays_and_in_machine_code():
    keys = repetition_keys(2**63 - 1, np.arange(50))
    seed_key = np.uint64(derive(2**63 - 1, 0))
    for derived in both_ways(lambda: [derive(seed_key, number) for number in range(50)]):
        assert derived == keys.tolist()
    for draw in (uniform, bell):
        for draws in both_ways(lambda draw=draw: [draw(key) for key in keys]):
            assert draws == on_arrays(draw)(keys).tolist()


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(log)) is log


@in_place
def identity(x):
    return x


def is_plain_python():
    """Machine code returns Python's float for NumPy's."""
    return type(identity(np.float64(1))) is np.float64


def test_a_job_chooses_by_its_size_and_then_restores_the_choice():
    assert not is_plain_python()
    with kernels_for_job(steps=120, objects=60):
        assert is_plain_python()
        with kernels_for_job(steps=120, objects=1000):
            assert not is_plain_python()
        assert is_plain_python()
    with pytest.raises(KeyError), plain_python():
        raise KeyError
    assert not is_plain_python()


def test_the_choice_holds_only_for_its_own_thread():
    barrier = threading.Barrier(3, timeout=60)

    def small_job():
        with plain_python():
            barrier.wait()
            barrier.wait()
            return is_plain_python()

    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(small_job) for _ in range(2)]
        barrier.wait()
        is_plain_meanwhile = is_plain_python()
        barrier.wait()
    assert [job.result() for job in jobs] == [True, True]
    assert not is_plain_meanwhile
    assert not is_plain_python()


def test_only_a_large_optimizer_starts_numba_and_it_prints_nothing():
    program = """
import pickle, sys, skott_ray as sr
optimizer = sr.Optimizer(sr.Campaign(budget=1000, hours=48, media_objects=5, initial_bid=2), "dual")
while not optimizer.is_finished:
    plan = optimizer.ask()
    optimizer = pickle.loads(pickle.dumps(optimizer))
    optimizer.tell(impressions=[500] * 5, clicks=[1] * 5, spend=plan.budgets / 2)
assert "numba" not in sys.modules
sr.Optimizer(sr.Campaign(budget=1000, hours=720, media_objects=50, initial_bid=2), "vnl").ask()
assert "numba" in sys.modules
"""
    finished = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (finished.returncode, finished.stdout, finished.stderr) == (0, "", "")
