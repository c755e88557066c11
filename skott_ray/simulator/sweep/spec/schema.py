"""The tables of a spec with their defaults, and the `Sweep` that a valid spec becomes."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from skott_ray.algorithms.recipes import RULES, Algorithm
from skott_ray.campaign import Campaign
from skott_ray.simulator.loop.competition import Competitor
from skott_ray.simulator.markets.auctions.log import AuctionLog
from skott_ray.simulator.markets.settings import MarketData, MarketSettings
from skott_ray.simulator.sweep.spec.tables import Table, flatten
from skott_ray.support.settings import Flag, Name, Section, Whole, plain

SPEC_VERSION = 1
MAX_REPETITIONS = 1_000_000
DEFAULT_MEDIA_OBJECTS = 10  # unless the market names them

Detail = Literal["hourly", "daily", "totals"]

# What a spec that leaves them out gets: the paper's campaign.
_DEFAULT_CAMPAIGN = {"budget": 14400, "hours": 720}
_TIMING_KEYS = ("hours", "start_weekday", "start_hour")
_DEFAULT_BIDS = {"initial_bid": 3.7, "min_bid": 0.05, "max_bid": 37}

# The tables that every resolved spec has: the campaign, the market, and the settings of each built-in rule.
SECTIONS: dict[str, type[Section]] = {
    "campaign": Campaign,
    "market": MarketSettings,
    **{name: rule.Settings for name, rule in RULES.items()},
}


class TopLevel(Section):
    """The keys above a spec's first table."""

    format_version: Annotated[Whole, Field(ge=1, le=SPEC_VERSION)] = Field(
        default=SPEC_VERSION, description="The version of the spec format."
    )
    seed: Annotated[Whole, Field(lt=2**63)] = Field(
        default=0, description="The same seed gives the same results, bit for bit."
    )
    repetitions: Annotated[Whole, Field(ge=1, le=MAX_REPETITIONS)] = Field(
        default=20, description="How many markets are drawn. Every algorithm meets each."
    )
    algorithms: tuple[Name, ...] = Field(
        default=("vnl", "skott", "dual"), max_length=100, description="Parts join with +. The first is the baseline."
    )
    detail: Detail = Field(
        default="hourly", description='The rows of epochs.parquet: "hourly", "daily", or "totals" for none.'
    )

    def _checks(self) -> list[Callable[[], Iterator[str]]]:
        return [self._check_algorithms]

    def _check_algorithms(self) -> Iterator[str]:
        if not self.algorithms:
            yield 'algorithms: is empty; name at least one, such as ["skott"]'
        for name in {name for name in self.algorithms if self.algorithms.count(name) > 1}:
            yield f"algorithms: lists {name!r} twice; to run it with other settings, give it a name under [variants]"


class Variant(Section):
    """A recipe under a name of its own. Tables inside it, such as `skt1`, change its parts' settings."""

    recipe: Name = Field(description='Its parts, such as "skott".')
    day_parting: Flag | None = Field(default=None, description="In place of the campaign's.")


class BacktestNotes(Section):
    """What `fit` tells the results page. It changes no result."""

    report: Name | None = Field(default=None, description="What the spec was fitted to.")
    measured: Name | None = Field(default=None, description="What the report showed.")
    assumed: Name | None = Field(default=None, description="What it did not.")
    check: Name | None = Field(default=None, description="How well the fit predicted what it had not seen.")
    doubt: Name | None = Field(default=None, description="Why the report cannot tell the gain, if it cannot.")


def with_defaults(spec: Table) -> Table:
    """Return a spec with every default filled in, so that a stored copy means the same after the defaults change."""
    resolved = default_values(TopLevel) | spec
    for name, section in SECTIONS.items():
        table = spec.get(name, {})
        if not isinstance(table, dict):
            continue  # validation reports it
        defaults = default_values(section)
        if section is Campaign:
            # The paper's bounds on bids suit only the paper's initial bid.
            bids = {} if "initial_bid" in table else _DEFAULT_BIDS
            defaults = _DEFAULT_CAMPAIGN | bids | defaults
            if _mentions_log(spec):  # `default_timing` gives these, case by case
                defaults = {key: value for key, value in defaults.items() if key not in _TIMING_KEYS}
        resolved[name] = _put_first(section.model_fields, defaults | table)
    return _put_first([*TopLevel.model_fields, *SECTIONS, "grid"], resolved)


