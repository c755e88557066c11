"""Checking whether each algorithm kept the cost cap, `max_cost_per_result`.

An algorithm is judged by all its spend over all its results in a case, and not repetition by repetition.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from skott_ray.simulator.results.failures import finished_rows
from skott_ray.simulator.results.folder import Results
from skott_ray.support.pages.formatting import format_amount, format_list, format_percent, shorten_name

CAP_KEY = "max_cost_per_result"  # in a spec's campaign, and as a column of the summary
_TOLERANCE_PCT = 2.0  # what luck may add to a cost that was aimed at the cap


class CapCheck(NamedTuple):
    """One algorithm's cost in one case, against the cap.

    Attributes:
        algorithm: Its name.
        cap: The maximum cost per result, or NaN if the case has none.
        spend: Its mean spend.
        results: Its mean results, in the campaign's KPI.
    """

    algorithm: str
    cap: float
    spend: float
    results: float

    @property
    def excess_pct(self) -> float:
        """How far the cost is over the cap: 0 if it is not or there is no cap, and infinite if spend got no results."""
        allowed_spend = self.cap * self.results
        if math.isnan(self.cap) or self.spend <= allowed_spend:
            return 0.0
        if not self.results:
            return math.inf
        return 100 * (self.spend / allowed_spend - 1)

    @property
    def is_broken(self) -> bool:
        """Whether the cost is further over the cap than luck explains."""
        return self.excess_pct > _TOLERANCE_PCT

    @property
    def status(self) -> str:
        """The word in the tables: "kept", "passed" if over the cap but within the tolerance, or "broken"."""
        if self.is_broken:
            return "broken"
        return "passed" if self.excess_pct else "kept"


def check_caps(results: Results) -> list[CapCheck]:
    """Return a check for each of the summary's `finished_rows`."""
    summary = finished_rows(results.summary)
    if CAP_KEY in summary:
        caps = summary[CAP_KEY].tolist()
    else:  # no case has a cap, or the folder is of format 1
        points = summary.filter(["scenario", f"campaign.{CAP_KEY}", "case"]).to_dict("records")
        caps = [_find_cap_in_spec(results.manifest["spec"], point) for point in points]
    algorithms = summary["algorithm"].tolist()
    spend = summary["spend"].to_numpy(float).tolist()
    result_counts = summary["results"].to_numpy(float).tolist()
    return list(map(CapCheck, algorithms, caps, spend, result_counts))


def _find_cap_in_spec(spec: dict[str, Any], point: dict[str, Any]) -> float:
    """Return a case's cap from its grid values, or else its scenario, or else the spec. It is NaN if none has one."""
    scenario = spec.get("scenarios", {}).get(point.get("scenario"), {})
    for table in (point, scenario, spec):
        cap = table.get(f"campaign.{CAP_KEY}") or table.get("campaign", {}).get(CAP_KEY)
        if cap:
            return float(cap)
    return math.nan


def has_cap(checks: Sequence[CapCheck]) -> bool:
    """Return whether the case that these checks belong to has a cost cap."""
    return not math.isnan(checks[0].cap)


def describe_cap(checks: Sequence[CapCheck]) -> list[str]:
    """Return sentences on one case's cap: who broke it, who passed it slightly, and whether none could meet it."""
    if not has_cap(checks):
        return []
    subject = f"The cost cap of {format_amount(checks[0].cap)}"
    broken = [_describe_excess(check) for check in checks if check.status == "broken"]
    passed = [_describe_excess(check) for check in checks if check.status == "passed"]
    sentences = []
    if broken:
        sentences.append(f"{subject} was broken by {format_list(broken)}, which cannot come first.")
    if passed:
        sentences.append(
            f"{subject} was passed by {format_list(passed)}, within the {_TOLERANCE_PCT:g}% that is allowed for luck."
        )
    if not any(check.results and not check.is_broken for check in checks):
        sentences.append(f"{subject} could not be met: no algorithm got results at that cost. Raise {CAP_KEY}.")
    return sentences


def _describe_excess(check: CapCheck) -> str:
    excess = f"by {format_percent(check.excess_pct)}" if check.results else "with no results"
    return f"{shorten_name(check.algorithm)} ({excess})"
