"""Faults that lie between a spec's tables, and sizes past the limits."""

import math
from collections.abc import Iterator

from skott_ray.simulator.markets.modelled.mismatches import market_faults
from skott_ray.simulator.sweep.spec.cases import Case, Sweep

MAX_CAMPAIGNS = 10_000_000
MAX_EPOCH_ROWS = 1_000_000_000


def case_faults(case: Case) -> Iterator[str]:
    yield from market_faults(case.campaign, case.market, case.data)
    if case.campaign.max_cost_per_result and not any(algorithm.obeys_cost_cap for _, algorithm in case.algorithms):
        yield "campaign.max_cost_per_result: only dual obeys it; add dual to the algorithms, or remove the cap"


def size_faults(sweep: Sweep) -> Iterator[str]:
    campaigns = [case.repetitions * len(case.algorithms) for case in sweep.cases]
    if sum(campaigns) > MAX_CAMPAIGNS:
        yield f"the sweep has {sum(campaigns):,} campaigns, past the limit of {MAX_CAMPAIGNS:,}; split it"
    rows = 0
    for count, case in zip(campaigns, sweep.cases, strict=True):
        rows += count * math.ceil(case.campaign.hours / (24 if sweep.detail == "daily" else case.campaign.epoch_hours))
    if sweep.detail != "totals" and rows > MAX_EPOCH_ROWS:
        yield (
            f"detail: epochs.parquet would have {rows:,} rows, past the limit of {MAX_EPOCH_ROWS:,}; "
            'set detail to "daily" or "totals"'
        )
