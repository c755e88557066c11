"""Search a rival's settings, on markets whose seed no reported figure uses: `python scripts/tune_rivals.py pid 80`."""

import sys
from pathlib import Path

import numpy as np
import optuna

from skott_ray.algorithms.recipes import choose_algorithm
from skott_ray.simulator.loop.measures import EPOCH_MEASURES
from skott_ray.simulator.loop.staging import ceiling_of, simulation_of
from skott_ray.simulator.markets.modelled.model import MarketModel
from skott_ray.simulator.sweep.spec.checking import check_spec
from skott_ray.simulator.sweep.spec.spec_text import read_spec, with_overrides
from skott_ray.support.kernels.randomness import repetition_keys

SEED, OBJECTS_A_CASE = 1001, 100
MARKETS = [
    ("accounts", {}),
    ("stress", {"campaign.decisions": "daily", "grid.scenario": ["plain", "combined", "first-price", "shocks"]}),
    ("stress", {"campaign.decisions": "daily", "grid.scenario": ["late-reports"]}),
    ("stress", {"campaign.day_parting": False, "grid.scenario": ["plain", "combined"]}),
]
# Each setting's least and greatest value. A list is one setting of several numbers.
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


def markets():
    for preset, overrides in MARKETS:
        for case in check_spec(with_overrides(read_spec(preset)[0], overrides), Path()).sweep.cases:
            model, repetitions = MarketModel(case.campaign, case.market), range(OBJECTS_A_CASE // case.campaign.size)
            yield model, repetitions, ceiling_of(model).of(repetition_keys(SEED, np.array(repetitions))).sum()


def share_of_ceiling(name, settings, model, repetitions, ceiling):
    simulation = simulation_of(choose_algorithm(model.campaign, name, {name: settings}), model, SEED, repetitions)
    while not simulation.is_finished:
        simulation.advance()
    return simulation.recorder.state.epochs[:, EPOCH_MEASURES.index(model.campaign.kpi)].sum() / ceiling


def suggest(trial, key, bounds):
    if isinstance(bounds, list):
        return [suggest(trial, f"{key}.{position}", each) for position, each in enumerate(bounds)]
    if isinstance(bounds[0], int):
        return trial.suggest_int(key, *bounds)
    return trial.suggest_float(key, *bounds, log=bounds[0] > 0)


def main(name, trials):
    cases = list(markets())

    def score(settings):
        return 100 * np.mean([share_of_ceiling(name, settings, *case) for case in cases])

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0, multivariate=True))
    study.optimize(lambda trial: score({key: suggest(trial, key, each) for key, each in RANGES[name].items()}), trials)
    print(f"{score({}):.2f}% of the ceiling with the defaults")
    for trial in sorted(study.trials, key=lambda trial: -trial.value)[:5]:
        print(f"{trial.value:.2f}%", {key: round(value, 2) for key, value in trial.params.items()})


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
