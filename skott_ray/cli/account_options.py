"""The options of the commands that learn from an account."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from skott_ray.errors import InputError

DAY = click.DateTime(["%Y-%m-%d"])
FILE = click.Path(path_type=Path)

Command = Callable[..., Any]


def _adding(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Return one decorator that adds all these options, in this order."""

    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def _choice(name: str, choices: str, text: str, *, has_default: bool = False) -> Callable[[Command], Command]:
    """Return an option with choices that are written "a|b". The default, if it has one, is the first."""
    words = choices.split("|")
    default = words[0] if has_default else None
    return click.option(name, type=click.Choice(words), default=default, show_default=has_default, help=text)


account_options = _adding(
    click.option(
        "--settings",
        type=FILE,
        multiple=True,
        metavar="FILE",
        help="A platform's own export, or a table of current budgets, bids and limits. May be repeated.",
    ),
    _choice("--bidding", "auto|cpc|cpm", "The platform bids, or bids are per click or per thousand."),
    _choice("--budget-level", "campaign|own", "Who holds the budget of an ad group, ad set or line item."),
    _choice("--budget-type", "daily|lifetime", "What the stated budgets are for."),
)

learning_options = _adding(
    _choice("--kpi", "clicks|conversions|value", "The result to maximize. By default clicks."),
    click.option("--lag", type=click.FloatRange(0, 90), metavar="DAYS", help="A conversion's mean delay, if known."),
    click.option("--ignore", multiple=True, metavar="FROM..TO", help="Days not to learn from. May be repeated."),
    _choice("--auction", "second-price|first-price", "The auction, for CPM bids.", has_default=True),
    _choice("--empty-periods", "auto|missing|zero", "What a period with nothing at all means.", has_default=True),
)

planning_options = _adding(
    click.option("--monthly", is_flag=True, help="The budget is each calendar month's, in place of --start and --end."),
    click.option(
        "--algorithm", default="dual", metavar="RECIPE", help="dual (the default), a recipe, or module:Class."
    ),
    click.option("--max-change", default=0.2, show_default=True, help="The largest step of a budget or bid."),
    click.option("--min-change", type=float, help="The smallest edit worth making. By default 0.1, and 0 for an hour."),
    click.option("--min-budget", type=float, help="For every budget, in a period."),
    click.option("--max-budget", type=float, help="For every budget, in a period."),
    click.option("--min-bid", type=float, help="For every bid, in its own unit."),
    click.option("--max-bid", type=float, help="For every bid, in its own unit."),
    click.option("--max-cost-per-result", type=float, help="A cap on the cost per result from now on."),
    click.option("--target-cpa", type=float, help="Maximize conversions, at no more than this cost each."),
    click.option("--target-roas", metavar="RATIO", help="Maximize value, at no less than this return: 4 or 400%."),
    click.option(
        "--event",
        multiple=True,
        metavar="FROM..TO=FACTOR",
        help="Days to come with FACTOR times the usual results for the same spend. May be repeated.",
    ),
    click.option("--budgets-only", is_flag=True, help="Leave bids alone."),
    _choice("--last-period", "auto|complete|partial", "Whether the report's last period had ended.", has_default=True),
)


@contextmanager
def errors_as_flags() -> Iterator[None]:
    """Reword a request's errors, each of which starts with a key that the user knows as a flag."""
    try:
        yield
    except InputError as error:
        flagged = (re.sub(r"^\w+", lambda key: "--" + key[0].replace("_", "-"), text) for text in error.faults)
        raise InputError(*flagged) from None
