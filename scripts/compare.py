"""Print the Markdown table that compares all algorithms by market: `python scripts/compare.py [--repetitions N]`."""

import argparse
import tempfile
from typing import NamedTuple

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


def format_row(cells):
    return "| " + " | ".join(cells) + " |"


def format_verdict(summary):
    """Return whether dual wins, ties or loses against the best other algorithm, by their paired interval."""
    rival = summary.drop("dual")["results_pct"].idxmax()
    lead = summary.loc[rival, "results_pct"] - 100
    half_width = summary.loc[rival, "results_pct_ci"]
    if lead > half_width:
        verdict = "loses"
    elif lead < -half_width:
        verdict = "wins"
    else:
        verdict = "ties"
    return f"{verdict}: `{rival}` {lead:+.1f}% ± {half_width:.1f}"


def format_market(market, summary):
    """Return one market's row. `summary` is indexed by algorithm, with results as a percentage of dual's."""
    scores = {name: f"{row.ceiling_pct:.1f} ± {row.ceiling_pct_ci:.1f}" for name, row in summary.iterrows()}
    best = summary["ceiling_pct"].idxmax()
    scores[best] = f"**{scores[best]}**"
    return format_row([market, *(scores.get(name, "") for name in COLUMNS), format_verdict(summary)])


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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--engine", choices=["inline", "ray"], default="inline")
    options = parser.parse_args()

    print(
        f"Percent of the ceiling with its 95% interval, over {options.repetitions} repetitions (seed {options.seed})."
    )
    print("The last column has the best other algorithm's results against `dual`'s, paired by repetition.\n")
    print(format_row(["Market", *(f"`{name}`" for name in COLUMNS), "`dual` against the best other"]))
    print(format_row(["---", *["---:"] * len(COLUMNS), "---"]))
    for group in GROUPS:
        for scenario, rows in run_group(group, options).groupby("scenario", sort=False):
            # The scenario "daily" has cycles, noise and daily decisions, so it belongs with the daily rows alone.
            if scenario == "daily" and group.label == "Hourly":
                continue
            name = "cycles and noise" if scenario == "daily" else scenario
            print(format_market(f"{group.label}: {name}", rows.set_index("algorithm")), flush=True)


if __name__ == "__main__":
    main()
