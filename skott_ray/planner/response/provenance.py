"""How much of an account's curves is measured, in words."""

import pandas as pd

OBSERVATIONAL = "Curves from reports are observational: they show what went with more spend, not what it causes."
CANNOT_TELL = (
    "The report cannot tell how costs change with spend, since budgets and bids moved too little. That part is assumed "
    "from other accounts."
)
_MEASURED = "The cost of {} at today's spend is measured."
CAN_TELL = 0.25  # below this measured part, the curves' shape is little more than the assumption


def measured_part(table: pd.DataFrame) -> float:
    """Of the doubt about the elasticities, the part that the report removed, weighted by spend."""
    total = table["spend"].sum()
    return float(table["measured"] @ table["spend"] / total) if total > 0 else 0.0


def how_much_measured(table: pd.DataFrame, kpi: str) -> str:
    part = measured_part(table)
    if part < CAN_TELL:
        return f"{_MEASURED.format(kpi)} {CANNOT_TELL}"
    return (
        f"{_MEASURED.format(kpi)} How that changes with spend is {part:.0%} measured, from "
        "changes in the report, and for the rest assumed from other accounts."
    )
