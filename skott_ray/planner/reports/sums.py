"""Summing the rows that share a media object and a period."""

import numpy as np
import pandas as pd

from skott_ray.planner.reports.findings import Findings
from skott_ray.planner.reports.objects import Objects
from skott_ray.planner.reports.options import SETTINGS, SHARES
from skott_ray.planner.reports.periods import SECONDS, Periods
from skott_ray.planner.reports.shares import pooled_shares

_MOST_COMPARED = 10_000


def one_row_per_pair(
    rows: np.ndarray, periods: Periods, objects: Objects, figures: dict[str, np.ndarray], findings: Findings
) -> pd.DataFrame:
    first, length, count = periods.starts.min(), SECONDS[periods.step], len(objects.table)
    pairs, groups = _group((periods.starts - first) // length * count + objects.codes)
    if len(pairs) < len(groups):
        findings.notes.append(
            f"{len(groups):,} rows were summed into {len(pairs):,}, one for each media object and {periods.step}."
        )
        _warn_of_copies(rows, groups, figures, findings)
    tidy = {
        "media_object": pd.Categorical.from_codes(pairs % count, categories=objects.table.index.rename(None)),
        "period": (first + pairs // count * length).astype("datetime64[s]"),
    }
    for role, values in figures.items():
        if role in SETTINGS:
            combined = np.full(len(pairs), np.nan)
            np.fmax.at(combined, groups, values)
            if (values < combined[groups]).any():
                findings.warnings.append(f"Rows of one media object and period differ in {role}. The highest is kept.")
        elif role in SHARES:
            combined = pooled_shares(figures, role, groups)
        else:
            combined = np.bincount(groups, weights=values)
        tidy[role] = combined
    if (is_credit := figures["spend"] < 0).any():
        tidy["credit"] = np.bincount(groups[is_credit], -figures["spend"][is_credit], len(pairs))
    return pd.DataFrame(tidy, copy=False)


def _group(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys in order and each row's position among them, without sorting when the keys are dense."""
    if keys.max() > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    is_used = np.zeros(keys.max() + 1, dtype=bool)
    is_used[keys] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int32) - 1)[keys]


def _warn_of_copies(rows: np.ndarray, groups: np.ndarray, figures: dict[str, np.ndarray], findings: Findings) -> None:
    """Rows that agree in every cell usually come from pasting overlapping downloads together."""
    delivered = np.flatnonzero(figures["spend"] > 0)
    # A cheap fingerprint narrows the search, and the cells themselves decide.
    prints = (groups * np.pi + figures.get("impressions", figures["clicks"]) * np.e + figures["spend"])[delivered]
    ordered = np.sort(prints)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]][:_MOST_COMPARED]
    if not len(repeated):
        return
    suspects = rows[delivered[pd.Series(prints).isin(repeated).to_numpy()]]
    table = findings.table.take(suspects)
    # A warehouse adds columns of its own, such as _airbyte_extracted_at, which differ between copies.
    compared = [at for at, header in enumerate(table.headers) if not header.startswith("_")]
    is_copy = pd.DataFrame({at: table.cells(at).codes for at in compared}).duplicated().to_numpy()
    if is_copy.any():
        findings.warnings.append(
            f"Line {table.lines[is_copy.argmax()]} repeats an earlier row in every cell. All such rows are counted; "
            "if they come from overlapping downloads, delete the copies."
        )
