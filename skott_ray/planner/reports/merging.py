"""Several reports as one."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from skott_ray.errors import counted
from skott_ray.planner.reports.aggregation import last_day_is_partial
from skott_ray.planner.reports.objects import JOINER, display_names
from skott_ray.planner.reports.options import ReadOptions
from skott_ray.planner.reports.overlaps import matched
from skott_ray.planner.reports.report import REVISED, Report, sum_totals


def merge(reports: Sequence[Report], options: ReadOptions) -> Report:
    """The reports must have one step. Where they overlap, the one that reaches further wins, or else the later."""
    notes = [f"{report.source}: {note}" for report in reports for note in report.notes]
    warnings = [f"{report.source}: {warning}" for report in reports for warning in report.warnings]
    ordered = matched(reports, options, warnings)
    ordered.sort(key=lambda report: (report.periods[-1], not report.ends_early))
    objects, positions = _objects([report.objects for report in ordered])
    rows, pairs = _rows(ordered, objects.index, positions)
    if repeated := sum(map(len, pairs)) - len(rows):
        notes.append(f"The reports overlap in {counted(repeated, 'row')}. Each counts once, as the later one has it.")
    offsets = {report.utc_offset for report in reports}
    if len(offsets - {None}) > 1:
        warnings.append("The reports are on different clocks. Each one's hours are taken as they stand.")
    last_day = ordered[-1].periods[-1].floor("D")
    reaching_last_day = [report for report in ordered if report.periods[-1] >= last_day]
    is_hourly = reports[0].step == "hour"
    return Report(
        source=", ".join(report.source for report in reports),
        rows=rows,
        objects=objects,
        step=reports[0].step,
        utc_offset=offsets.pop() if len(offsets) == 1 else None,
        ends_early=any(report.ends_early for report in ordered if report.periods[-1] == ordered[-1].periods[-1]),
        currency=None,
        money_unit=_listed(report.money_unit for report in reports),
        totals=sum_totals(rows),
        columns=_joined([report.columns for report in reports]),
        unused_columns=list(dict.fromkeys(header for report in reports for header in report.unused_columns)),
        layout=_joined([report.layout for report in reports]),
        rows_read=sum(report.rows_read for report in reports),
        left_out=[
            replace(group, reason=f"{report.source}: {group.reason}") for report in reports for group in report.left_out
        ],
        notes=notes,
        warnings=warnings,
        revisions=_revisions(ordered, rows, pairs),
        _download_ends_early=any(map(last_day_is_partial, reaching_last_day)) if is_hourly else None,
    )


def _objects(frames: list[pd.DataFrame]) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Every object as the latest report to say anything describes it, and where each report's objects are."""
    everyone = pd.concat(frames, ignore_index=True)
    keys, platforms = everyone.pop("joint_key"), everyone["platform"]
    if platforms.nunique() > 1:
        keys = (platforms + JOINER).where(platforms != "", "") + keys
    index = pd.Index(sorted(set(keys)), name="media_object")
    codes = index.get_indexer(keys)
    texts = everyone.select_dtypes(exclude=["number", "datetime"]).columns.drop("budget_text")
    objects = everyone.assign(**{name: everyone[name].mask(everyone[name] == "") for name in texts})
    objects = objects.groupby(codes).last().fillna(dict.fromkeys(texts, "")).set_axis(index)
    objects["first_period"] = everyone["first_period"].groupby(codes).min().to_numpy()
    objects["last_period"] = everyone["last_period"].groupby(codes).max().to_numpy()
    objects["name"] = display_names(objects)
    return objects, np.split(codes, np.cumsum([len(frame) for frame in frames])[:-1])


def _rows(reports: list[Report], keys: pd.Index, positions: list[np.ndarray]) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """One row for each pair of a period and an object, and where each report's rows are."""
    codes = [
        report.rows["period"].to_numpy().astype(np.int64) * len(keys) + at[report.rows["media_object"].cat.codes]
        for report, at in zip(reports, positions, strict=True)
    ]
    distinct, inverse = np.unique(np.concatenate(codes), return_inverse=True)
    pairs = np.split(inverse, np.cumsum([len(own) for own in codes])[:-1])
    rows = {
        "media_object": pd.Categorical.from_codes(distinct % len(keys), categories=keys.rename(None)),
        "period": (distinct // len(keys)).astype("datetime64[s]"),
    }
    for figure in dict.fromkeys(name for report in reports for name in report.rows if name not in rows):
        rows[figure] = np.full(len(distinct), np.nan)
        for report, at in zip(reports, pairs, strict=True):
            if figure in report.rows or figure == "credit":
                rows[figure][at] = report.rows.get(figure, 0.0)
    return pd.DataFrame(rows, copy=False), pairs


def _revisions(reports: list[Report], rows: pd.DataFrame, pairs: list[np.ndarray]) -> pd.DataFrame:
    """What each download said of the conversions of the pairs that several have, if any of them changed."""
    said = [
        report.rows.reindex(columns=REVISED).assign(pair=at, as_of=report.rows["period"].iloc[-1])
        for report, at in zip(reports, pairs, strict=True)
        if "conversions" in report.rows
    ]
    if len(said) < 2:
        return reports[0].revisions
    every = pd.concat(said).drop_duplicates(["pair", "as_of"], keep="last")
    every = every[every["pair"].duplicated(keep=False)].sort_values(["pair", "as_of"], ignore_index=True)
    if not (every.groupby("pair")[REVISED].nunique() > 1).any(axis=None):
        return reports[0].revisions
    where = rows[["media_object", "period"]].iloc[every["pair"]].reset_index(drop=True)
    return pd.concat([where, every[["as_of", *REVISED]]], axis=1)


def _joined(mappings: list[dict[str, str]]) -> dict[str, str]:
    keys = dict.fromkeys(key for mapping in mappings for key in mapping)
    return {key: _listed(mapping[key] for mapping in mappings if key in mapping) for key in keys}


def _listed(texts: Iterable[str]) -> str:
    return " | ".join(dict.fromkeys(texts))
