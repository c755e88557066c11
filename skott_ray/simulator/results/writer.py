"""Turning aggregates, as they arrive in order, into a result folder's tables."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skott_ray.campaign import Campaign
from skott_ray.simulator.loop.measures import EPOCH_MEASURES, OBJECT_MEASURES
from skott_ray.simulator.results import cost_cap, summary
from skott_ray.simulator.results.aggregation import ROW_GROUP
from skott_ray.simulator.results.folder import TABLES
from skott_ray.simulator.results.parquet_writer import ParquetStream
from skott_ray.simulator.results.row_groups import JoinedFile
from skott_ray.simulator.results.table_layout import TableLayout
from skott_ray.support.files import replacing, write_csv
from skott_ray.support.state import Arrays, part_of


@dataclass
class _Pending:
    """What one algorithm's summary in one case still waits for."""

    totals: list[np.ndarray] = field(default_factory=list)
    dsps: list[np.ndarray] = field(default_factory=list)
    unspent: Any = 0.0
    curves: Any = 0.0
    curve_repetitions: int = 0


class ResultWriter:
    """A context in which to add every aggregate. The files appear only when it ends well."""

    def __init__(self, folder: Path, layout: TableLayout, epochs_draft: Path | None) -> None:
        """With a draft to join them in, each aggregate's epochs are a row group of their own."""
        self.folder, self.layout, self._epochs_draft = folder, layout, epochs_draft
        self._has_cap = any(case.campaign.max_cost_per_result for case in layout.cases)
        self._joined: JoinedFile | None = None
        self._pending = _Pending()
        self._first_totals = self._ceilings = np.zeros(0)
        self._summary: list[dict[str, Any]] = []
        self._dsps: list[dict[str, Any]] = []
        self._streams: dict[str, ParquetStream] = {}

    def __enter__(self) -> "ResultWriter":
        formats = self.layout.formats()
        with ExitStack() as files:
            if self._epochs_draft:
                del formats["epochs"]
                self._joined = JoinedFile(self.folder / TABLES["epochs"], self._epochs_draft)
                files.callback(self._joined.abandon)
            for table, table_format in formats.items():
                file = files.enter_context(replacing(self.folder / TABLES[table]))
                self._streams[table] = ParquetStream(file, table_format)
                files.callback(self._streams[table].abandon)
            self._files = files.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        if failure[0] is not None:
            self._files.__exit__(*failure)
            return
        with self._files:
            for stream in self._streams.values():
                stream.finish()
            if self._joined:
                self._joined.finish(self.layout.epochs.encode(0, {}))
        write_csv(self.folder / TABLES["summary"], pd.DataFrame(self._summary))
        if self._dsps:
            write_csv(self.folder / TABLES["dsps"], pd.DataFrame(self._dsps))

    def add(self, case: int, algorithm: int, repetitions: range, aggregate: Arrays) -> bool:
        """Returns False, and adds nothing, if the draft has lost the rows that an earlier run put there."""
        if not self._add_epochs(case, algorithm, repetitions, aggregate):
            return False
        facts, pending, labels = self.layout.cases[case], self._pending, self.layout.labels(case, algorithm)
        # What is kept for long is copied, since a view would keep the whole message that it came in.
        aggregate = aggregate | {name: aggregate[name].copy() for name in ("totals", "dsps", "objects")}
        if algorithm == 0:
            if repetitions.start == 0:
                self._ceilings = np.empty(facts.repetitions)
            self._ceilings[repetitions.start : repetitions.stop] = aggregate["ceiling"]
        self._add_rows(labels, facts.campaign, repetitions, aggregate)

        pending.totals.append(aggregate["totals"])
        pending.dsps.append(aggregate["dsps"])
        pending.unspent += aggregate["unspent"].sum(axis=0)
        if aggregate["curves"].size:
            pending.curves += aggregate["curves"]
            pending.curve_repetitions += len(repetitions)
        if repetitions.stop == facts.repetitions:
            self._summarize(case, algorithm, labels)
            self._pending = _Pending()
        return True

    def _add_epochs(self, case: int, algorithm: int, repetitions: range, aggregate: Arrays) -> bool:
        block = (case, algorithm, repetitions)
        if self._joined:  # a checkpoint of format 1 holds its epochs as numbers
            group = part_of(aggregate, ROW_GROUP) or self.layout.encode_epochs(*block, aggregate["epochs"])
            return self._joined.add(group)
        if rows := aggregate["epochs"][0].size:
            self._streams["epochs"].add(rows, self.layout.epoch_rows(*block, aggregate["epochs"]))
        return True

    def _add_rows(self, labels: dict[str, int], campaign: Campaign, repetitions: range, aggregate: Arrays) -> None:
        numbers = np.arange(repetitions.start, repetitions.stop)
        runs = dict(zip(EPOCH_MEASURES, aggregate["totals"], strict=True))
        self._streams["runs"].add(
            len(numbers), labels | runs | {"repetition": numbers, "ceiling": self._ceilings[numbers]}
        )

        steps, followed, measures = aggregate["objects"].shape
        if followed:
            place = {
                "hour": np.repeat(np.arange(steps) * campaign.epoch_hours, followed),
                "media_object": np.tile([self.layout.objects[name] for name in campaign.names(followed)], steps),
            }
            values = dict(
                zip((*OBJECT_MEASURES, "budget_share"), aggregate["objects"].reshape(-1, measures).T, strict=True)
            )
            self._streams["objects"].add(steps * followed, labels | {"repetition": 0} | place | values)

    def _summarize(self, case: int, algorithm: int, labels: dict[str, int]) -> None:
        facts, pending = self.layout.cases[case], self._pending
        campaign, totals = facts.campaign, np.concatenate(pending.totals, axis=1)
        if algorithm == 0:
            self._first_totals = totals
        names = {
            "algorithm": facts.algorithms[algorithm],
            **{key: values[case] for key, values in self.layout.grid.items()},
        }
        row = summary.summary_row(campaign, totals, self._first_totals, self._ceilings, pending.unspent)
        cap = {cost_cap.KEY: campaign.max_cost_per_result} if self._has_cap else {}
        self._summary.append(names | row | {"case": case} | cap)
        self._dsps += [names | row | {"case": case} for row in summary.dsp_rows(campaign, np.concatenate(pending.dsps))]
        if pending.curve_repetitions:
            curves = summary.curve_columns(campaign, pending.curves, pending.curve_repetitions)
            self._streams["curves"].add(len(curves["hour"]), labels | curves)
