from typing import NamedTuple

import numpy as np
import pytest
from making import campaign, model

from skott_ray.algorithms.recipes import choose_algorithm
from skott_ray.algorithms.rules import Batch
from skott_ray.campaign import Delivery, build_terms
from skott_ray.simulator.loop.factory import build_simulation
from skott_ray.simulator.loop.loop import Simulation
from skott_ray.simulator.loop.measures import EPOCH_MEASURES
from skott_ray.support.state import Stateful

DAILY_CONVERSIONS = {"decisions": "daily", "kpi": "conversions"}


class Seen(NamedTuple):
    impressions: np.ndarray


class TiringAudience(Stateful):
    """An environment with memory: the more an object has shown, the less it is clicked."""

    report_delay = 2
    loses_reports = False

    def __init__(self):
        self.state = Seen(np.zeros((1, 3)))

    def deliver(self, hours, plan):
        impressions = 1000 * plan.budgets / plan.bids
        self.state.impressions[...] += impressions
        clicks = impressions * [1, 2, 3] / np.sqrt(self.state.impressions)
        return Delivery(impressions, clicks, plan.budgets.copy(), 0 * clicks, 0 * clicks)

    def report(self, hours, delivery):
        return delivery


def simulation():
    small = campaign(hours=20, budget=200, media_objects=3, day_parting=False)
    algorithm = choose_algorithm(small, "skt1", {})
    batch = Batch(small, build_terms(small), algorithm.schedule(small), np.ones(1, np.uint64), np.zeros(1, np.int64))
    return Simulation(algorithm, TiringAudience(), batch)


def test_an_environments_memory_is_checkpointed():
    whole = simulation()
    resumed = simulation()
    for step in range(20):
        if step == 9:
            resumed.restore(whole.save())
        whole.advance()
    while not resumed.is_finished:
        resumed.advance()
    assert np.array_equal(resumed.recorder.state.epochs, whole.recorder.state.epochs)
    assert whole.environment.state.impressions.sum() == pytest.approx(1000 * 200 / 3.7)


class Counter:
    """Stops spending after five days, and counts the conversions that it is told of."""

    def __init__(self):
        self.conversions = []

    def pace(self, step):
        return step.target * (step.hour < 120)

    def learn(self, outcome):
        self.conversions.append(outcome.conversions.sum())


@pytest.mark.parametrize("report_delay", [0, 30])
def test_late_conversions_all_reach_the_algorithm_in_the_end(report_delay):
    late = model({"conversion_rate": 0.2, "conversion_delay": 2, "report_delay": report_delay}, **DAILY_CONVERSIONS)
    run = build_simulation(choose_algorithm(late.campaign, Counter, {}), late, 0, range(1))
    while not run.is_finished:
        run.advance()
    told = run.advertiser.agents[0].policy.rules["pacing"].instances[0].conversions
    true = run.recorder.state.epochs[:, EPOCH_MEASURES.index("conversions"), 0]
    assert told[0] == pytest.approx(true[0] / 3, rel=0.25)
    assert sum(told) == true.sum()
