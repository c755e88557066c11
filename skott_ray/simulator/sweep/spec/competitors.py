"""A spec's `[competitors.NAME]` tables."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any

from pydantic import Field

from skott_ray.algorithms.recipes import Algorithm
from skott_ray.campaign import CPM, Campaign, build_terms
from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.loop.competition import Competitor
from skott_ray.simulator.loop.measures import OUR_NAME, advertiser_names
from skott_ray.simulator.markets.auctions.market import Entrants
from skott_ray.simulator.markets.settings import Spread
from skott_ray.simulator.sweep.spec.tables import Table
from skott_ray.support.settings import Fraction, Name, Section, Whole, plain

MAX_COMPETITORS = 1000  # with us, they must be within `ranking.MAX_ADVERTISERS`

# All advertisers bid on the same media objects, by the same clock.
_SHARED_KEYS = ("hours", "media_objects", "start_weekday", "start_hour")


class CompetitorSettings(Section):
    """The keys that a competitor's table has beside those of `[campaign]`."""

    algorithm: Name = Field(default="dual", description="A recipe, a variant or a class, as in `algorithms`.")
    count: Annotated[Whole, Field(le=MAX_COMPETITORS)] = Field(
        default=1, description="How many such advertisers there are, each with this budget."
    )
    overlap: Fraction = Field(default=1.0, description="The share of our auctions that each enters.")
    ctr_spread: Spread = Field(default=0.0, description="How far its CTRs differ from ours, in logs.")


def build_competitor(name: str, table: Any, ours: Table, build_algorithm: Callable[[str], Algorithm]) -> Competitor:
    """Return the competitor that a table describes.

    Args:
        name: The table's name.
        table: Its keys.
        ours: Our campaign's keys, which stand in for those that it leaves out.
        build_algorithm: Returns the algorithm of a name.

    Raises:
        InputError: With messages that are worded to follow "competitors.NAME".
    """
    if not isinstance(table, dict):
        raise InputError(f': must be a table, such as [competitors.rivals] with algorithm = "dual" (got {table!r:.40})')
    errors = list(_check_keys(table, ours))
    own_keys = {key: value for key, value in table.items() if key in CompetitorSettings.model_fields}
    campaign_keys = {
        key: value for key, value in table.items() if key in Campaign.model_fields and key not in _SHARED_KEYS
    }
    try:
        campaign = Campaign(**ours | campaign_keys)
    except InputError as error:
        errors += error.faults
    try:
        settings = CompetitorSettings(**own_keys)
        algorithm = _build_algorithm(settings.algorithm, build_algorithm)
    except InputError as error:
        errors += error.faults

    if not errors and (build_terms(campaign).bidding != CPM).any() and ours["bidding"] == "cpm":
        errors.append('bidding: must be "cpm", since single auctions take bids per thousand')
    if not errors and table.get("max_cost_per_result") and not algorithm.obeys_cost_cap:
        errors.append(f"max_cost_per_result: {settings.algorithm} does not obey it; use dual, or remove the cap")
    if errors:
        raise InputError(*[f".{message}" for message in errors])
    entrants = Entrants(campaign, settings.count, settings.overlap, settings.ctr_spread)
    return Competitor(name, settings.algorithm, algorithm, entrants)


def _build_algorithm(name: str, build_algorithm: Callable[[str], Algorithm]) -> Algorithm:
    try:
        return build_algorithm(name)
    except InputError as error:
        raise InputError(*[f"algorithm: {message}" for message in error.faults]) from None


def _check_keys(table: Table, ours: Table) -> Iterator[str]:
    known = [*CompetitorSettings.model_fields, *Campaign.model_fields]
    for key, value in table.items():
        if key not in known:
            yield f"{key}: unknown key; {suggestion(key, known)}"
        elif key in _SHARED_KEYS and value != plain(ours.get(key, Campaign.model_fields[key].default)):
            remedy = "give it frozen objects with a share of 0" if key == "media_objects" else "give it a profile"
            yield f"{key}: is the same for all advertisers; leave it out, and to keep a competitor out, {remedy}"


def check_competitors(competitors: Sequence[Competitor], has_conversions: bool) -> Iterator[str]:
    """Yield an error if competitors want results that the market lacks, are too many, or share a name."""
    for name, _, _, entrants in competitors:
        if entrants.campaign.kpi != "clicks" and not has_conversions:
            yield f"competitors.{name}.kpi: the market has no conversions; set market.conversion_rate"
    names = [name for each in competitors for name in advertiser_names(each.name, each.entrants.advertisers)]
    if len(names) > MAX_COMPETITORS:
        yield f"competitors: there are {len(names):,} in all, past the limit of {MAX_COMPETITORS:,}; use fewer"
    if any(competitor.name in (OUR_NAME, "") for competitor in competitors):
        yield f"competitors: a name cannot be empty or {OUR_NAME!r}, which is our campaign's; rename it"
    for name, times in Counter(names).items():
        if times > 1:
            yield f"competitors: two advertisers would be called {name!r}; rename one of their tables"
