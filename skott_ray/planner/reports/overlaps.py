"""Which media objects of several reports are the same, so that no money counts twice and none is lost."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import PurePath

import numpy as np
import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.reports.objects import JOINER
from skott_ray.planner.reports.options import DELIVERY, ReadOptions
from skott_ray.planner.reports.report import Report
from skott_ray.support.tables.words import CURRENCY_CODES

# Platforms take back invalid clicks for three days. After that, two downloads of one account agree this closely.
_SETTLING = np.timedelta64(3, "D")
_RESTATEMENT = 0.01
_FEWEST_TELLING_PAIRS = 6
_LAYOUT = ("date", "clicks", "spend")
_PATH = ["campaign_name", "order_name", "own_name"]


def matched(reports: Sequence[Report], options: ReadOptions, warnings: list[str]) -> list[Report]:
    """The reports, with objects of equal `platform` and `joint_key` where they are the same, and only there."""
    reports = [replace(one, objects=one.objects.assign(joint_key=one.objects["local_key"])) for one in reports]
    if options.overlap == "apart":
        return _set_apart(reports, list(range(len(reports))), warnings)
    # Downloads of one account get one number.
    accounts, is_clash = list(range(len(reports))), False
    for first, second in combinations(range(len(reports)), 2):
        one, other = reports[first], reports[second]
        _check_levels(one, other)
        twins = _twins(one.objects, other.objects)
        if len(twins) and _is_one_account(one, other, twins, options):
            _unite(one.objects, other.objects, twins)
            accounts = [accounts[first] if account == accounts[second] else account for account in accounts]
        elif len(twins):
            is_clash |= bool((twins["platform"] == twins["platform_2"]).any())
    _keep_accounts_apart([report.objects for report in reports])
    return _set_apart(reports, accounts, warnings) if is_clash else reports


def _could_be_one(pairs: pd.DataFrame) -> pd.Series:
    """Whether nothing that both sides state tells them apart. An account that has the same id may be renamed."""

    def differs(column: str) -> pd.Series:
        return (pairs[column] != pairs[f"{column}_2"]) & (pairs[column] != "") & (pairs[f"{column}_2"] != "")

    has_ids = (pairs["account_id"] != "") & (pairs["account_id_2"] != "")
    return ~(differs("platform") | differs("account_id") | (differs("account_name") & ~has_ids))


def _pairs(one: pd.DataFrame, other: pd.DataFrame, on: list[str]) -> pd.DataFrame:
    """The objects of two reports that agree in some columns and could be one, by position `at` and `at_2`."""
    columns = list({*on, "platform", "account_id", "account_name", "own_id", "joint_key"})
    left, right = (objects[columns].assign(at=np.arange(len(objects))) for objects in (one, other))
    pairs = left[left[on[-1]] != ""].merge(right.add_suffix("_2"), left_on=on, right_on=[f"{name}_2" for name in on])
    return pairs[_could_be_one(pairs)]


def _twins(one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Objects with one key; and, since one download may have ids or parents that the other lacks, with one path."""
    by_key = _pairs(one, other, ["joint_key"])
    path = [name for name in _PATH if name == "own_name" or ((one[name] != "").any() and (other[name] != "").any())]
    by_path = _pairs(one, other, path)
    by_path = by_path[
        ((by_path["own_id"] == "") | (by_path["own_id_2"] == ""))
        & ~(by_path["at"].isin(by_key["at"]) | by_path["at_2"].isin(by_key["at_2"]))
    ]
    return pd.concat([by_key, by_path[by_key.columns]], ignore_index=True)


def _is_one_account(one: Report, other: Report, twins: pd.DataFrame, options: ReadOptions) -> bool:
    currencies = {*one.objects["currency"].iloc[twins["at"]]}, {*other.objects["currency"].iloc[twins["at_2"]]}
    # An account has one currency for good.
    if (
        options.overlap is None
        and all(own <= CURRENCY_CODES for own in currencies)
        and not set.intersection(*currencies)
    ):
        return False
    is_one_platform = bool(((twins["platform"] == twins["platform_2"]) & (twins["platform"] != "")).any())
    is_one_layout = all(one.columns[role] == other.columns[role] for role in _LAYOUT)
    is_alike = is_one_platform or (is_one_layout and bool((twins["platform"] == twins["platform_2"]).any()))
    share_ids = bool(((twins["own_id"] == twins["own_id_2"]) & (twins["own_id"] != "")).all())
    agree = True if options.overlap == "same" or (is_alike and share_ids) else _figures_agree(one, other, twins)
    if not (agree or is_alike):
        return False
    example = one.objects["name"].iloc[twins["at"].iloc[0]]
    if agree is False:
        raise InputError(
            f"{one.source} and {other.source} both have {example!r}, with different figures for the same days. Pass "
            "--overlap apart if they are different accounts or platforms, or --overlap same to let the later win."
        )
    if twins["at"].duplicated().any() or twins["at_2"].duplicated().any():
        raise InputError(
            f"{one.source} and {other.source} name their media objects differently, so it is unclear which are the "
            "same. Export both with the same columns, or pass --overlap apart if they have none in common."
        )
    return True


