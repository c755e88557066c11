"""The rows of a summary that have an error in place of figures, and the words for them."""

import pandas as pd

from skott_ray.errors import counted

ERROR = "error"  # the summary's column


class FailureWarning(UserWarning):
    """A sweep went on after a failure, and lacks some results."""


def finished_rows(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that have figures, numbered anew."""
    return summary[summary[ERROR] == ""].reset_index(drop=True) if ERROR in summary else summary


def failed_rows(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that have none."""
    return summary[summary[ERROR] != ""] if ERROR in summary else summary.iloc[:0]


def list_errors(summary: pd.DataFrame) -> list[str]:
    """Return the error of each row that has one. It names the algorithm and the grid's point."""
    return [error for error in summary.get(ERROR, []) if error]


def describe_failures(summary: pd.DataFrame) -> str:
    """Return a sentence that says how much of a sweep has no results, or "" if all of it has."""
    failed = failed_rows(summary)
    if failed.empty:
        return ""
    cases = f"{failed['case'].nunique():,} of {counted(summary['case'].nunique(), 'case')}"
    return f"Results are missing in {cases}. All figures and rankings leave out what failed or did not finish."
