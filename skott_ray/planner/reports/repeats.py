"""Rows that repeat another's delivery, and so are no further spend."""

import re

import numpy as np
import pandas as pd

from skott_ray.planner.reports.options import DELIVERY, SETTINGS
from skott_ray.planner.reports.report import Findings
from skott_ray.support.tables.table import Table

# A warehouse adds columns of its own, such as _airbyte_extracted_at, which differ between two loads of one row.
_OF_WAREHOUSE = re.compile(r"_|(extracted|emitted|synced|loaded|inserted|ingested)[ _]at$", re.IGNORECASE)
_ACTION_TYPE = re.compile(r"\b(actions?|conversion|event)[ _.]*(type|name|action|category)\b", re.IGNORECASE)
_OF_ACTION = re.compile(r"action|conv|event|result|value|revenue", re.IGNORECASE)


def count_repeats_once(rows: np.ndarray, keys: np.ndarray, figures: dict[str, np.ndarray], findings: Findings) -> None:
    """Set to 0 what a row only repeats, where the file shows why it does, and warn of repeats that it does not explain.

    Args:
        rows: The positions of the rows of delivery in the file's table.
        keys: For each, a number that stands for its media object and period.
        figures: Their values, by role. They are changed in place.
        findings: Gets the warnings.
    """
    # A cheap fingerprint narrows the search, and the cells themselves decide.
    spending = np.flatnonzero(figures["spend"] > 0)
    volume = figures.get("impressions", figures["clicks"])
    fingerprints = pd.Series((keys * np.pi + volume * np.e + figures["spend"])[spending])
    ordered = np.sort(fingerprints)
    if not (ordered[1:] == ordered[:-1]).any():
        return
    suspects = spending[fingerprints.duplicated(keep=False)]
    table = findings.table.take(rows[suspects])
    every_column = set(range(len(table.headers)))
    own_columns = {column for column in every_column if not _OF_WAREHOUSE.match(table.headers[column])}

    is_exact_copy = _find_copies(table, every_column)
    if is_exact_copy.any():
        findings.warnings.append(
            f"Line {table.lines[is_exact_copy.argmax()]} repeats an earlier row in every cell. All such rows are "
            "counted; if they come from overlapping downloads, delete the copies."
        )

    def count_once(is_repeat: np.ndarray, roles: set[str], warning: str) -> None:
        if is_repeat.any():
            for role in roles & figures.keys():
                figures[role] = figures[role].copy()
                figures[role][suspects[is_repeat]] = 0.0
            findings.warnings.append(warning.format(findings.describe_rows(rows[suspects[is_repeat]])))

    is_copy = _find_copies(table, own_columns)
    warning = "A warehouse has loaded {} again. Each is counted once."
    count_once(is_copy & ~is_exact_copy, figures.keys() - set(SETTINGS), warning)

    if any(_ACTION_TYPE.search(header) for header in table.headers):
        of_delivery = {column for column in own_columns if not _OF_ACTION.search(table.headers[column])}
        warning = (
            "The spend, impressions and clicks of {} are repeats for another type of action, and are counted once. "
            "Conversions of all types are added up, so keep only the rows of the type that you want."
        )
        count_once(_find_copies(table, of_delivery) & ~is_copy, set(DELIVERY), warning)


def _find_copies(table: Table, columns: set[int]) -> np.ndarray:
    """Mark the rows that agree with an earlier one in these columns."""
    return pd.DataFrame({column: table.cells(column).codes for column in columns}).duplicated().to_numpy()