def _put_first(keys: Iterable[str], table: Table) -> Table:
    """Return a table that begins with these keys, so that its text does not depend on which of them were given."""
    return {key: table[key] for key in keys if key in table} | table


def _mentions_log(spec: Table) -> bool:
    """Return whether a spec names a log: for all cases, in its grid or in a scenario."""
    market = spec.get("market")
    varied = {name: spec.get(name) for name in ("grid", "scenarios")}
    is_varied = any(str(key[-1]).rpartition(".")[2] == "log" for key, _ in flatten(varied))
    return is_varied or (isinstance(market, dict) and market.get("log") is not None)


def default_timing(log: AuctionLog | None, replay: object) -> Table:
    """Return when a campaign starts and how long it lasts, unless the spec says. A log's own times come first."""
    timing = {"hours": _DEFAULT_CAMPAIGN["hours"]}
    if log and replay == "in-order":
        timing["hours"] = log.hours
    if log and log.clock:
        timing |= {"start_weekday": log.clock.weekday, "start_hour": log.clock.hour}
    return timing


def default_values(section: type[Section]) -> Table:
    """Return the defaults of a section's keys, but for those that are None, which TOML cannot hold."""
    fields = section.model_fields.items()
    return {key: plain(field.default) for key, field in fields if not field.is_required() and field.default is not None}


class NamedAlgorithm(NamedTuple):
    """An algorithm, and the name under which the spec lists it."""

    name: str
    algorithm: Algorithm


@dataclass(frozen=True)
class Case:
    """One point of the grid, validated.

    Attributes:
        grid: Its value of each grid key.
        seed: With a repetition's number, this decides all of that repetition's luck.
        repetitions: How many campaigns each algorithm runs.
        algorithms: What is compared. The first is the baseline.
        campaign: The campaign's settings.
        market: The market's settings.
        data: The content of the market's files.
        competitors: Who else bids in the same auctions.
    """

    grid: dict[str, Any]
    seed: int
    repetitions: int
    algorithms: tuple[NamedAlgorithm, ...]
    campaign: Campaign
    market: MarketSettings
    data: MarketData
    competitors: tuple[Competitor, ...] = ()

    @property
    def competitor_count(self) -> int:
        """The number of advertisers beside ours."""
        return sum(competitor.entrants.advertisers for competitor in self.competitors)

    @property
    def campaign_count(self) -> int:
        return self.repetitions * len(self.algorithms)

    def describe(self, algorithm: int, repetitions: range = range(0)) -> str:
        """Name one algorithm in this case, or some of its campaigns, for an error message."""
        parts = [f"algorithm {self.algorithms[algorithm].name!r}"]
        parts += [f"{key} = {value!r}" for key, value in self.grid.items()]
        if len(repetitions) == 1:
            parts.append(f"repetition {repetitions[0]}")
        elif repetitions:
            parts.append(f"repetitions {repetitions[0]} to {repetitions[-1]}")
        return ", ".join(parts)


@dataclass(frozen=True)
class Sweep:
    """All that a worker needs to know of a sweep. It is sent to each actor, so nodes need none of the user's files.

    Attributes:
        cases: The points of the grid, in the order of the tables' `case`.
        detail: What a row of epochs.parquet covers.
    """

    cases: tuple[Case, ...]
    detail: Detail

    @property
    def log_bytes(self) -> int:
        """How much memory the cases' logs take."""
        logs = {id(log): log for case in self.cases if (log := case.data.log)}
        return sum(array.nbytes for log in logs.values() for array in (*log.auctions, log.starts))

    @property
    def epoch_rows(self) -> int:
        """How many rows epochs.parquet will have."""
        if self.detail == "totals":
            return 0
        rows = 0
        for case in self.cases:
            row_hours = 24 if self.detail == "daily" else case.campaign.epoch_hours
            rows += case.campaign_count * math.ceil(case.campaign.hours / row_hours)
        return rows
