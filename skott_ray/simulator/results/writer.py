"""Writing a result folder's tables from aggregates, as those arrive in order.

In the tables, a column `x_ci` is the half-width of the 95% interval of `x`.
"""

from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np
import pandas as pd

from skott_ray.campaign import Campaign, Limit, epoch_targets
from skott_ray.simulator.loop.measures import CURVE_MEASURES, DSP_MEASURES, EPOCH_MEASURES
from skott_ray.simulator.results.aggregation import ROW_GROUP
from skott_ray.simulator.results.competition import RECORDS, summarize_competition
from skott_ray.simulator.results.cost_cap import CAP_KEY
from skott_ray.simulator.results.folder import TABLES
from skott_ray.simulator.results.layout import OBJECT_COLUMNS, TableLayout
from skott_ray.simulator.results.parquet import ParquetStream
from skott_ray.simulator.results.splicing import SplicedFile
from skott_ray.simulator.results.statistics import (
    mean,
    mean_from_sums,
    ratio,
    ratio_from_sums,
    ratio_of_ratios,
    to_columns,
)
from skott_ray.simulator.results.wording import BEST_REPLY, CEILING, NO_YARDSTICK
from skott_ray.support.files import atomic_write, write_csv
from skott_ray.support.state import Arrays, part_of

# Spending this fraction of the budget counts as spending it all.
_FULLY_SPENT = 0.99
# The summary has these columns only if some row has another value.
_USUAL_VALUES = {"yardstick": CEILING, "same_clicks": False}


@dataclass
class _Accumulated:
    """What has arrived so far of one algorithm in one case.

    Attributes:
        totals: The `totals` of each aggregate.
        dsps: The `dsps` of each aggregate.
        competition: Each aggregate's `RECORDS`, by name, if there are competitors.
        unspent: The unspent money of all campaigns, by `Limit`.
        curve_sums: The sum of the aggregates' `curves`.
        curve_repetitions: How many repetitions that sum covers.
    """

    totals: list[np.ndarray] = field(default_factory=list)
    dsps: list[np.ndarray] = field(default_factory=list)
    competition: defaultdict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    unspent: Any = 0.0
    curve_sums: Any = 0.0
    curve_repetitions: int = 0

    def add(self, aggregate: Arrays, repetitions: int) -> None:
        self.totals.append(aggregate["totals"])
        self.dsps.append(aggregate["dsps"])
        for name in aggregate.keys() & RECORDS:
            self.competition[name].append(aggregate[name].copy())
        self.unspent += aggregate["unspent"].sum(axis=0)
        if aggregate["curves"].size:
            self.curve_sums += aggregate["curves"]
            self.curve_repetitions += repetitions


