"""Merging several reports into one, so that no money counts twice and none is lost.

First each report's objects get a `joint_key`, such that two objects have the same platform and joint key exactly when
they are the same media object. Then the rows are combined, with the later download winning where they overlap.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import PurePath

import numpy as np
import pandas as pd

from skott_ray.errors import InputError, counted
from skott_ray.planner.reports.aggregation import last_day_is_partial, select_revisions
from skott_ray.planner.reports.objects import PATH_SEPARATOR, display_names
from skott_ray.planner.reports.options import DELIVERY, ReadOptions
from skott_ray.planner.reports.report import REVISED, Report, no_revisions, sum_totals
from skott_ray.support.tables.text import CURRENCY_CODES

# Platforms take back invalid clicks for three days. After that, two downloads of one account agree this closely.
_SETTLING_TIME = np.timedelta64(3, "D")
_RESTATEMENT_TOLERANCE = 0.01
_MIN_COMPARED_ROWS = 6
# Two reports have the same layout if these roles have the same headers.
_LAYOUT_ROLES = ("date", "clicks", "spend")


def merge_reports(reports: Sequence[Report], options: ReadOptions) -> Report:
    """Merge reports of one step. Where they overlap, the one that reaches further wins, or else the later in the list.

    The result's `currency` is left as None for the caller.
    """
    notes = [f"{report.source}: {note}" for report in reports for note in report.notes]
    warnings = [f"{report.source}: {warning}" for report in reports for warning in report.warnings]
    oldest_first = _with_joint_keys(reports, options, warnings)
    oldest_first.sort(key=lambda report: (report.periods[-1], not report.ends_early))
    objects, object_positions = _merge_objects([report.objects for report in oldest_first])
    rows, row_positions = _merge_rows(oldest_first, objects.index, object_positions)

    overlap = sum(map(len, row_positions)) - len(rows)
    if overlap:
        notes.append(f"The reports overlap in {counted(overlap, 'row')}. Each counts once, as the later one has it.")
    offsets = {report.utc_offset for report in reports}
    if len(offsets - {None}) > 1:
        warnings.append("The reports are on different clocks. Each one's hours are taken as they stand.")
    step = reports[0].step
    last_day = oldest_first[-1].periods[-1].floor("D")
    on_last_day = [report for report in oldest_first if report.periods[-1] >= last_day]
    covered = [report.covered_until for report in on_last_day]
    return Report(
        source=", ".join(report.source for report in reports),
        rows=rows,
        objects=objects,
        step=step,
        utc_offset=offsets.pop() if len(offsets) == 1 else None,
        ends_early=any(report.ends_early for report in on_last_day),
        currency=None,
        money_unit=_join_distinct(report.money_unit for report in reports),
        totals=sum_totals(rows),
        columns=_join_by_key([report.columns for report in reports]),
        unused_columns=list(dict.fromkeys(header for report in reports for header in report.unused_columns)),
        layout=_join_by_key([report.layout for report in reports]),
        rows_read=sum(report.rows_read for report in reports),
        left_out=[
            replace(group, reason=f"{report.source}: {group.reason}") for report in reports for group in report.left_out
        ],
        notes=notes,
        warnings=warnings,
        revisions=_collect_revisions(oldest_first, rows, row_positions),
        _download_ends_early=any(map(last_day_is_partial, on_last_day)) if step == "hour" else None,
        covered_until=None if None in covered else min(filter(None, covered)),
    )


# Which objects are the same


def _with_joint_keys(reports: Sequence[Report], options: ReadOptions, warnings: list[str]) -> list[Report]:
    """Return copies of the reports whose objects have the column `joint_key`. Adds to `warnings`."""
    copies = [replace(one, objects=one.objects.assign(joint_key=one.objects["local_key"])) for one in reports]
    # Downloads of one account get one number: the position of one of them.
    accounts = list(range(len(copies)))
    if options.overlap == "apart":
        _prefix_file_names(copies, accounts, warnings)
        return copies
    keys_clash = False
    for first, second in combinations(range(len(copies)), 2):
        one = copies[first]
        other = copies[second]
        _check_levels(one, other)
        pairs = _pair_objects(one.objects, other.objects)
        if pairs.empty:
            continue
        if _is_same_account(one, other, pairs, options):
            _unify_keys(one.objects, other.objects, pairs)
            accounts = [accounts[first] if account == accounts[second] else account for account in accounts]
        else:
            keys_clash |= bool((pairs["platform"] == pairs["platform_2"]).any())
    _prefix_accounts([report.objects for report in copies])
    if keys_clash:
        _prefix_file_names(copies, accounts, warnings)
    return copies


def _join_objects(one: pd.DataFrame, other: pd.DataFrame, on: list[str]) -> pd.DataFrame:
    """Return the pairs of two reports' objects that agree in the columns `on`, and that nothing else tells apart.

    The last column of `on` must not be blank. A pair has the first object's `position` in its report, its platform,
    account, own_id and joint_key, and the same for the second object with the suffix "_2".
    """
    columns = list({*on, "platform", "account_id", "account_name", "own_id", "joint_key"})
    left = one[columns].assign(position=np.arange(len(one)))
    right = other[columns].assign(position=np.arange(len(other))).add_suffix("_2")
    pairs = left[left[on[-1]] != ""].merge(right, left_on=on, right_on=[f"{name}_2" for name in on])

    def both_state(column: str) -> pd.Series:
        return (pairs[column] != "") & (pairs[f"{column}_2"] != "")

    def differs(column: str) -> pd.Series:
        return both_state(column) & (pairs[column] != pairs[f"{column}_2"])

    # An account that has the same id may have been renamed.
    is_other_account = differs("account_id") | (differs("account_name") & ~both_state("account_id"))
    return pairs[~(differs("platform") | is_other_account)]


def _pair_objects(one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Return the pairs of objects that may be the same, as `_join_objects` lays them out.

    They have one key or, since one download may have ids or parents that the other lacks, one path of names.
    """
    by_key = _join_objects(one, other, ["joint_key"])
    parents = _columns_in_both(one, other, ["campaign_name", "order_name"])
    by_path = _join_objects(one, other, [*parents, "own_name"])
    lacks_id = (by_path["own_id"] == "") | (by_path["own_id_2"] == "")
    is_paired = by_path["position"].isin(by_key["position"]) | by_path["position_2"].isin(by_key["position_2"])
    return pd.concat([by_key, by_path.loc[lacks_id & ~is_paired, by_key.columns]], ignore_index=True)


