"""The plans that were issued before, in a JSON file that only ever grows."""

import json
from collections.abc import Iterator, Mapping, Set
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout
from pydantic import BaseModel, ConfigDict, ValidationError

from skott_ray.errors import InputError

FORMAT_VERSION = 3
DEFAULT_NAME = "skott-ray-plans.json"
_LOCK_SECONDS = 60


class PlanRecord(BaseModel):
    """One plan. Budgets are by their owner's key, and bids by their media object's.

    Version 1 lacks the fields that have defaults, and version 2 the last of them.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    step: Literal["hour", "day"]
    period: datetime
    start: date
    end: date
    campaign_budget: float
    budget: dict[str, float]  # for the period; 0 for what was to be paused
    bid: dict[str, float]
    known_budget: dict[str, float]  # what the report or a settings file said was in force before it
    known_bid: dict[str, float]
    guessed_bid: dict[str, float]  # what was estimated instead
    spend: dict[date, float]  # by day, where the report differed from the earlier plans' reports
    media_objects: list[str] = []  # all of the account's, if those are not the keys of `budget`
    per_click: list[str] = []  # the bids that are not CPMs
    lifetime_budget: dict[str, float] = {}  # totals, of which `budget` has a day's part
    guessed_budget: dict[str, float] = {}  # what was estimated to be in force before it

    @property
    def keys(self) -> Set[str]:
        """Of the account's media objects."""
        return set(self.media_objects) or self.budget.keys()

    @property
    def bid_units(self) -> dict[str, str]:
        return dict.fromkeys(self.bid, "cpm") | dict.fromkeys(self.per_click, "cpc")

    def renamed(self, keys: Mapping[str, str]) -> "PlanRecord":
        """Return the record with its keys replaced by those that they map to."""

        def rekeyed(held: Any) -> Any:
            if isinstance(held, list):
                return [keys.get(key, key) for key in held]
            return {keys.get(key, key): value for key, value in held.items()}

        tables = {name: rekeyed(held) for name, held in self if isinstance(held, list | dict)}
        return self.model_copy(update=tables) if keys.keys() & self.keys else self


class PlanHistory(BaseModel):
    """The content of a history file."""

    format_version: int = FORMAT_VERSION
    plans: list[PlanRecord] = []

    def of_campaign(self, keys: Set[str], end: date, former_keys: Mapping[str, str] | None = None) -> list[PlanRecord]:
        """Return one campaign's plans in order, since others may share the file.

        A plan is this campaign's if it shares most of its objects, or some objects and its end.
        """
        plans = [plan.renamed(former_keys) for plan in self.plans] if former_keys else self.plans

        def is_own(plan: PlanRecord) -> bool:
            its_keys = plan.keys
            shared = len(keys & its_keys)
            return 2 * shared > min(len(keys), len(its_keys)) or (shared > 0 and plan.end == end)

        return sorted(filter(is_own, plans), key=lambda plan: plan.period)  # of one period's, the later is last

    def content_with(self, plan: PlanRecord) -> bytes | None:
        """Return the file with a plan added, or None if that is already the latest for its period."""
        same_period = [each for each in self.of_campaign(plan.keys, plan.end) if each.period == plan.period]
        if same_period[-1:] == [plan]:
            return None
        history = PlanHistory(format_version=FORMAT_VERSION, plans=[*self.plans, plan])
        return history.model_dump_json(indent=1, exclude_unset=True).encode()


def read_history(path: Path) -> PlanHistory:
    """Read a history file. One that does not exist is empty."""
    if not path.exists():
        return PlanHistory()
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer skott-ray; upgrade skott-ray")
        return PlanHistory(format_version=content["format_version"], plans=content["plans"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        cause = "its content is not as expected" if isinstance(error, ValidationError | RecursionError) else error
        raise InputError(
            f"cannot read the plan history {path} ({cause}); restore it, or name a new file with --history"
        ) from None


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the file for one run. Two at once would each lose the other's plan, so the second waits."""
    try:
        with FileLock(path.with_name(f".{path.name}.lock"), timeout=_LOCK_SECONDS):
            yield
    except Timeout:
        raise InputError(f"another run is using the plan history {path}; wait for it to end") from None