class ResultWriter:
    """A context manager that writes all of a sweep's tables. The files appear only if it ends without an exception.

    Args:
        folder: Where the tables go.
        layout: Their columns.
        epochs_draft: Where epochs.parquet grows, if each aggregate is a row group that is spliced into it. With None,
            the writer gathers the aggregates' rows and encodes them itself.
    """

    def __init__(self, folder: Path, layout: TableLayout, epochs_draft: Path | None) -> None:
        self.folder = folder
        self.layout = layout
        self._epochs_draft = epochs_draft
        self._any_case_has_cap = any(case.campaign.max_cost_per_result for case in layout.cases)
        self._any_case_has_competitors = any(case.competitors for case in layout.cases)
        self._spliced_epochs: SplicedFile | None = None
        self._streams: dict[str, ParquetStream] = {}
        self._csv_rows: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)  # by table
        self._accumulated = _Accumulated()
        # These come with the current case's first algorithm. A later one may bring ceilings of its own.
        self._baseline_totals = np.zeros(0)
        self._ceilings = np.zeros(0)

    def __enter__(self) -> "ResultWriter":
        formats = self.layout.formats()
        with ExitStack() as files:
            if self._epochs_draft:
                del formats["epochs"]
                self._spliced_epochs = SplicedFile(self.folder / TABLES["epochs"], self._epochs_draft)
                files.callback(self._spliced_epochs.abandon)
            for table, table_format in formats.items():
                file = files.enter_context(atomic_write(self.folder / TABLES[table]))
                self._streams[table] = ParquetStream(file, table_format)
                files.callback(self._streams[table].abandon)
            self._files = files.pop_all()
        return self

    def __exit__(
        self, error_type: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if error_type is not None:
            self._files.__exit__(error_type, error, traceback)
            return
        with self._files:
            for stream in self._streams.values():
                stream.finish()
            if self._spliced_epochs:
                self._spliced_epochs.finish(self.layout.epochs_format.encode(0, {}))
        summary = pd.DataFrame(self._csv_rows.pop("summary"))
        for table, rows in self._csv_rows.items():
            if rows:
                write_csv(self.folder / TABLES[table], pd.DataFrame(rows))
        unneeded = [column for column, usual in _USUAL_VALUES.items() if (summary[column] == usual).all()]
        write_csv(self.folder / TABLES["summary"], summary.drop(columns=unneeded))

    def add(self, case: int, algorithm: int, repetitions: range, aggregate: Arrays) -> bool:
        """Add the aggregate of one block. Blocks must come in order: by case, then algorithm, then repetition.

        Returns False, and adds nothing, if the draft has lost the rows that an earlier run put there for this block.
        """
        if not self._add_epochs(case, algorithm, repetitions, aggregate):
            return False
        info = self.layout.cases[case]
        labels = self.layout.label_indices(case, algorithm)
        # What is kept for long is copied, since a view would keep the whole message that it came in.
        aggregate = aggregate | {name: aggregate[name].copy() for name in ("totals", "dsps", "objects")}
        if aggregate["ceiling"].size:
            if repetitions.start == 0:
                self._ceilings = np.empty(info.repetitions)
            self._ceilings[repetitions.start : repetitions.stop] = aggregate["ceiling"]
        self._add_runs(labels, repetitions, aggregate["totals"])
        self._add_objects(labels, info.campaign, aggregate["objects"])

        self._accumulated.add(aggregate, len(repetitions))
        if repetitions.stop == info.repetitions:
            self._summarize(case, algorithm, self._accumulated)
            self._accumulated = _Accumulated()
        return True

    def _add_epochs(self, case: int, algorithm: int, repetitions: range, aggregate: Arrays) -> bool:
        epochs = aggregate["epochs"]
        if self._spliced_epochs:
            group = part_of(aggregate, ROW_GROUP)
            if not group:  # a checkpoint of format 1 holds its epochs as numbers
                group = self.layout.encode_epochs(case, algorithm, repetitions, epochs)
            return self._spliced_epochs.add(group)
        rows = epochs[0].size
        if rows:
            self._streams["epochs"].add(rows, self.layout.epoch_columns(case, algorithm, repetitions, epochs))
        return True

    def _add_runs(self, labels: dict[str, int], repetitions: range, totals: np.ndarray) -> None:
        numbers = np.arange(repetitions.start, repetitions.stop)
        measures = dict(zip(EPOCH_MEASURES, totals, strict=True))
        columns = labels | measures | {"repetition": numbers, "ceiling": self._ceilings[numbers]}
        self._streams["runs"].add(len(numbers), columns)

    def _add_objects(self, labels: dict[str, int], campaign: Campaign, objects: np.ndarray) -> None:
        epochs, followed, _ = objects.shape
        if not followed:
            return
        name_indices = [self.layout.object_indices[name] for name in campaign.names(followed)]
        keys = {
            "repetition": 0,
            "hour": np.repeat(np.arange(epochs) * campaign.epoch_hours, followed),
            "media_object": np.tile(name_indices, epochs),
        }
        measures = dict(zip(OBJECT_COLUMNS, objects.reshape(epochs * followed, -1).T, strict=True))
        self._streams["objects"].add(epochs * followed, labels | keys | measures)

    def _summarize(self, case: int, algorithm: int, accumulated: _Accumulated) -> None:
        """Add the summary and the other means of an algorithm whose last repetition in a case has arrived."""
        info = self.layout.cases[case]
        campaign = info.campaign
        totals = np.concatenate(accumulated.totals, axis=1)
        if algorithm == 0:
            self._baseline_totals = totals
        grid_values = {key: values[case] for key, values in self.layout.grid.items()}
        names = {"algorithm": info.algorithms[algorithm], **grid_values}

        figures = _summarize_totals(campaign, totals, self._baseline_totals, self._ceilings, accumulated.unspent)
        row = names | figures | {"case": case}
        if self._any_case_has_cap:
            row[CAP_KEY] = campaign.max_cost_per_result
        row["yardstick"] = BEST_REPLY if info.competitors else CEILING
        if np.isnan(self._ceilings).any():
            row["yardstick"] = NO_YARDSTICK
        self._csv_rows["summary"].append(row | {"same_clicks": info.has_same_clicks})

        tables = {"dsps": _summarize_dsps(campaign, np.concatenate(accumulated.dsps))}
        if self._any_case_has_competitors:
            records = {name: np.concatenate(arrays) for name, arrays in accumulated.competition.items()}
            tables |= summarize_competition(info, algorithm, totals, records, in_full=accumulated.curve_repetitions > 0)
        for table, rows in tables.items():
            self._csv_rows[table] += [names | figures | {"case": case} for figures in rows]

        if accumulated.curve_repetitions:
            curves = _summarize_curves(campaign, accumulated.curve_sums, accumulated.curve_repetitions)
            self._streams["curves"].add(len(curves["hour"]), self.layout.label_indices(case, algorithm) | curves)


def _summarize_totals(
    campaign: Campaign, totals: np.ndarray, baseline_totals: np.ndarray, ceilings: np.ndarray, unspent: np.ndarray
) -> dict[str, Any]:
    """Return the figures of one row of summary.csv.

    Args:
        campaign: The case's campaign.
        totals: One algorithm's totals, as (EPOCH_MEASURES, repetitions).
        baseline_totals: Those of the case's first algorithm.
        ceilings: The ceiling of each repetition.
        unspent: The algorithm's unspent money, by `Limit`.
    """
    measures = dict(zip(EPOCH_MEASURES, totals, strict=True))
    baseline = dict(zip(EPOCH_MEASURES, baseline_totals, strict=True))
    spend = measures["spend"]
    clicks = measures["clicks"]
    results = measures[campaign.kpi]
    to_budget_pct = 100 / campaign.budget
    estimates = {
        "spent_pct": mean(spend).scaled(to_budget_pct),
        "clicks": mean(clicks),
        "clicks_pct": ratio(clicks, baseline["clicks"]).scaled(100),
        "cpc": ratio(spend, clicks),
        "kld": mean(measures["kld"]),
        "ceiling_pct": ratio(results, ceilings).scaled(100),
        "spent_pct_diff": mean(spend - baseline["spend"]).scaled(to_budget_pct),
        "cpc_pct": ratio_of_ratios(spend, clicks, baseline["spend"], baseline["clicks"]).scaled(100),
        "kld_diff": mean(measures["kld"] - baseline["kld"]),
        "results": mean(results),
        "results_pct": ratio(results, baseline[campaign.kpi]).scaled(100),
        "cost_per_result": ratio(spend, results),
    }
    unspent_limit = ""
    if spend.mean() < _FULLY_SPENT * campaign.budget:
        unspent_limit = Limit(int(unspent.argmax())).name.lower()
    return {
        **to_columns(estimates),
        "kpi": campaign.kpi,
        "ceiling": ceilings.mean(),
        "unspent_limit": unspent_limit,
        "budget": campaign.budget,
        **{name: measures[name].mean() for name in ("spend", "impressions", "conversions", "value")},
        "media_objects": campaign.size,
        "repetitions": len(spend),
    }


def _summarize_dsps(campaign: Campaign, totals: np.ndarray) -> list[dict[str, Any]]:
    """Return one algorithm's rows of dsps.csv, from its totals of shape (repetitions, DSPs, DSP_MEASURES)."""
    all_spend = totals[:, :, DSP_MEASURES.index("spend")].sum(axis=1)
    rows = []
    for index, (name, dsp) in enumerate(campaign.dsps.items()):
        measures = dict(zip(DSP_MEASURES, totals[:, index].T, strict=True))
        spend = measures["spend"]
        results = measures[campaign.kpi]
        estimates = {
            **{measure: mean(values) for measure, values in measures.items()},
            "spend_share_pct": ratio(spend, all_spend).scaled(100),
            "cpc": ratio(spend, measures["clicks"]),
            "results": mean(results),
            "cost_per_result": ratio(spend, results),
        }
        rows.append({"dsp": name, "auction": dsp.auction or campaign.auction, "fee": dsp.fee, **to_columns(estimates)})
    return rows


def _summarize_curves(campaign: Campaign, curve_sums: np.ndarray, repetitions: int) -> dict[str, np.ndarray]:
    """Return one algorithm's columns of curves.parquet, from what `aggregation.sum_curves` returned."""
    count = len(CURVE_MEASURES)
    sums = dict(zip(CURVE_MEASURES, curve_sums[:count], strict=True))
    squares = dict(zip(CURVE_MEASURES, curve_sums[count:-1], strict=True))
    estimates = {name: mean_from_sums(sums[name], squares[name], repetitions) for name in CURVE_MEASURES}
    estimates["cumulative_cost"] = ratio_from_sums(
        numerators=sums["cumulative_spend"],
        denominators=sums["cumulative_results"],
        numerator_squares=squares["cumulative_spend"],
        denominator_squares=squares["cumulative_results"],
        products=curve_sums[-1],
        count=repetitions,
    )
    hours = np.arange(0, campaign.hours, campaign.epoch_hours)
    return {
        "hour": hours,
        "hour_of_day": (hours + campaign.start_hour) % 24,
        "campaigns": np.full(len(hours), repetitions),
        "target": epoch_targets(campaign),
        **to_columns(estimates),
    }
