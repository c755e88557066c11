"""The tables of a spec, and their defaults."""

from collections.abc import Callable, Iterator
from typing import Annotated

from pydantic import Field

from skott_ray.algorithms.recipes import RULES
from skott_ray.campaign import Campaign
from skott_ray.simulator.markets.modelled.description import MarketSettings
from skott_ray.simulator.sweep.spec.cases import Detail
from skott_ray.simulator.sweep.spec.spec_text import Table
from skott_ray.support.settings import Flag, Name, Section, Whole, plain

SPEC_VERSION = 1
MAX_REPETITIONS = 1_000_000

# What a spec that leaves them out gets: the paper's campaign.
_DEFAULT_CAMPAIGN = {"budget": 14400, "hours": 720}
_DEFAULT_BIDS = {"initial_bid": 3.7, "min_bid": 0.05, "max_bid": 37}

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
    """Fill in the defaults, so that a stored spec means the same when they move."""

    def defaults(section: type[Section]) -> Table:
        fields = section.model_fields.items()
        return {
            key: plain(field.default) for key, field in fields if not field.is_required() and field.default is not None
        }

    resolved = defaults(TopLevel) | spec
    for name, section in SECTIONS.items():
        if isinstance(table := spec.get(name, {}), dict):
            first = _DEFAULT_CAMPAIGN | ({} if "initial_bid" in table else _DEFAULT_BIDS) if section is Campaign else {}
            resolved[name] = first | defaults(section) | table
    return resolved
