"""Print the Markdown table of what each algorithm earns on a log of auctions, alone and among competitors.

    python scripts/compare_on_log.py LOG [--auctions-per-hour N]

With a rate, the log is resampled for 30 days. Without, it is replayed in order.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import skott_ray as sr
from skott_ray.simulator.sweep.spec.log_file import read_log

ALGORITHMS = ["vnl", "skott", "skott-hourly", "adcomb", "pid", "dual"]
SKOTT_HOURLY = {  # as the `stress` preset has it
    "recipe": "skott",
    "day_parting": False,
    "skt1": {"learning_rate": 0.15, "exploration": 0.3},
    "skt2": {"step": 0.03},
    "skt3": {"aggressiveness": 10},
}
BUDGET_DIVISORS = (32, 8)  # of what all the auctions cost
RESAMPLED_HOURS = 720
AMONG_COPIES = {"campaign": {"bid_spread": 0.3}, "competitors": {"copies": {"algorithm": "dual", "count": 3}}}


def build_spec(path, auctions_per_hour):
    """Return the sweep, and the divisor of each of its budgets. Bids start at the median price."""
    prices = read_log(path, str(path)).auctions.price
    market = {"log": str(path)}
    cost = prices.sum() / 1000
    if auctions_per_hour:
        market |= {"replay": "resampled", "auctions_per_hour": auctions_per_hour}
        cost *= RESAMPLED_HOURS * auctions_per_hour / len(prices)
    divisors = {float(cost / divisor): divisor for divisor in BUDGET_DIVISORS}
    spec = {
        "algorithms": ALGORITHMS,
        "detail": "totals",
        "campaign": {"initial_bid": np.median(prices), "min_bid": prices.max() / 300, "max_bid": prices.max()},
        "market": market,
        "variants": {"skott-hourly": SKOTT_HOURLY},
        "scenarios": {"Alone": {}, "Among 3": AMONG_COPIES},
        "grid": {"campaign.auction": ["second-price", "first-price"], "campaign.budget": list(divisors)},
    }
    return spec, divisors


def format_row(cells):
    return "| " + " | ".join(cells) + " |"


def format_case(rows, divisors):
    """Return one case's row: each algorithm's clicks, and their percentage of the yardstick."""
    cells = [f"{row.clicks:,.0f} ({row.ceiling_pct:.0f}%)" for row in rows.itertuples()]
    best = rows["clicks"].argmax()
    cells[best] = f"**{cells[best]}**"
    first = rows.iloc[0]
    setting = f"{first['scenario']}, {first['campaign.auction']}, 1/{divisors[first['budget']]}"
    return format_row([setting, *cells, f"±{rows['ceiling_pct_ci'].max():.1f}"])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("log", type=Path)
    parser.add_argument("--auctions-per-hour", type=float)
    parser.add_argument("--repetitions", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--engine", choices=["inline", "ray"], default="ray")
    options = parser.parse_args()

    spec, divisors = build_spec(options.log, options.auctions_per_hour)
    spec |= {"repetitions": options.repetitions, "seed": options.seed}
    with tempfile.TemporaryDirectory() as folder:
        summary = sr.run_sweep(spec, folder, engine=options.engine).summary
    print(format_row(["Setting and budget", *(f"`{name}`" for name in ALGORITHMS), "Widest interval"]))
    print(format_row(["---"] * (len(ALGORITHMS) + 2)))
    for _, rows in summary.groupby("case"):
        print(format_case(rows, divisors))


if __name__ == "__main__":
    main()
