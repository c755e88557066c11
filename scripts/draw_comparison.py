"""Draw the chart of the table that `compare.py` wrote: `python scripts/draw_comparison.py`."""

from pathlib import Path

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
TABLE = DOCS / "comparison.csv"
CHART = DOCS / "images" / "comparison.svg"

# Okabe and Ito's colours, and a shape for each, so that they differ without colour too.
MARKS = {
    "vnl": ("#999999", "x"),
    "mab": ("#999999", "+"),
    "lop": ("#999999", "1"),
    "tucb-mae": ("#CC79A7", "<"),
    "tucb-mae+skt2+skt3": ("#CC79A7", ">"),
    "skott": ("#E69F00", "v"),
    "skott-hourly": ("#E69F00", "^"),
    "adcomb": ("#009E73", "D"),
    "pid": ("#D55E00", "s"),
    "dual": ("#0072B2", "o"),
}
CLOSE_UP = (90, 100.5)  # percent of the ceiling


def word_verdict(market):
    """Return whether dual wins, ties or loses against the best other algorithm, by their paired interval."""
    others = market[market["algorithm"] != "dual"]
    rival = others.loc[others["against_dual_pct"].idxmax()]
    lead = rival["against_dual_pct"]
    half_width = rival["against_dual_pct_ci"]
    if lead > half_width:
        verdict = "LOSES"
    elif lead < -half_width:
        verdict = "wins"
    else:
        verdict = "ties"
    return f"{verdict}: {rival['algorithm']} {lead:+.1f}% ± {half_width:.1f}"


def draw_scores(axes, table, rows):
    """Draw each algorithm's share of the ceiling, with its interval, in its market's row."""
    for algorithm, (colour, marker) in MARKS.items():
        scores = table[table["algorithm"] == algorithm]
        axes.errorbar(
            scores["ceiling_pct"],
            scores["market"].map(rows),
            xerr=scores["ceiling_pct_ci"],
            color=colour,
            marker=marker,
            markersize=5,
            linestyle="none",
            elinewidth=0.7,
            label=algorithm,
        )
    axes.grid(color="#e8e8e8")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def draw_comparison(table_path, chart_path):
    table = pd.read_csv(table_path)
    markets = dict(iter(table.groupby("market", sort=False)))
    rows = {name: row for row, name in enumerate(markets)}

    figure = Figure(figsize=(10, 1.2 + 0.24 * len(rows)), layout="constrained")
    whole, close_up = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    for axes in (whole, close_up):
        draw_scores(axes, table, rows)
    whole.set(xlim=(0, 102), ylim=(len(rows) - 0.5, -0.5), xlabel="Percent of the ceiling, on simulated markets")
    whole.set_yticks(range(len(rows)), markets)
    close_up.set(xlim=CLOSE_UP, xlabel="The same, close up")

    verdicts = close_up.secondary_yaxis("right")
    verdicts.set_yticks(range(len(rows)), [word_verdict(market) for market in markets.values()])
    verdicts.tick_params(length=0)
    verdicts.spines[:].set_visible(False)
    close_up.text(1.02, 1.005, "dual against the best other", transform=close_up.transAxes, weight="bold")
    figure.legend(*whole.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    # Text stays text, and the same table gives the same file.
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "comparison"}):
        figure.savefig(chart_path, metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    draw_comparison(TABLE, CHART)
