"""Score the curves' predictions on real reports: `python scripts/score_forecasts.py REPORT...`.

Every tenth day, the next week's total is predicted from the days before it, given its spend. The error is the mean of
|log((forecast + s) / (real + s))|, where s is three results, or for value the worth of three conversions. It is shown
as a fraction of the error of a buyer's rule: each campaign's cost per result in the last week.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import skott_ray as sr

WEEK = 7
FIRST_DAY = 35
STRIDE = 10
SMOOTHING_RESULTS = 3


def score_weeks(report, kpi):
    """Yield each predicted week's error, that of the rule, and whether the 80% interval held the outcome."""
    days = report.periods
    spend = np.nan_to_num(report.dense("spend"))
    results = np.nan_to_num(report.dense(kpi))
    smoothing = SMOOTHING_RESULTS * (results.sum() / report.totals["conversions"] if kpi == "value" else 1)
    for day in range(FIRST_DAY, len(days) - WEEK, STRIDE):
        past = slice(day - WEEK, day)
        coming = slice(day, day + WEEK)
        runs = (spend[past].sum(axis=0) > 0) & (spend[coming].sum(axis=0) > 0)
        if not runs.any():
            continue
        try:
            response = sr.fit_response(report.between(last=days[day - 1]), kpi)
        except sr.InputError:  # such as no results so far
            continue
        forecast = response.predict_total(pd.DataFrame(spend[coming, runs], days[coming], report.objects.index[runs]))
        by_rule = spend[coming, runs].sum(axis=0) @ (results[past, runs].sum(axis=0) / spend[past, runs].sum(axis=0))
        real = results[coming, runs].sum()
        yield {
            "error": abs(np.log((forecast["results"] + smoothing) / (real + smoothing))),
            "rule_error": abs(np.log((by_rule + smoothing) / (real + smoothing))),
            "is_inside": forecast["low"] <= real <= forecast["high"],
        }


def summarize(weeks, by):
    groups = weeks.groupby(by)
    columns = {
        "weeks": groups.size(),
        "error against the rule": groups["error"].mean() / groups["rule_error"].mean(),
        "inside the 80% interval": groups["is_inside"].mean(),
    }
    return pd.DataFrame(columns).round(2).to_string()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", nargs="+", type=Path)
    rows = []
    for path in parser.parse_args().reports:
        report = sr.read_report(path, period="day")
        for kpi in ("clicks", "conversions", "value"):
            if report.totals.get(kpi):
                rows += [week | {"kpi": kpi, "report": path.name} for week in score_weeks(report, kpi)]
    weeks = pd.DataFrame(rows)
    print(summarize(weeks, ["kpi", "report"]), summarize(weeks, ["kpi"]), sep="\n\n")


if __name__ == "__main__":
    main()