def _columns_in_both(one: pd.DataFrame, other: pd.DataFrame, columns: list[str]) -> list[str]:
    return [column for column in columns if (one[column] != "").any() and (other[column] != "").any()]


def _is_same_account(one: Report, other: Report, pairs: pd.DataFrame, options: ReadOptions) -> bool:
    """Return whether two reports with paired objects are downloads of one account.

    Raises InputError if they look like one but their figures disagree, or their objects do not pair one to one.
    """
    currencies = set(one.objects["currency"].iloc[pairs["position"]])
    other_currencies = set(other.objects["currency"].iloc[pairs["position_2"]])
    are_known = currencies | other_currencies <= CURRENCY_CODES
    # An account has one currency for good.
    if options.overlap is None and are_known and currencies.isdisjoint(other_currencies):
        return False

    platform_is_equal = pairs["platform"] == pairs["platform_2"]
    is_one_platform = bool((platform_is_equal & (pairs["platform"] != "")).any())
    is_one_layout = all(one.columns[role] == other.columns[role] for role in _LAYOUT_ROLES)
    look_alike = is_one_platform or (is_one_layout and bool(platform_is_equal.any()))
    share_ids = bool(((pairs["own_id"] == pairs["own_id_2"]) & (pairs["own_id"] != "")).all())
    is_certain = options.overlap == "same" or (look_alike and share_ids)
    agree = True if is_certain else _figures_agree(one, other, pairs)
    if not (agree or look_alike):
        return False
    if agree is False:
        example = one.objects["name"].iloc[pairs["position"].iloc[0]]
        raise InputError(
            f"{one.source} and {other.source} both have {example!r}, with different figures for the same days. Pass "
            "--overlap apart if they are different accounts or platforms, or --overlap same to let the later win."
        )
    if pairs["position"].duplicated().any() or pairs["position_2"].duplicated().any():
        raise InputError(
            f"{one.source} and {other.source} name their media objects differently, so it is unclear which are the "
            "same. Export both with the same columns, or pass --overlap apart if they have none in common."
        )
    return True


