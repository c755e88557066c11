"""Compare all algorithms on the simulated markets, and write the manual's table of that and its chart.

python scripts/compare.py [--repetitions N]
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from draw_comparison import CHART, TABLE, draw_comparison

import skott_ray as sr

WITH_BIDS = "tucb-mae+skt2+skt3"
COLUMNS = ["vnl", "mab", "lop", "skott", "skott-hourly", "tucb-mae", WITH_BIDS, "adcomb", "pid", "dual"]
DAILY_SCENARIOS = ["plain", "shocks", "combined", "first-price", "late-reports", "daily"]
# By the hour, tucb-mae does best as one learner, and takes the settings of skt2 and skt3 that skott-hourly has.
HOURLY_VARIANTS = {
    "tucb-mae": {"recipe": "tucb-mae", "day_parting": False},
    WITH_BIDS: {"recipe": WITH_BIDS, "day_parting": False, "skt2": {"step": 0.03}, "skt3": {"aggressiveness": 10}},
}


class Group(NamedTuple):
    """Rows of the table that come from one sweep, a row for each scenario."""

    label: str
    preset: str
    overrides: dict


GROUPS = [
    Group("Hourly", "stress", {f'variants."{name}"': variant for name, variant in HOURLY_VARIANTS.items()}),
    Group("Daily", "stress", {"campaign.decisions": "daily", "grid.scenario": DAILY_SCENARIOS}),
    Group("Account", "accounts", {}),  # here the preset gives tucb-mae the pacing of skt3
]


def score_market(market, summary):
    """Return one market's rows of the table. `summary` has its results as a percentage of dual's."""
    scores = summary[["algorithm", "ceiling_pct", "ceiling_pct_ci"]].assign(
        against_dual_pct=summary["results_pct"] - 100, against_dual_pct_ci=summary["results_pct_ci"]
    )
    scores.insert(0, "market", market)
    return scores


def run_group(group, options):
    """Run a group's sweep, and return its summary."""
    others = [name for name in COLUMNS if name != "dual"]
    if group.label != "Hourly":
        others.remove("skott-hourly")
    algorithms = ["dual", *others]  # the first is what the others' results are a percentage of
    overrides = {"repetitions": options.repetitions, "seed": options.seed, "detail": "totals"} | group.overrides
    with tempfile.TemporaryDirectory() as folder:
        results = sr.run_sweep(group.preset, folder, overrides=overrides, algorithms=algorithms, engine=options.engine)
        return results.summary


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repetitions", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--engine", choices=["inline", "ray"], default="inline")
    parser.add_argument("--table", type=Path, default=TABLE)
    parser.add_argument("--chart", type=Path, default=CHART)
    options = parser.parse_args()

    markets = []
    for group in GROUPS:
        for scenario, rows in run_group(group, options).groupby("scenario", sort=False):
            # The scenario "daily" has cycles, noise and daily decisions, so it belongs with the daily rows alone.
            if scenario == "daily" and group.label == "Hourly":
                continue
            name = "cycles and noise" if scenario == "daily" else scenario
            markets.append(score_market(f"{group.label}: {name}", rows))
        print(f"{group.label} markets are done.", flush=True)
    pd.concat(markets).round(2).to_csv(options.table, index=False)
    draw_comparison(options.table, options.chart)
    print(f"Wrote {options.table} and {options.chart}.")


if __name__ == "__main__":
    main()