def _figures_agree(one: Report, other: Report, twins: pd.DataFrame) -> bool | None:
    """Whether the periods that both have look like one delivery, perhaps restated. None if too few tell."""
    left, right = (
        report.rows.assign(at=report.rows["media_object"].cat.codes.astype(np.int64)).query("spend > 0")
        for report in (one, other)
    )
    both = left.merge(twins[["at", "at_2"]]).merge(
        right.add_suffix("_2"), left_on=["at_2", "period"], right_on=["at_2", "period_2"]
    )
    settled = both[both["period"] <= min(one.periods[-1], other.periods[-1]) - _SETTLING]
    compared = settled if len(settled) >= _FEWEST_TELLING_PAIRS else both
    figures = [name for name in DELIVERY if name in left and name in right]
    ratios = np.array([compared[name] / compared[f"{name}_2"] for name in figures])
    if (np.abs(ratios - 1) <= _RESTATEMENT).any(axis=0).sum() * 2 > len(compared):
        return True
    # Spend that changed by one factor throughout was restated, as for tax. Another account's would scatter.
    is_telling = len(settled) >= _FEWEST_TELLING_PAIRS
    return False if is_telling and np.median(np.abs(ratios[-1] / np.median(ratios[-1]) - 1)) > _RESTATEMENT else None


def _unite(one: pd.DataFrame, other: pd.DataFrame, twins: pd.DataFrame) -> None:
    """Give twins one platform and one key: the id if either has it, and else the longer path."""
    takes_second = (twins["own_id"] == "") & (
        (twins["own_id_2"] != "") | (twins["joint_key_2"].str.len() > twins["joint_key"].str.len())
    )
    keys = twins["joint_key_2"].where(takes_second, twins["joint_key"]).to_numpy()
    platforms = set(twins["platform"]) | set(twins["platform_2"])
    for objects, at in ((one, twins["at"]), (other, twins["at_2"])):
        objects.loc[objects.index[at], ["joint_key", "local_key"]] = np.column_stack([keys, keys])
        if len(platforms) == 2 and "" in platforms:
            objects.loc[objects["platform"] == "", "platform"] = max(platforms)


def _check_levels(one: Report, other: Report) -> None:
    """A report of campaigns holds the same money as one of their ad groups."""
    levels = [report.objects["level"].iloc[0] for report in (one, other)]
    if levels[0] == levels[1] or not all(levels):
        return
    stated = [
        column
        for column in ("campaign_id", "campaign_name", "order_id", "order_name")
        if (one.objects[column] != "").any() and (other.objects[column] != "").any()
    ]
    # With no campaigns to compare, any two objects might be parent and child.
    for column in stated or ["level"]:
        left, right = (
            report.objects.assign(level="any").drop_duplicates([column, "platform", "account_id", "account_name"])
            for report in (one, other)
        )
        if len(_pairs(left, right, [column])):
            raise InputError(
                f"{one.source} is by {levels[0]} and {other.source} by {levels[1]}, "
                f"{'of' if stated else 'perhaps of'} the same campaigns, so their money would count twice. "
                "Give only the finer report, or pass --overlap apart if they have none in common."
            )


def _keep_accounts_apart(frames: list[pd.DataFrame]) -> None:
    """Two accounts may use one id, which is then no key on its own."""
    everyone = pd.concat(frames)
    for column in ("account_id", "account_name"):
        named = everyone[everyone[column] != ""]
        if (named.groupby(["platform", "joint_key"])[column].nunique() > 1).any():
            for objects in frames:
                objects["joint_key"] = (objects[column] + JOINER).where(objects[column] != "", "") + objects[
                    "joint_key"
                ]
            return
        everyone = everyone[everyone[column] == ""]


def _set_apart(reports: list[Report], accounts: list[int], warnings: list[str]) -> list[Report]:
    """Where nothing in the files tells their accounts apart, their names do."""
    stems = [PurePath(report.source).stem for report in reports]
    labels = [stem if stems.count(stem) == 1 else f"{stem} {at + 1}" for at, stem in enumerate(stems)]
    warnings.append(
        "The reports were taken for different accounts, so each media object goes by its file's name too. Keep "
        "those names from one plan to the next, or add a Platform or Account column. --overlap same overrules it."
    )
    for report, account in zip(reports, accounts, strict=True):
        objects, label = report.objects, labels[account]
        objects["joint_key"] = label + JOINER + objects["joint_key"]
        objects["campaign"] = (label + JOINER + objects["campaign"]).str.removesuffix(JOINER)
        objects["account_name"] = objects["account_name"].replace("", label)
    return reports
