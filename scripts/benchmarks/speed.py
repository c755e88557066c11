"""The kernels on one core, result files included."""

import tempfile
import time
from collections.abc import Callable, Iterator
from unittest import mock

import numpy as np

import skott_ray as sr
from benchmarks import plain
from benchmarks.tools import HOURS, against, fastest, inline, one_core, spec
from skott_ray.simulator.markets.conditions import GroundTruth
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.markets.modelled.ceiling import Ceiling
from skott_ray.simulator.markets.settings import MarketSettings
from skott_ray.support.kernels.randomness import repetition_keys

WORK = 36_000_000  # object-hours in each timed sweep
NOISY = {"volume_noise": 0.3, "price_noise": 0.2, "ctr_drift": 0.3}


def sized(objects: int, algorithm: str = "skott", **more: object) -> dict:
    return spec(objects, WORK // HOURS // objects, algorithm, **more)


def per_object_hour(seconds: float, work: float = WORK) -> str:
    return f"{1e9 * seconds / work:,.1f} ns"


def binomial_ratio() -> Iterator[tuple[str, str]]:
    """The draws have the impressions and the CTRs of the sweep's own first repetition."""
    with tempfile.TemporaryDirectory() as folder:
        objects = sr.run_sweep(spec(100, 1), folder, engine="inline").objects
    ctr = objects.groupby("media_object")["clicks"].transform("sum") / objects.groupby("media_object")[
        "impressions"
    ].transform("sum")
    draws, random = 2_000_000, np.random.default_rng(0)
    trials, chances = np.resize(objects["impressions"], draws), np.resize(ctr, draws)
    sweep, binomial = fastest(inline(sized(100)), lambda: random.binomial(trials, chances))
    yield "SKOTT at 100 objects, per object-hour", per_object_hour(sweep)
    yield "One numpy binomial draw", per_object_hour(binomial, draws)
    yield "The one over the other", against(sweep / WORK / (binomial / draws), at_most=3)


def plain_ratio() -> Iterator[tuple[str, str]]:
    repetitions, clicks = 4, []
    campaign = sr.Campaign(**spec(10, 1)["campaign"], initial_bid=3.7)
    truth = GroundTruth(MarketModel(campaign, MarketSettings()), repetition_keys(0, np.arange(repetitions))).base

    def loop() -> None:
        random = np.random.default_rng(0)
        clicks.append(sum(plain.partition(*market, random) for market in zip(*truth, strict=True) for _ in range(24)))

    sweep, slow = fastest(inline(sized(10)), loop)
    with tempfile.TemporaryDirectory() as folder:
        ours = sr.run_sweep(spec(10, repetitions), folder, engine="inline").runs["clicks"].sum()
    yield "SKOTT at 10 objects", per_object_hour(sweep)
    work = repetitions * 10 * HOURS
    yield "A plain NumPy loop", f"{per_object_hour(slow, work)}, for {clicks[0] / ours:.1%} of our clicks"
    yield "Speed-up", against(slow / work / (sweep / WORK), at_least=100)


def dual_ratios() -> Iterator[tuple[str, str]]:
    for objects in (10, 100, 1000, 10_000):
        dual, skott = fastest(inline(sized(objects, "dual")), inline(sized(objects)), rounds=2)
        yield f"dual at {objects:,} objects, over SKOTT", f"{per_object_hour(dual)}, {against(dual / skott, at_most=2)}"


def ceiling_share(sweep: Callable[[], None]) -> float:
    """Of processor time, both taken in the same run."""
    of, spent = Ceiling.of, []

    def timed(ceiling: Ceiling, keys: np.ndarray) -> np.ndarray:
        started = time.process_time()
        values = of(ceiling, keys)
        spent.append(time.process_time() - started)
        return values

    with mock.patch.object(Ceiling, "of", timed):
        started = time.process_time()
        sweep()
        return sum(spent) / (time.process_time() - started)


def ceiling_shares() -> Iterator[tuple[str, str]]:
    for name, market in (("the paper's market", {}), ("a noisy market", NOISY)):
        sweep = inline(sized(100, market=market))
        share = min(ceiling_share(sweep) for _ in range(2))
        figure = against(100 * share, at_most=10) if market else f"{100 * share:.1f}"
        yield f"The ceiling's percentage of a sweep of SKOTT alone, on {name}", figure


def measure() -> Iterator[tuple[str, str]]:
    with one_core():
        for part in (binomial_ratio, plain_ratio, dual_ratios, ceiling_shares):
            yield from part()
