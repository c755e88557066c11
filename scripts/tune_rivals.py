"""Search a rival's settings, on markets whose seed no reported figure uses: `python scripts/tune_rivals.py pid 80`."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import optuna

from skott_ray.algorithms.recipes import choose_algorithm
from skott_ray.simulator.loop.factory import build_ceiling, build_simulation
from skott_ray.simulator.loop.measures import EPOCH_MEASURES
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.sweep.spec.tables import read_spec, with_overrides
from skott_ray.simulator.sweep.spec.validation import check_spec
from skott_ray.support.kernels.randomness import repetition_keys

SEED = 1001
OBJECTS_PER_MARKET = 100  # a market is repeated until it has about this many media objects
# Presets, each with overrides that choose its scenarios.
MARKETS = [
    ("accounts", {}),
    ("stress", {"campaign.decisions": "daily", "grid.scenario": ["plain", "combined", "first-price", "shocks"]}),
    ("stress", {"campaign.decisions": "daily", "grid.scenario": ["late-reports"]}),
    ("stress", {"campaign.day_parting": False, "grid.scenario": ["plain", "combined"]}),
]
# Each setting's minimum and maximum. A list is one setting of several numbers.
RANGES = {
    "pid": {
        "pace_gains": [(0.0, 0.6), (0.1, 1.2), (0.0, 0.3)],
        "cost_gains": [(0.0, 0.6), (0.1, 1.2), (0.0, 0.3)],
        "discount": (0.7, 1.0),
        "prior_results": (0.5, 20.0),
        "headroom": (1.0, 3.5),
        "unseen_demand": (1.0, 4.0),
        "update_hours": (2, 24),
    },
    "adcomb": {
        "exploration": (0.0, 1.0),
        "bid_length_scale": (0.3, 5.0),
        "budget_length_scale": (0.7, 6.0),
        "noise": (0.03, 0.6),
        "spend_slope": (0.7, 2.2),
        "cost_slope": (0.3, 1.1),
        "unseen_spend": (1.1, 6.0),
        "reach": (1.2, 4.0),
    },
    "tucb-mae": {
        "exploration": (0.1, 10.0),
        "length_scale": (0.2, 6.0),
        "noise": (0.03, 0.6),
        "window": (3, 14),
        "change_threshold": (0.02, 1.0),
        "reach": (1.1, 4.0),
    },
}


class Benchmark(NamedTuple):
    """A market that settings are scored on."""

    model: MarketModel
    repetitions: range
    ceiling: float  # summed over the repetitions


def build_benchmarks():
    """Return a benchmark for each scenario of `MARKETS`."""
    benchmarks = []
    for preset, overrides in MARKETS:
        spec, _ = read_spec(preset)
        for case in check_spec(with_overrides(spec, overrides), Path()).sweep.cases:
            model = MarketModel(case.campaign, case.market)
            repetitions = range(OBJECTS_PER_MARKET // case.campaign.size)
            ceilings = build_ceiling(model).of(repetition_keys(SEED, np.array(repetitions)))
            benchmarks.append(Benchmark(model, repetitions, ceilings.sum()))
    return benchmarks


def fraction_of_ceiling(rival, settings, benchmark):
    """Run the rival with these settings, and return its results over the benchmark's ceiling."""
    campaign = benchmark.model.campaign
    algorithm = choose_algorithm(campaign, rival, {rival: settings})
    simulation = build_simulation(algorithm, benchmark.model, SEED, benchmark.repetitions)
    while not simulation.is_finished:
        simulation.advance()
    results = simulation.recorder.state.epochs[:, EPOCH_MEASURES.index(campaign.kpi)]
    return results.sum() / benchmark.ceiling


def suggest(trial, key, bounds):
    """Return the trial's value for one entry of `RANGES`. Positive ranges of floats are searched in logarithms."""
    if isinstance(bounds, list):
        return [suggest(trial, f"{key}.{position}", pair) for position, pair in enumerate(bounds)]
    low, high = bounds
    if isinstance(low, int):
        return trial.suggest_int(key, low, high)
    return trial.suggest_float(key, low, high, log=low > 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rival", choices=RANGES)
    parser.add_argument("trials", type=int)
    options = parser.parse_args()
    benchmarks = build_benchmarks()

    def score(settings):
        return 100 * np.mean([fraction_of_ceiling(options.rival, settings, benchmark) for benchmark in benchmarks])

    def objective(trial):
        return score({key: suggest(trial, key, bounds) for key, bounds in RANGES[options.rival].items()})

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0, multivariate=True))
    study.optimize(objective, options.trials)
    print(f"{score({}):.2f}% of the ceiling with the defaults")
    for trial in sorted(study.trials, key=lambda trial: -trial.value)[:5]:
        print(f"{trial.value:.2f}%", {key: round(value, 2) for key, value in trial.params.items()})


if __name__ == "__main__":
    main()