def _figures_agree(one: Report, other: Report, pairs: pd.DataFrame) -> bool | None:
    """Return whether the rows that both reports have look like the same delivery, or None if they do not tell."""
    left = _rows_with_spend(one).merge(pairs[["position", "position_2"]])
    right = _rows_with_spend(other).add_suffix("_2")
    both = left.merge(right, left_on=["position_2", "period"], right_on=["position_2", "period_2"])
    settled = both[both["period"] <= min(one.periods[-1], other.periods[-1]) - _SETTLING_TIME]
    has_enough_settled = len(settled) >= _MIN_COMPARED_ROWS
    compared = settled if has_enough_settled else both
    ratios = {
        name: (compared[name] / compared[f"{name}_2"]).to_numpy()
        for name in DELIVERY
        if name in one.rows and name in other.rows
    }
    some_figure_agrees = np.any([np.abs(ratio - 1) <= _RESTATEMENT_TOLERANCE for ratio in ratios.values()], axis=0)
    if 2 * some_figure_agrees.sum() > len(compared):
        return True
    if not has_enough_settled:
        return None
    # Spend that changed by one factor throughout was restated, as for tax. Another account's would scatter.
    scatter = np.median(np.abs(ratios["spend"] / np.median(ratios["spend"]) - 1))
    return False if scatter > _RESTATEMENT_TOLERANCE else None


def _rows_with_spend(report: Report) -> pd.DataFrame:
    """Return the rows that spent something, with the `position` of each one's object."""
    rows = report.rows.assign(position=report.rows["media_object"].cat.codes.astype(np.int64))
    return rows[rows["spend"] > 0]


def _unify_keys(one: pd.DataFrame, other: pd.DataFrame, pairs: pd.DataFrame) -> None:
    """Give paired objects one platform and one key, in place: the id if either has it, and else the longer path."""
    second_is_longer = pairs["joint_key_2"].str.len() > pairs["joint_key"].str.len()
    takes_second = (pairs["own_id"] == "") & ((pairs["own_id_2"] != "") | second_is_longer)
    keys = pairs["joint_key_2"].where(takes_second, pairs["joint_key"]).to_numpy()
    platforms = set(pairs["platform"]) | set(pairs["platform_2"])
    for objects, positions in ((one, pairs["position"]), (other, pairs["position_2"])):
        objects.loc[objects.index[positions], ["joint_key", "local_key"]] = np.column_stack([keys, keys])
        if len(platforms) == 2 and "" in platforms:
            objects.loc[objects["platform"] == "", "platform"] = max(platforms)


def _check_levels(one: Report, other: Report) -> None:
    """Raise InputError if two reports may show the same money at two levels, as campaigns and as their ad groups."""
    level = one.objects["level"].iloc[0]
    other_level = other.objects["level"].iloc[0]
    if level == other_level or not level or not other_level:
        return
    stated = _columns_in_both(one.objects, other.objects, ["campaign_id", "campaign_name", "order_id", "order_name"])
    # With no campaigns to compare, any two objects might be parent and child. A constant column pairs them all.
    for column in stated or ["constant"]:
        distinct = [column, "platform", "account_id", "account_name"]
        left = one.objects.assign(constant="any").drop_duplicates(distinct)
        right = other.objects.assign(constant="any").drop_duplicates(distinct)
        if len(_join_objects(left, right, [column])):
            raise InputError(
                f"{one.source} is by {level} and {other.source} by {other_level}, "
                f"{'of' if stated else 'perhaps of'} the same campaigns, so their money would count twice. "
                "Give only the finer report, or pass --overlap apart if they have none in common."
            )


def _prefix_accounts(frames: list[pd.DataFrame]) -> None:
    """Put the account before every joint key, in place, if two accounts use the same key."""
    objects = pd.concat(frames)
    for column in ("account_id", "account_name"):
        has_account = objects[column] != ""
        accounts_per_key = objects[has_account].groupby(["platform", "joint_key"])[column].nunique()
        if (accounts_per_key > 1).any():
            for frame in frames:
                frame["joint_key"] = _with_prefix(frame[column], frame["joint_key"])
            return
        objects = objects[~has_account]


def _prefix_file_names(reports: list[Report], accounts: list[int], warnings: list[str]) -> None:
    """Tell accounts apart by the names of their files, in place, since nothing in the files does."""
    stems = [PurePath(report.source).stem for report in reports]
    labels = [stem if stems.count(stem) == 1 else f"{stem} {number}" for number, stem in enumerate(stems, start=1)]
    warnings.append(
        "The reports were taken for different accounts, so each media object goes by its file's name too. Keep "
        "those names from one plan to the next, or add a Platform or Account column. --overlap same overrides it."
    )
    for report, account in zip(reports, accounts, strict=True):
        objects = report.objects
        label = labels[account]
        objects["joint_key"] = label + PATH_SEPARATOR + objects["joint_key"]
        objects["campaign"] = (label + PATH_SEPARATOR + objects["campaign"]).str.removesuffix(PATH_SEPARATOR)
        objects["account_name"] = objects["account_name"].replace("", label)


