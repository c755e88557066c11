"""Budgets that several campaigns spend though no name says so: an experiment's, and those that only look shared."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from skott_ray.planner.account.grouping import first_stated, last_positive
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.account.settings import UserSettings
from skott_ray.planner.platforms.jargon import says_experiment

_OWNER_COLUMNS = ["budget_owner", "owner_level", "owner_name", "budget", "budget_type"]
_EVIDENCE_DAYS = 14
_MIN_EVIDENCE_DAYS = 5
_OWN_SHARES = (0.1, 0.85)  # of a budget, which each campaign that shares it spends
_TOGETHER = 0.07  # how near the budget their sum lies
_MAX_PAIRED = 12  # among more campaigns with one amount, some two would add up to it by chance


def join_experiments(panel: Panel, settings: UserSettings, warnings: list[str]) -> tuple[UserSettings, np.ndarray]:
    """Return the settings with each experiment moved under its base campaign, and a flag for the objects of both."""
    objects = settings.objects
    exported = settings.exported
    is_trial = objects["experiment_type"].map(says_experiment).to_numpy(bool) | exported["is_experiment"].to_numpy()
    is_joined = np.zeros(len(objects), bool)
    if not is_trial.any():
        return settings, is_joined

    reported = last_positive(np.fmax(panel.setting("budget"), panel.setting("parent_budget")))
    named_bases = first_stated(exported["base_campaign"].to_numpy(), objects["base_campaign"].to_numpy())
    campaigns = pd.DataFrame(
        {
            "key": first_stated(objects["campaign_key"].to_numpy(), objects.index.to_numpy()),
            "id": objects["campaign_id"].to_numpy(),
            "name": objects["campaign_name"].to_numpy(),
            "account": (objects["platform"] + objects["account_id"] + objects["account_name"]).to_numpy(),
            "budget": np.where(exported["budget"].isna(), reported, exported["budget"]),
            "base": [text.rpartition("/campaigns/")[2] for text in named_bases],
        }
    )
    others = campaigns[~is_trial].drop_duplicates("key")
    objects = objects.copy()
    exported = exported.copy()
    for _, trial in campaigns[is_trial].drop_duplicates("key").iterrows():
        base = _find_base(trial, others[others["account"] == trial["account"]])
        if base is None:
            warnings.append(
                f"{trial['name'] or trial['key']!r} is an experiment, which splits another campaign's budget, and that "
                "campaign was not found. Change only the base campaign's budget, to the sum of the two."
            )
            continue
        members = campaigns["key"].isin([trial["key"], others["key"][base]]).to_numpy()
        objects.loc[members, ["campaign_key", "campaign_id", "campaign_name"]] = others.loc[
            base, ["key", "id", "name"]
        ].to_numpy()
        for column in _OWNER_COLUMNS:
            exported.loc[members, column] = exported[column].iloc[base]
        is_joined |= members
    exported.loc[is_joined & (exported["owner_level"] == "own"), "owner_level"] = "campaign"
    return replace(settings, objects=objects, exported=exported), is_joined


def _find_base(trial: pd.Series, others: pd.DataFrame) -> int | None:
    """Return the label of an experiment's base: the one that it names, or whose name it extends, or with its budget."""
    if trial["base"]:
        fitting = others[(others["id"] == trial["base"]) | (others["name"] == trial["base"])]
    else:
        has_same_budget = others["budget"] == trial["budget"]
        candidates = others[has_same_budget] if has_same_budget.any() else others
        lengths = candidates["name"].map(lambda name: len(name) * (name in trial["name"]))
        fitting = candidates[lengths == lengths.max()] if lengths.any() else others[has_same_budget]
    return int(fitting.index[0]) if len(fitting) == 1 else None


def find_lookalike_shares(budgets: np.ndarray, spend: np.ndarray) -> list[np.ndarray]:
    """Return the sets of positions that show one budget, and that together spend it while none alone does.

    `budgets` is NaN for those not to be compared, and `spend` is by day.
    """
    recent = spend[-_EVIDENCE_DAYS:]
    if len(recent) < _MIN_EVIDENCE_DAYS:
        return []
    shares = recent.mean(axis=0) / budgets
    low, high = _OWN_SHARES
    candidates = np.flatnonzero((shares > 0) & (shares < high))
    found = []
    for positions in pd.Series(candidates).groupby(budgets[candidates]).indices.values():
        members = candidates[positions]
        pairs = combinations(members[shares[members] > low], 2) if len(members) <= _MAX_PAIRED else ()
        sets = (np.array(each) for each in (members, *pairs))
        shared = next((each for each in sets if abs(shares[each].sum() - 1) < _TOGETHER), None)
        if shared is not None:
            found.append(shared)
    return found
