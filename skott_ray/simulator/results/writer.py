"""Writing a result folder's tables from aggregates, as those arrive in order."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from functools import reduce
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skott_ray.campaign import Campaign
from skott_ray.simulator.loop.measures import EPOCH_MEASURES, METRICS
from skott_ray.simulator.results.aggregation import ROW_GROUP, join_metric_rows
from skott_ray.simulator.results.competition import RECORDS, summarize_competition
from skott_ray.simulator.results.cost_cap import CAP_KEY
from skott_ray.simulator.results.failures import ERROR
from skott_ray.simulator.results.folder import TABLES
from skott_ray.simulator.results.layout import OBJECT_COLUMNS, TableLayout, with_interval_columns
from skott_ray.simulator.results.parquet import ParquetStream, Rows, TableFormat
from skott_ray.simulator.results.records import RecordWriter
from skott_ray.simulator.results.splicing import SplicedFile
from skott_ray.simulator.results.statistics import Estimate, to_columns
from skott_ray.simulator.results.summary import summarize_curves, summarize_dsps, summarize_metric, summarize_totals
from skott_ray.simulator.results.wording import BEST_REPLY, CEILING, NO_YARDSTICK
from skott_ray.support.files import atomic_write, write_csv
from skott_ray.support.state import Arrays, part_of

# The summary has these columns only if some row has another value.
_USUAL_VALUES = {"yardstick": CEILING, "same_clicks": False, ERROR: ""}


class _Arrived(NamedTuple):
    """One block of the algorithm that is being written.

    Attributes:
        repetitions: Which it covers.
        aggregate: Its aggregate, without a row group.
        epoch_rows: How many rows of epochs.parquet it has.
    """

    repetitions: range
    aggregate: Arrays
    epoch_rows: int


class ResultWriter:
    """A context manager that writes all of a sweep's tables. The files appear only if it ends without an exception.

    An algorithm's rows in a case count only once its last repetition has arrived, since it may yet fail.

    Args:
        folder: Where the tables go.
        layout: Their columns.
        epochs_draft: Where epochs.parquet grows, if each aggregate is a row group that is spliced into it. With None,
            the writer gathers the aggregates' rows and encodes them itself.

    Attributes:
        metric_columns: The column of each of the user's own metrics, by its name. It is set when the tables are done.
    """

    def __init__(self, folder: Path, layout: TableLayout, epochs_draft: Path | None) -> None:
        self.folder = folder
        self.layout = layout
        self.metric_columns: dict[str, str] = {}
        self._epochs_draft = epochs_draft
        self._any_case_has_cap = any(case.campaign.max_cost_per_result for case in layout.cases)
        self._any_case_has_competitors = any(case.competitors for case in layout.cases)
        self._spliced_epochs: SplicedFile | None = None
        self._streams: dict[str, ParquetStream] = {}
        self._csv_rows: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)  # by table
        self._metric_means: list[dict[str, Estimate]] = []  # for each row of the summary
        self._waiting_runs: list[tuple[Rows, Arrays]] = []  # with their metrics, until all columns are known
        self._arrived: list[_Arrived] = []
        # These come with the current case's first algorithm. A later one may bring ceilings of its own.
        self._baseline_totals = np.zeros(0)
        self._ceilings = np.zeros(0)

    def __enter__(self) -> "ResultWriter":
        formats = self.layout.formats()
        if not any(case.has_own_classes for case in self.layout.cases):
            formats["runs"] = self.layout.runs_format([])
        with ExitStack() as files:
            if self._epochs_draft:
                del formats["epochs"]
                self._spliced_epochs = SplicedFile(self.folder / TABLES["epochs"], self._epochs_draft)
                files.callback(self._spliced_epochs.abandon)
            for table, table_format in formats.items():
                self._open_stream(files, table, table_format)
            self._records = RecordWriter(files.enter_context(atomic_write(self.folder / TABLES["records"])))
            files.callback(self._records.abandon)
            self._files = files.pop_all()
        return self

    def _open_stream(self, files: ExitStack, table: str, table_format: TableFormat) -> None:
        file = files.enter_context(atomic_write(self.folder / TABLES[table]))
        self._streams[table] = ParquetStream(file, table_format)
        files.callback(self._streams[table].abandon)

    def __exit__(
        self, error_type: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if error_type is not None:
            self._files.__exit__(error_type, error, traceback)
            return
        with self._files:
            summary = self._build_summary()
            if "runs" not in self._streams:
                self._write_waiting_runs()
            for stream in self._streams.values():
                stream.finish()
            self._records.finish()
            if self._spliced_epochs:
                self._spliced_epochs.finish(self.layout.epochs_format.encode(0, {}))
        for table, rows in self._csv_rows.items():
            if rows:
                write_csv(self.folder / TABLES[table], pd.DataFrame(rows))
        write_csv(self.folder / TABLES["summary"], summary)

    def _build_summary(self) -> pd.DataFrame:
        """Return summary.csv, and name the columns of the user's own metrics."""
        rows = self._csv_rows.pop("summary")
        fullest_row = max(rows, key=len)  # one that failed has fewer columns
        columns = list(fullest_row)
        names = sorted({name for means in self._metric_means for name in means})
        self.metric_columns = _name_metric_columns(names, [*columns, CAP_KEY, "repetition"])
        own = [to_columns({self.metric_columns[name]: means[name] for name in means}) for means in self._metric_means]
        summary = pd.DataFrame(rows, columns=columns)
        own_columns = pd.DataFrame(own, columns=with_interval_columns(self.metric_columns.values()))
        unneeded = [column for column, usual in _USUAL_VALUES.items() if (summary[column] == usual).all()]
        return summary.drop(columns=unneeded).join(own_columns)

    def _write_waiting_runs(self) -> None:
        self._open_stream(self._files, "runs", self.layout.runs_format(self.metric_columns.values()))
        for rows, metrics in self._waiting_runs:
            own = {column: metrics.get(name, np.nan) for name, column in self.metric_columns.items()}
            self._streams["runs"].add(rows.size, rows.columns | own)

    def add(self, case: int, algorithm: int, repetitions: range, aggregate: Arrays) -> bool:
        """Add the aggregate of one block. Blocks must come in order: by case, then algorithm, then repetition.

        Returns False, and adds nothing, if the draft has lost the rows that an earlier run put there for this block.
        """
        epoch_rows = aggregate["epochs"][0].size
        if self._spliced_epochs:
            group = part_of(aggregate, ROW_GROUP)
            if not group:  # earlier results, and a checkpoint of format 1, hold their epochs as numbers
                group = self.layout.encode_epochs(case, algorithm, repetitions, aggregate["epochs"])
            if not self._spliced_epochs.add(group):
                return False
            epoch_rows = int(group["measured"][0])
            aggregate = aggregate | {"epochs": np.zeros(0)}

        info = self.layout.cases[case]
        if algorithm == 0 and repetitions.start == 0:
            self._ceilings = np.empty(info.repetitions)
        self._ceilings[repetitions.start :][: aggregate["ceiling"].size] = aggregate["ceiling"]
        # Copies, since a view would keep the whole message that it came in.
        kept = {name: array.copy() for name, array in aggregate.items() if not name.startswith(ROW_GROUP)}
        kept["ceiling"] = self._ceilings[repetitions.start : repetitions.stop].copy()
        self._arrived.append(_Arrived(repetitions, kept, epoch_rows))

        if repetitions.stop == info.repetitions:
            for block in self._arrived:
                self._add_rows(case, algorithm, block)
            self._summarize(case, algorithm)
            self._arrived = []
        return True

    def add_failure(self, case: int, algorithm: int, error: str) -> None:
        """Drop what has arrived of the current algorithm, and give it a row in the summary that has only the error."""
        if self._spliced_epochs:
            self._spliced_epochs.withdraw(len(self._arrived))
        self._arrived = []
        campaign = self.layout.cases[case].campaign
        known = {"kpi": campaign.kpi, "budget": campaign.budget, "media_objects": campaign.size, "repetitions": 0}
        row = self._names(case, algorithm) | known | {"case": case} | _USUAL_VALUES
        self._csv_rows["summary"].append(row | {ERROR: error})
        self._metric_means.append({})

    def _names(self, case: int, algorithm: int) -> dict[str, Any]:
        """Return the first columns of one algorithm's rows in the CSV tables."""
        grid_values = {key: values[case] for key, values in self.layout.grid.items()}
        return {"algorithm": self.layout.cases[case].algorithms[algorithm], **grid_values}

    def _add_rows(self, case: int, algorithm: int, block: _Arrived) -> None:
        """Add a block's rows to the Parquet tables."""
        repetitions, aggregate, epoch_rows = block
        if aggregate["epochs"].size:
            columns = self.layout.epoch_columns(case, algorithm, repetitions, aggregate["epochs"])
            self._streams["epochs"].add(epoch_rows, columns)
        labels = self.layout.label_indices(case, algorithm)
        self._add_runs(labels, repetitions, aggregate)
        info = self.layout.cases[case]
        self._add_objects(labels, info.campaign, aggregate["objects"])
        self._records.add(case, info.algorithms[algorithm], repetitions, aggregate, epoch_rows)

    def _add_runs(self, labels: dict[str, int], repetitions: range, aggregate: Arrays) -> None:
        numbers = np.arange(repetitions.start, repetitions.stop)
        measures = dict(zip(EPOCH_MEASURES, aggregate["totals"], strict=True))
        rows = Rows(len(numbers), labels | measures | {"repetition": numbers, "ceiling": aggregate["ceiling"]})
        if "runs" in self._streams:
            self._streams["runs"].add(*rows)
        else:
            self._waiting_runs.append((rows, part_of(aggregate, METRICS)))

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

    def _summarize(self, case: int, algorithm: int) -> None:
        """Add the summary and the other means of an algorithm whose last repetition in a case has arrived."""
        info = self.layout.cases[case]
        campaign = info.campaign
        aggregates = [block.aggregate for block in self._arrived]
        sizes = [len(block.repetitions) for block in self._arrived]

        def join(name: str, axis: int = 0) -> np.ndarray:
            return np.concatenate([aggregate[name] for aggregate in aggregates], axis)

        totals = join("totals", axis=1)
        if algorithm == 0:
            self._baseline_totals = totals
        names = self._names(case, algorithm)
        unspent = np.sum([aggregate["unspent"].sum(axis=0) for aggregate in aggregates], axis=0)
        figures = summarize_totals(campaign, totals, self._baseline_totals, self._ceilings, unspent)
        row = names | figures | {"case": case}
        if self._any_case_has_cap:
            row[CAP_KEY] = campaign.max_cost_per_result
        row["yardstick"] = BEST_REPLY if info.competitors else CEILING
        if np.isnan(self._ceilings).any():
            row["yardstick"] = NO_YARDSTICK
        self._csv_rows["summary"].append(row | {"same_clicks": info.has_same_clicks, ERROR: ""})
        metrics = part_of(join_metric_rows(aggregates, sizes), METRICS)
        self._metric_means.append({name: summarize_metric(values) for name, values in metrics.items()})

        with_curves = [block for block in self._arrived if block.aggregate["curves"].size]
        tables = {"dsps": summarize_dsps(campaign, join("dsps"))}
        if self._any_case_has_competitors:
            records = {name: join(name) for name in RECORDS if name in aggregates[0]}
            tables |= summarize_competition(info, algorithm, totals, records, in_full=bool(with_curves))
        for table, rows in tables.items():
            self._csv_rows[table] += [names | figures | {"case": case} for figures in rows]

        if with_curves:
            sums = reduce(np.add, [block.aggregate["curves"] for block in with_curves])
            curves = summarize_curves(campaign, sums, with_curves[-1].repetitions.stop)
            self._streams["curves"].add(len(curves["hour"]), self.layout.label_indices(case, algorithm) | curves)


def _name_metric_columns(metrics: Iterable[str], other_columns: Iterable[str]) -> dict[str, str]:
    """Return the column of each metric. It has the metric's name, after "own_" if another column has that."""
    taken = set(other_columns)
    columns = {}
    for metric in metrics:
        column = metric
        while taken.intersection(with_interval_columns([column])):
            column = f"own_{column}"
        columns[metric] = column
        taken.update(with_interval_columns([column]))
    return columns
