"""Whether each algorithm kept `max_cost_per_result`, judged by all its spend over all its results."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from skott_ray.simulator.results.folder import Results
from skott_ray.support.pages.phrases import amount, listed, percent, short

KEY = "max_cost_per_result"
_TOLERANCE_PCT = 2.0  # what luck may add to a cost that was aimed at the cap


class CapCheck(NamedTuple):
    algorithm: str
    cap: float  # NaN if there is none
    spend: float
    results: float

    @property
    def excess_pct(self) -> float:
        if not self.spend > self.cap * self.results:
            return 0.0
        return 100 * (self.spend / (self.cap * self.results) - 1) if self.results else math.inf

    @property
    def is_broken(self) -> bool:
        return self.excess_pct > _TOLERANCE_PCT

    @property
    def word(self) -> str:
        return "broken" if self.is_broken else "passed" if self.excess_pct else "kept"


def cap_checks(results: Results) -> list[CapCheck]:
    """One for each row of the summary."""
    summary = results.summary
    if KEY in summary:
        caps = summary[KEY].tolist()
    else:  # no case has a cap, or the folder is of format 1
        points = summary.filter(["scenario", f"campaign.{KEY}", "case"]).to_dict("records")
        caps = [_cap_in_spec(results.manifest["spec"], point) for point in points]
    spend, counts = (summary[column].to_numpy(float).tolist() for column in ("spend", "results"))
    return list(map(CapCheck, summary["algorithm"].tolist(), caps, spend, counts))


def _cap_in_spec(spec: dict[str, Any], point: dict[str, Any]) -> float:
    scenario = spec.get("scenarios", {}).get(point.get("scenario"), {})
    for table in (point, scenario, spec):
        if cap := table.get(f"campaign.{KEY}") or table.get("campaign", {}).get(KEY):
            return float(cap)
    return math.nan


def has_cap(checks: Sequence[CapCheck]) -> bool:
    return not math.isnan(checks[0].cap)


def cap_notes(checks: Sequence[CapCheck]) -> list[str]:
    """What there is to say of one case's cap."""

    def by_how_much(check: CapCheck) -> str:
        return f"{short(check.algorithm)} ({f'by {percent(check.excess_pct)}' if check.results else 'with no results'})"

    if not has_cap(checks):
        return []
    notes, cap = [], f"The cost cap of {amount(checks[0].cap)}"
    if broken := [by_how_much(check) for check in checks if check.is_broken]:
        notes.append(f"{cap} was broken by {listed(broken)}, which cannot come first.")
    if passed := [by_how_much(check) for check in checks if check.excess_pct and not check.is_broken]:
        notes.append(f"{cap} was passed by {listed(passed)}, within the {_TOLERANCE_PCT:g}% that is allowed for luck.")
    if not any(check.results and not check.is_broken for check in checks):
        notes.append(f"{cap} could not be met: no algorithm got results at that cost. Raise {KEY}.")
    return notes
