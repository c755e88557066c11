"""Parsing a report's columns of numbers: delivery, outcomes, settings and impression shares."""

import re

import numpy as np

from skott_ray.errors import InputError
from skott_ray.planner.platforms.jargon import parse_budget_type
from skott_ray.planner.reports.options import DELIVERY, FIGURES, SETTINGS, ReadOptions
from skott_ray.planner.reports.report import Findings
from skott_ray.support.tables.numbers import OTHER_MARK, DecimalEvidence, NumberColumn
from skott_ray.support.tables.table import Cells
from skott_ray.support.tables.text import SMALL_UNIT_CURRENCIES

_COUNTS = ("impressions", "clicks")
_SHARE = re.compile(r"(?P<bound>[<>]?) ?%? ?(?P<number>\d{0,3}[.,]?\d+(?:e-\d+)?) ?%?")
# Google's API gives "< 10%" as 0.0999 and "> 90%" as 0.9001.
_BOUND_OFFSETS = {"": 0.0, "<": -0.0001, ">": 0.0001}


def read_figures(
    columns: dict[str, NumberColumn], currency: str | None, options: ReadOptions, findings: Findings
) -> dict[str, np.ndarray]:
    """Return the values of each role. A blank is zero, except in a setting, and an unknown value is NaN.

    An unreadable cell of delivery raises InputError. In any other role it only loses that value, with a warning.
    """
    counts = [columns[role] for role in _COUNTS if role in columns]
    evidence = DecimalEvidence(list(columns.values()), whole=counts, stated=options.decimal)
    figures = {}
    for role, numbers in columns.items():
        decimal = evidence.detect(numbers) or _guess_decimal_mark(role, numbers, currency, findings)
        if role in DELIVERY:
            values = _read_delivery(role, numbers, decimal)
        elif decimal:
            values = _read_optional(numbers, decimal, findings)
        else:
            findings.warnings.append(f"{numbers.header!r} is not used, as its decimal mark is unclear. Pass --decimal.")
            continue
        if role not in SETTINGS:
            _set_blanks_to_zero(values, numbers, findings)
        figures[role] = values

    rows = columns["spend"].rows
    oddities = {
        "There are more clicks than impressions": figures["clicks"] > figures.get("impressions", np.inf),
        "Spend is negative, as for a refund,": figures["spend"] < 0,
    }
    for oddity, is_odd in oddities.items():
        if is_odd.any():
            where = findings.describe_rows(rows[is_odd])
            findings.warnings.append(f"{oddity} in {where}. The figures are kept as they are.")
    if "view_through" in figures:
        findings.notes.append(
            f"{columns['view_through'].header!r} holds {np.nansum(figures['view_through']):,.0f} view-through "
            "conversions. They are kept apart; to count those instead, pass --column conversions=HEADER."
        )
    return {role: figures[role] for role in FIGURES if role in figures}


def read_shares(cells: Cells) -> np.ndarray:
    """Return each row's impression share as a fraction, or NaN.

    Platforms write percentages, fractions, or bounds such as "< 10%". Numbers without a percent sign are all
    percentages if any of them is above 1.
    """
    matches = [_SHARE.fullmatch(" ".join(text.lower().split())) for text in cells.texts]
    numbers = np.array([float(match["number"].replace(",", ".")) if match else np.nan for match in matches])
    offsets = [_BOUND_OFFSETS[match["bound"]] if match else 0.0 for match in matches]
    has_sign = np.array(["%" in text for text in cells.texts])
    is_percentage = has_sign | (numbers[~has_sign] > 1).any()
    shares = np.round(numbers / np.where(is_percentage, 100, 1) + offsets, 10)
    return np.where((shares >= 0) & (shares <= 1), shares, np.nan)[cells.codes]


def _guess_decimal_mark(role: str, numbers: NumberColumn, currency: str | None, findings: Findings) -> str | None:
    """Return the decimal mark of values such as 1,234 where no number in the file shows it, if convention does."""
    marks = numbers.ambiguous_marks()
    if len(marks) > 1:
        return None
    mark = marks.pop()
    if currency in SMALL_UNIT_CURRENCIES or (role in _COUNTS and numbers.marks_if_whole()):
        return OTHER_MARK[mark]
    # Values such as 987 beside 1.234 suggest that the point groups thousands.
    has_unmarked_values = bool((numbers.read(".")[numbers.where(mark="")] > 0).any())
    if numbers.table.layout.get("separator") != "comma" or (mark == "." and has_unmarked_values):
        return None
    findings.warnings.append(
        f"Nothing in the file shows the decimal mark of {numbers.header!r}. It was read as a point, "
        "as is usual with commas between cells. Otherwise pass --decimal comma."
    )
    return "."


def _read_delivery(role: str, numbers: NumberColumn, decimal: str | None) -> np.ndarray:
    """Read impressions, clicks or spend, and raise InputError for a cell that cannot be one."""
    if decimal is None:
        numbers.reject_ambiguous(
            "is ambiguous: it could be a fraction or a thousand times more. Pass --decimal point or --decimal comma."
        )
    values = numbers.read_strictly(decimal or ".")
    advice = f"If this is the wrong column, pass --column {role}=HEADER."
    numbers.reject(numbers.where(percent=True), f"is a rate, not {role}. {advice}")
    if role in _COUNTS:
        numbers.reject(values < 0, f"is negative, which {role} cannot be. Correct the cell.")
        numbers.reject(
            np.abs(values - np.rint(values)) > 1e-6,
            f"is not a whole number of {role} under the file's decimal mark, {decimal!r}. Check --decimal; if a "
            f"spreadsheet changed the numbers, use the file as it was downloaded. {advice}",
        )
        values = np.rint(values)
    if role != "clicks" and np.isnan(values).all():
        raise InputError(f"{numbers.table.name}: the column {numbers.header!r} holds no numbers. {advice}")
    return values


def _read_optional(numbers: NumberColumn, decimal: str, findings: Findings) -> np.ndarray:
    """Read an outcome or a setting, with NaN and a warning for cells that are not numbers."""
    values = numbers.read(decimal)
    values[np.isinf(values) | numbers.where(percent=True)] = np.nan
    unread = numbers.rows[np.isnan(values) & ~numbers.where(kind="blank") & ~numbers.where(kind="missing")]
    if len(unread):
        # Words such as "Using campaign budget" say that there is no amount, and need no warning.
        unread = unread[~numbers.table.cells(numbers.column).take(unread).where(parse_budget_type)]
    if len(unread):
        example = numbers.table.row(unread[0])[numbers.column][:40]
        findings.warnings.append(
            f"{numbers.header!r} is not a number in {findings.describe_rows(unread)}, "
            f"such as {example!r}. It counts as not known there."
        )
    return values


def _set_blanks_to_zero(values: np.ndarray, numbers: NumberColumn, findings: Findings) -> None:
    """Set the values of blank cells to zero in place, and tell the user of blank and of missing cells."""
    is_blank = numbers.where(kind="blank")
    values[is_blank] = 0.0
    if is_blank.any():
        where = findings.describe_rows(numbers.rows[is_blank])
        findings.notes.append(f"{numbers.header!r} is blank in {where}: read as 0.")
    missing = numbers.rows[numbers.where(kind="missing")]
    if len(missing):
        where = findings.describe_rows(missing)
        findings.warnings.append(f"{numbers.header!r} is missing in {where}. That is not zero, and the total lacks it.")
