"""Warnings on what was learned from an account: thin data, broken tracking, unusual days and a poor track record."""

import numpy as np

from skott_ray.curves.fitting import Fit
from skott_ray.curves.model import ENOUGH_RESULTS
from skott_ray.planner.account.history import AccountHistory, dates_of
from skott_ray.planner.account.named_days import Days
from skott_ray.planner.account.track_record import WORSE, TrackRecord
from skott_ray.planner.account.tree import name_some

_MAX_RUNS_NAMED = 3
_MIN_FALL_DAYS = 3  # a lag alone often leaves one or two days short


def has_too_few_results(fit: Fit, is_included: np.ndarray) -> bool:
    """Return whether these units have too few results for their costs to be compared."""
    return bool(fit.curves.evidence[0, is_included].sum() < ENOUGH_RESULTS)


def list_doubts(
    history: AccountHistory, fit: Fit, is_included: np.ndarray, record: TrackRecord, coming: Days
) -> list[str]:
    """Return the warnings on the fit of some units, for a forecast of the `coming` days."""
    kpi = history.state.options.kpi
    counted = "clicks" if kpi == "clicks" else "conversions"
    warnings = []
    count = getattr(fit.days, counted)[:, 0, is_included].sum()
    if count and has_too_few_results(fit, is_included):
        bunched = ", in a few bunches" if count >= ENOUGH_RESULTS else ""
        way_out = "" if kpi == "clicks" else " Count an action that is more frequent, or use --kpi clicks."
        warnings.append(
            f"There are too few {counted} to plan on: {count:,.3g} in {len(fit.days.number)} days{bunched}. "
            f"Differences between campaigns are mostly chance, and so is any forecast.{way_out}"
        )
    warnings += _describe_outages(history, fit, is_included)
    warnings += _describe_unusual_days(history, fit, counted, coming)
    if record.verdict == WORSE:
        ours, rule = record.mean_errors()
        warnings.append(
            f"On this account's last {len(record.weeks)} weeks, the forecast of {kpi} did worse than last week's cost "
            f"per result: it missed by {ours:.0%}, and that rule by {rule:.0%}. Trust it no more than the rule."
        )
    return warnings


def _describe_outages(history: AccountHistory, fit: Fit, is_included: np.ndarray) -> list[str]:
    is_outage = fit.curves.is_outage[:, 0] & is_included
    edges = np.flatnonzero(np.diff(is_outage.any(axis=1), prepend=False, append=False))
    dates = dates_of(fit.days.number)
    lacking = "conversions, or no value for them" if history.state.options.kpi == "value" else "conversions"
    warnings = []
    for start, stop in edges.reshape(-1, 2)[-_MAX_RUNS_NAMED:]:
        names = name_some(history.units.names[is_outage[start:stop].any(axis=0)])
        if stop == len(dates):
            warnings.append(
                f"Since {dates[start].date()}, {names} had clicks but next to no {lacking}, which looks like broken "
                "tracking. Those days are not learned from. Check the tracking and the site; if conversions are only "
                "late, give --lag."
            )
        else:
            warnings.append(
                f"On {Days(dates[start].date(), dates[stop - 1].date())}, {names} had clicks but next to no "
                f"{lacking}, which looks like broken tracking. Those days are not learned from."
            )
    return warnings


def _describe_unusual_days(history: AccountHistory, fit: Fit, counted: str, coming: Days) -> list[str]:
    unusual = history.unusual
    first_fitted = dates_of(fit.days.number)[0].date()
    warnings = []
    if (run := unusual.ongoing) and not history.is_left_out[run.cover(history.periods)].all():
        seen = f"The last days, {run}, brought {run.factor:.2g} times the usual {counted} for their spend."
        if run.factor > 1:
            warnings.append(f"{seen} That is taken to fade. If it was a sale that is over, add --ignore {run}.")
        elif run.length >= _MIN_FALL_DAYS and not fit.curves.is_outage[-1].all() and history.state.options.lag is None:
            taken = "late conversions" if fit.curves.lag.any() else "a true fall"
            warnings.append(f"{seen} That is taken for {taken}. If tracking is broken, add --ignore {run}.")
    recent = [f"{run} ({run.factor:.1f} times)" for run in unusual.ended if run.last >= first_fitted]
    if recent:
        warnings.append(
            f"Some days had unusual {counted} for their spend, and are not learned from: "
            f"{', '.join(recent[-_MAX_RUNS_NAMED:])}."
        )
    named = history.state.options.events
    for then, now in zip(unusual.ended, unusual.a_year_later(), strict=True):
        is_named = any(event.first <= now.first and now.last <= event.last for event in named)
        if now.last >= coming.first and now.first <= coming.last and not is_named:
            warnings.append(
                f"A year ago, {then} brought {then.factor:.1f} times the usual {counted}. So {now} is assumed to bring "
                f"{now.factor:.1f} times. To say otherwise, add --event {now}=1 or your own factor."
            )
    return warnings
