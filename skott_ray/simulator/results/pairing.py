"""Comparing any two algorithms of a sweep, paired by repetition."""

import pandas as pd

from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.results.statistics import mean, ratio, ratio_of_ratios, to_columns


def compare_pair(
    summary: pd.DataFrame, runs: pd.DataFrame, grid_keys: list[str], algorithm: str, baseline: str
) -> pd.DataFrame:
    """Return the table of `Results.compare`."""
    names = summary["algorithm"].unique().tolist()
    for name in (algorithm, baseline):
        if name not in names:
            raise InputError(f"the sweep has no algorithm {name!r}; {suggestion(str(name), names)}")
    by_case = runs.set_index(["case", "algorithm", "repetition"]).sort_index()
    rows = []
    for case, scores in summary.groupby("case"):
        if not {algorithm, baseline} <= set(scores["algorithm"]):
            continue
        ours = by_case.loc[case, algorithm]
        theirs = by_case.loc[case, baseline]
        kpi = scores["kpi"].iloc[0]
        results, base_results = (each[kpi].to_numpy(float) for each in (ours, theirs))
        spend, base_spend = (each["spend"].to_numpy() for each in (ours, theirs))
        estimates = {
            "results_diff": mean(results - base_results),
            "results_pct": ratio(results, base_results).scaled(100),
            "cost_per_result_pct": ratio_of_ratios(spend, results, base_spend, base_results).scaled(100),
            "spend_diff": mean(spend - base_spend),
        }
        rows.append(scores.iloc[0][["case", *grid_keys, "kpi"]].to_dict() | to_columns(estimates))
    if not rows:
        raise InputError(f"no case of the sweep ran both {algorithm!r} and {baseline!r}; choose two that share one")
    return pd.DataFrame(rows)
