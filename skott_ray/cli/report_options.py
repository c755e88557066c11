"""The options of every command that reads a platform's report."""

import functools
from collections.abc import Callable
from typing import Any

import click

from skott_ray.errors import InputError

# The arguments of `click.option` for each option.
_OPTIONS: dict[str, dict[str, Any]] = {
    "column": {
        "multiple": True,
        "metavar": "ROLE=HEADER",
        "help": "The column for a role, such as media_object, campaign, date, clicks, spend, conversions, budget, bid, "
        "status or platform; the manual lists all. '#3' is the third column; an empty HEADER leaves the role unused.",
    },
    "platform": {
        "metavar": "NAME",
        "help": "The platform of rows that name none, such as google-ads, microsoft, meta, amazon or dv360.",
    },
    "date_order": {"metavar": "dmy|mdy|ymd", "help": "How to read a date such as 03/04/2026."},
    "period": {"metavar": "hour|day", "help": "What a row covers. 'day' also sums hourly rows into days."},
    "decimal": {"metavar": "point|comma", "help": "The decimal mark."},
    "money_unit": {"metavar": "units|cents|micros", "help": "What spend is counted in."},
    "currency": {"metavar": "CODE", "help": "The plan's currency. Rows in another with no --rate are left out."},
    "rate": {"multiple": True, "metavar": "CODE=RATE", "help": "What one CODE is worth in the plan's currency."},
    "overlap": {"metavar": "same|apart", "help": "Whether equal names in several reports are the same media objects."},
    "encoding": {"metavar": "NAME", "help": "The text encoding, such as cp1252 or cp932."},
    "separator": {"metavar": "CHARACTER", "help": "What separates cells, such as ';' or tab."},
    "sheet": {"metavar": "NAME", "help": "The sheet of a workbook, or the file in a ZIP archive."},
}


def report_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reading options to a command, which gets them as one argument, `read_options: ReadOptions`."""

    @functools.wraps(command)
    def with_read_options(*args: Any, **kwargs: Any) -> Any:
        # Imported only now, so that --help starts without pandas.
        from skott_ray.planner.reports.options import ReadOptions, mark_named

        values = {name: kwargs.pop(name) for name in _OPTIONS}
        values["decimal"] = mark_named(values["decimal"])
        values["separator"] = mark_named(values["separator"])
        values["columns"] = _parse_columns(values.pop("column"))
        values["rates"] = _parse_rates(values.pop("rate"))
        return command(*args, read_options=ReadOptions(**values), **kwargs)

    for name, settings in reversed(_OPTIONS.items()):
        click.option(f"--{name.replace('_', '-')}", **settings)(with_read_options)
    return with_read_options


def _parse_columns(pairs: tuple[str, ...]) -> dict[str, str]:
    """Return the header for each role, from the values of `--column`."""
    columns: dict[str, str] = {}
    for pair in pairs:
        role, equals, header = pair.partition("=")
        role = role.strip()
        header = header.strip()
        if not equals:
            raise InputError(f"--column {pair!r} is not ROLE=HEADER. An example is --column 'spend=Media cost'.")
        if columns.setdefault(role, header) != header:
            raise InputError(f"--column gives {role!r} twice, as {columns[role]!r} and {header!r}. Keep one.")
    return columns


def _parse_rates(pairs: tuple[str, ...]) -> dict[str, float]:
    """Return the rate for each currency, from the values of `--rate`."""
    rates: dict[str, float] = {}
    for pair in pairs:
        code, _, number = pair.partition("=")
        try:
            rate = float(number)
        except ValueError:
            raise InputError(f"--rate {pair!r} is not CODE=RATE. An example is --rate EUR=1.08.") from None
        if rates.setdefault(code.strip().upper(), rate) != rate:
            raise InputError(f"--rate gives {code.strip()} twice. Keep one.")
    return rates