def _with_prefix(prefixes: pd.Series, keys: pd.Series) -> pd.Series:
    """Return "prefix / key" for each key, or the key alone where its prefix is blank."""
    return (prefixes + PATH_SEPARATOR).where(prefixes != "", "") + keys


# Combining the tables


def _merge_objects(frames: list[pd.DataFrame]) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Return the merged objects, and for each frame the positions of its objects among them.

    Each column is as the last frame to say anything has it.
    """
    stacked = pd.concat(frames, ignore_index=True)
    keys = stacked.pop("joint_key")
    if stacked["platform"].nunique() > 1:
        keys = _with_prefix(stacked["platform"], keys)
    index = pd.Index(sorted(set(keys)), name="media_object")
    codes = index.get_indexer(keys)
    # A blank `budget_text` does say something: that the budget is now an amount.
    texts = stacked.select_dtypes(exclude=["number", "datetime"]).columns.drop("budget_text")
    blanks_as_nan = stacked.assign(**{name: stacked[name].mask(stacked[name] == "") for name in texts})
    objects = blanks_as_nan.groupby(codes).last().fillna(dict.fromkeys(texts, "")).set_axis(index)
    objects["first_period"] = stacked["first_period"].groupby(codes).min().to_numpy()
    objects["last_period"] = stacked["last_period"].groupby(codes).max().to_numpy()
    objects["name"] = display_names(objects)
    return objects, _split_like(codes, frames)


def _merge_rows(
    reports: list[Report], keys: pd.Index, object_positions: list[np.ndarray]
) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Return the merged rows, in which later reports overwrite earlier ones, and the positions of each report's."""
    # One integer stands for a period and an object, and sorts in that order.
    codes = [
        report.rows["period"].to_numpy().astype(np.int64) * len(keys) + positions[report.rows["media_object"].cat.codes]
        for report, positions in zip(reports, object_positions, strict=True)
    ]
    distinct, inverse = np.unique(np.concatenate(codes), return_inverse=True)
    row_positions = _split_like(inverse, codes)
    columns = {
        "media_object": pd.Categorical.from_codes(distinct % len(keys), categories=keys.rename(None)),
        "period": (distinct // len(keys)).astype("datetime64[s]"),
    }
    for figure in dict.fromkeys(name for report in reports for name in report.rows if name not in columns):
        values = np.full(len(distinct), np.nan)
        for report, positions in zip(reports, row_positions, strict=True):
            if figure in report.rows:
                values[positions] = report.rows[figure]
            elif figure == "credit":
                values[positions] = 0.0
        columns[figure] = values
    return pd.DataFrame(columns, copy=False), row_positions


def _collect_revisions(reports: list[Report], rows: pd.DataFrame, row_positions: list[np.ndarray]) -> pd.DataFrame:
    """Return `Report.revisions`: what each download said of the rows that several have, if any of them changed."""
    statements = [
        report.rows.reindex(columns=REVISED).assign(row=positions, as_of=report.rows["period"].iloc[-1])
        for report, positions in zip(reports, row_positions, strict=True)
        if "conversions" in report.rows
    ]
    revisions = select_revisions(pd.concat(statements), ["row"]) if len(statements) > 1 else None
    if revisions is None:
        return no_revisions()
    keys = rows[["media_object", "period"]].iloc[revisions["row"]].reset_index(drop=True)
    return pd.concat([keys, revisions[["as_of", *REVISED]]], axis=1)


def _split_like(values: np.ndarray, parts: Sequence[np.ndarray | pd.DataFrame]) -> list[np.ndarray]:
    """Split an array into pieces as long as the parts."""
    return np.split(values, np.cumsum([len(part) for part in parts])[:-1])


def _join_by_key(mappings: list[dict[str, str]]) -> dict[str, str]:
    keys = dict.fromkeys(key for mapping in mappings for key in mapping)
    return {key: _join_distinct(mapping[key] for mapping in mappings if key in mapping) for key in keys}


def _join_distinct(texts: Iterable[str]) -> str:
    return " | ".join(dict.fromkeys(texts))
