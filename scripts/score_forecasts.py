"""Score the curves' predictions on real reports: `python scripts/score_forecasts.py REPORT...`.

Every few days, the next week is predicted from the days before it, given its spend. The error is the mean of
|log((forecast + s) / (real + s))|, where s is three results, or for value the worth of three conversions. It is shown
as a fraction of the error of a buyer's rule: each campaign's cost per result in the last week. A wild miss is one by
more than three times.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import skott_ray as sr

WEEK = 7
FIRST_DAY = 35
SMOOTHING_RESULTS = 3
WILD = np.log(3)


def score_report(path, kpi, stride, horizon):
    """Return a row for each predicted total, and one for each campaign in it."""
    report = sr.read_report(path, period="day")
    if not report.totals.get(kpi):
        return []
    days = report.periods
    spend = np.nan_to_num(report.dense("spend"))
    results = np.nan_to_num(report.dense(kpi))
    smoothing = SMOOTHING_RESULTS * (results.sum() / report.totals["conversions"] if kpi == "value" else 1)

    def score(level, forecast, by_rule, real):
        return {
            "report": path.name,
            "kpi": kpi,
            "level": level,
            "error": abs(np.log((forecast["results"] + smoothing) / (real + smoothing))),
            "rule_error": abs(np.log((by_rule + smoothing) / (real + smoothing))),
            "is_inside": forecast["low"] <= real <= forecast["high"],
        }

    rows = []
    for day in range(FIRST_DAY, len(days) - horizon, stride):
        past = slice(day - WEEK, day)
        coming = slice(day, day + horizon)
        runs = (spend[past].sum(axis=0) > 0) & (spend[coming].sum(axis=0) > 0)
        if not runs.any():
            continue
        try:
            response = sr.fit_response(report.between(last=days[day - 1]), kpi)
        except sr.InputError:  # such as no results so far
            continue
        given = pd.DataFrame(spend[coming, runs], days[coming], report.objects.index[runs])
        by_rule = spend[coming, runs].sum(axis=0) * results[past, runs].sum(axis=0) / spend[past, runs].sum(axis=0)
        real = results[coming, runs].sum(axis=0)
        rows.append(score("Totals", response.predict_total(given), by_rule.sum(), real.sum()))
        campaigns = response.predict(given).to_dict("records")
        rows += [score("Single campaigns", *each) for each in zip(campaigns, by_rule, real, strict=True)]
    return rows


def summarize(scores, by):
    groups = scores.assign(is_wild=scores["error"] > WILD, is_rule_wild=scores["rule_error"] > WILD).groupby(by)
    columns = {
        "forecasts": groups.size(),
        "error against the rule": groups["error"].mean() / groups["rule_error"].mean(),
        "inside the 80% interval": groups["is_inside"].mean(),
        "wild misses": groups["is_wild"].sum(),
        "the rule's": groups["is_rule_wild"].sum(),
    }
    return pd.DataFrame(columns).round(2).to_string()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", nargs="+", type=Path)
    parser.add_argument("--stride", type=int, default=3, help="the days between two forecasts")
    parser.add_argument("--horizon", type=int, default=WEEK, help="the days that each one covers")
    options = parser.parse_args()
    jobs = [(path, kpi) for path in options.reports for kpi in ("clicks", "conversions", "value")]
    with ProcessPoolExecutor() as pool:
        scored = pool.map(
            partial(score_report, stride=options.stride, horizon=options.horizon), *zip(*jobs, strict=True)
        )
        scores = pd.DataFrame([row for rows in scored for row in rows])
    for level, rows in scores.groupby("level", sort=False):
        print(level, summarize(rows, ["kpi", "report"]), summarize(rows, ["kpi"]), sep="\n\n", end="\n\n")


if __name__ == "__main__":
    main()
