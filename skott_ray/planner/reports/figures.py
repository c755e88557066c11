"""Reading the columns of numbers, with blanks as zero and unknown values as NaN."""

import numpy as np

from skott_ray.errors import InputError
from skott_ray.planner.platforms.jargon import budget_type_of
from skott_ray.planner.reports.findings import Findings
from skott_ray.planner.reports.options import DELIVERY, OUTCOMES, SETTINGS, ReadOptions
from skott_ray.support.tables.numbers import DecimalEvidence, Numbers, read_strictly
from skott_ray.support.tables.shapes import OTHER_MARK
from skott_ray.support.tables.words import SMALL_UNITS

_COUNTS = ("impressions", "clicks")


def read_figures(
    columns: dict[str, Numbers], currency: str | None, options: ReadOptions, findings: Findings
) -> dict[str, np.ndarray]:
    """The values of each role. A fault in delivery is refused; a fault in an optional role only loses that value."""
    evidence = DecimalEvidence(
        list(columns.values()), [columns[role] for role in _COUNTS if role in columns], options.decimal
    )
    figures = {}
    for role, numbers in columns.items():
        decimal = evidence.mark_of(numbers) or _customary_mark(role, numbers, currency, findings)
        if role in DELIVERY:
            values = _delivery(role, numbers, decimal)
        elif decimal:
            values = _optional(numbers, decimal, findings)
        else:
            findings.warnings.append(f"{_header(numbers)} is not used, as its decimal mark is unclear. Pass --decimal.")
            continue
        if role not in SETTINGS:
            _mark_blanks(values, numbers, findings)
        figures[role] = values

    rows = columns["spend"].rows
    for is_odd, oddity in (
        (figures["clicks"] > figures.get("impressions", np.inf), "There are more clicks than impressions"),
        (figures["spend"] < 0, "Spend is negative, as for a refund,"),
    ):
        if is_odd.any():
            findings.warnings.append(f"{oddity} in {findings.count(rows[is_odd])}. The figures are kept as they are.")
    if "view_through" in figures:
        findings.notes.append(
            f"{_header(columns['view_through'])} holds {np.nansum(figures['view_through']):,.0f} view-through "
            "conversions. They are kept apart; to count those instead, pass --column conversions=HEADER."
        )
    return {role: figures[role] for role in (*DELIVERY, *OUTCOMES, *SETTINGS) if role in figures}


def _customary_mark(role: str, numbers: Numbers, currency: str | None, findings: Findings) -> str | None:
    """The decimal mark of values such as 1,234 where no number in the file shows it, if custom leaves no doubt."""
    marks = numbers.doubtful_marks()
    if len(marks) > 1:
        return None
    mark = marks.pop()
    if currency in SMALL_UNITS or (role in _COUNTS and numbers.marks_if_whole()):
        return OTHER_MARK[mark]
    # Values such as 987 beside 1.234 suggest that the point groups thousands.
    has_bare_values = bool((numbers.read(".")[numbers.where(mark="")] > 0).any())
    if numbers.table.layout.get("separator") != "comma" or (mark == "." and has_bare_values):
        return None
    findings.warnings.append(
        f"Nothing in the file shows the decimal mark of {_header(numbers)}. It was read as a point, "
        "as is usual with commas between cells. Otherwise pass --decimal comma."
    )
    return "."


def _delivery(role: str, numbers: Numbers, decimal: str | None) -> np.ndarray:
    if decimal is None:
        numbers.refuse(
            numbers.where(mark=min(numbers.doubtful_marks())),
            "is ambiguous: it could be a fraction or a thousand times more. Pass --decimal point or --decimal comma.",
        )
    values = read_strictly(numbers, decimal or ".")
    other_column = f"If this is the wrong column, pass --column {role}=HEADER."
    numbers.refuse(numbers.where(percent=True), f"is a rate, not {role}. {other_column}")
    if role in _COUNTS:
        numbers.refuse(values < 0, f"is negative, which {role} cannot be. Correct the cell.")
        numbers.refuse(
            np.abs(values - np.rint(values)) > 1e-6,
            f"is not a whole number of {role} under the file's decimal mark, {decimal!r}. Check --decimal; if a "
            f"spreadsheet changed the numbers, use the file as it was downloaded. {other_column}",
        )
        values = np.rint(values)
    if role != "clicks" and np.isnan(values).all():
        raise InputError(f"{numbers.table.name}: the column {_header(numbers)} holds no numbers. {other_column}")
    return values


def _optional(numbers: Numbers, decimal: str, findings: Findings) -> np.ndarray:
    values = numbers.read(decimal)
    values[np.isinf(values) | numbers.where(percent=True)] = np.nan
    is_unread = np.isnan(values) & ~numbers.where(kind="blank") & ~numbers.where(kind="missing")
    if is_unread.any():
        # Such as "Using campaign budget", which says that there is no amount.
        is_unread[is_unread] = ~numbers.table.cells(numbers.column).take(numbers.rows[is_unread]).where(budget_type_of)
    if len(unread := numbers.rows[is_unread]):
        findings.warnings.append(
            f"{_header(numbers)} is not a number in {findings.count(unread)}, "
            f"such as {numbers.table.row(unread[0])[numbers.column][:40]!r}. It counts as not known there."
        )
    return values


def _mark_blanks(values: np.ndarray, numbers: Numbers, findings: Findings) -> None:
    is_blank = numbers.where(kind="blank")
    values[is_blank] = 0.0
    if is_blank.any():
        findings.notes.append(f"{_header(numbers)} is blank in {findings.count(numbers.rows[is_blank])}: read as 0.")
    if len(missing := numbers.rows[numbers.where(kind="missing")]):
        findings.warnings.append(
            f"{_header(numbers)} is missing in {findings.count(missing)}. That is not zero, and the total lacks it."
        )


def _header(numbers: Numbers) -> str:
    return repr(numbers.table.headers[numbers.column])
