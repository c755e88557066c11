"""The files of a result folder, and reading them."""

import json
import math
import os
import shlex
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from skott_ray.errors import InputError
from skott_ray.simulator.results.failures import ERROR, failed_rows, finished_rows
from skott_ray.simulator.results.pairing import compare_pair
from skott_ray.simulator.results.publishing import headline_table, to_html
from skott_ray.support.files import unguard_text
from skott_ray.support.settings import MAX_DEPTH, TOO_DEEP, plain
from skott_ray.support.storage.store import STORAGE_ADVICE, StorageError, Store, storage_address

FORMAT_VERSION = 3

MANIFEST = "manifest.json"
SPEC = "resolved-spec.toml"
INPUTS = "inputs"
PAGE = "report.html"
TABLES = {
    "summary": "summary.csv",
    "dsps": "dsps.csv",
    "advertisers": "advertisers.csv",
    "prices": "prices-paid.csv",
    "wins": "wins.csv",
    "runs": "runs.parquet",
    "epochs": "epochs.parquet",
    "objects": "objects.parquet",
    "curves": "curves.parquet",
    "records": "records.parquet",
}
FILES = (MANIFEST, SPEC, PAGE, *TABLES.values())
CHECKPOINTS = ".unfinished"  # the subfolder that a sweep has until it is complete
# Subfolders that are result folders themselves.
EXTENSION = ".extending"  # the larger sweep, until it has replaced the folder's files
PARTIAL = "partial-results"  # what had finished when a failure stopped the sweep

_MANIFEST_TYPES = {"complete": bool, "spec": dict, "versions": dict, "inputs": dict, "classes": dict}
_MAX_NOTEBOOK_ROWS = 60
_CSV_CONSTANTS = {"": math.nan, "True": True, "False": False}


class Results:
    """The tables of a finished sweep, as DataFrames.

    Each table is read when it is first used, and raises `InputError` if its file is damaged. Every table has the
    columns `algorithm`, `case`, which numbers the grid's points from 0, and one for each grid key. A column `x_ci` is
    the half-width of the 95% interval of `x`. The manual's page on result files lists all columns.

    Args:
        folder: A folder that `run_sweep` or `skott-ray sweep` wrote, in this release or an earlier one. It may be
            an address such as `"s3://bucket/run"`.

    Attributes:
        folder: The folder's absolute path. For an address, it is a temporary copy that lasts as long as this object.
        address: That address, or None.
        manifest: The content of manifest.json: the resolved `spec`, the packages' `versions`, any `warnings` and
            `notes` about the market, and under `execution` the engine and the time taken.

    Raises:
        InputError: If the folder is not a sweep's, is unfinished, or has a newer format than this release reads.

    Examples:
        >>> import tempfile
        >>> import skott_ray as sr
        >>> spec = {"repetitions": 2, "algorithms": ["vnl"], "campaign": {"hours": 3, "budget": 60}}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = sr.run_sweep(spec, folder, engine="inline")
        ...     results = sr.Results(folder)
        ...     print(len(results.summary), len(results.runs), len(results.epochs))
        1 2 6
        >>> results.summary["algorithm"].tolist()
        ['vnl']
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.address = storage_address(folder)
        path = self._download(self.address) if self.address else local_folder(folder)
        name = self.address or str(path)
        self.manifest = read_manifest(path, name)
        self._subfolder = ""
        if is_complete(path / EXTENSION):  # it may have replaced only some of the files
            self._subfolder = f"{EXTENSION}/"
            self.manifest = read_manifest(path / EXTENSION)
        self.folder = (path / self._subfolder).absolute()
        # The page is written from the tables, before the manifest says that the sweep is complete.
        if not self.manifest["complete"] and not (self.folder / TABLES["summary"]).exists():
            partial = f". What had finished is in {name}/{PARTIAL}" if is_complete(path / PARTIAL) else ""
            raise InputError(
                f"the sweep in {name} is unfinished; go on with: skott-ray sweep --resume --out {shlex.quote(name)}"
                + partial
            )

    def _download(self, address: str) -> Path:
        """Copy what a summary and a page need to a temporary folder, and return that."""
        copy = Path(tempfile.mkdtemp(prefix="skott-ray-"))
        weakref.finalize(self, shutil.rmtree, copy, ignore_errors=True)
        wanted = set(FILES) - {TABLES["epochs"], TABLES["records"]}
        with _reporting_storage_errors(address):
            store = Store(address)
            names = store.list_files() + store.list_files(f"{EXTENSION}/") + store.list_files(f"{PARTIAL}/{MANIFEST}")
            for name in names:
                if Path(name).name in wanted:
                    store.download(name, copy / name)
        return copy

    def __repr__(self) -> str:
        return f"Results({self.address or str(self.folder)!r})"

    def _repr_html_(self) -> str:
        return to_html(headline_table(self.summary, list(self.manifest["spec"]["grid"])), _MAX_NOTEBOOK_ROWS)

    def compare(self, algorithm: str, baseline: str) -> pd.DataFrame:
        """Compare any two of the sweep's algorithms, paired by repetition.

        Args:
            algorithm: The name of the one that is judged.
            baseline: The name of the one that it is set against.

        Returns:
            A row for each case that ran both. `results_diff` and `spend_diff` are the algorithm's mean less the
                baseline's. `results_pct` and `cost_per_result_pct` are percentages of the baseline's. Each has a `_ci`.

        Raises:
            InputError: If the sweep has no such algorithm, or no case with both.
        """
        grid_keys = list(self.manifest["spec"]["grid"])
        for name in {algorithm, baseline} & set(self.failures["algorithm"]) - set(self.runs["algorithm"]):
            raise InputError(f"{name!r} has no results in any case; Results.failures says why")
        return compare_pair(finished_rows(self.summary), self.runs, grid_keys, algorithm, baseline)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each algorithm in each case: means over repetitions, and comparisons with the first algorithm."""
        return self._read_csv("summary", ["algorithm", "kpi", "unspent_limit"], ["yardstick", ERROR])

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The summary's rows that have an `error` in place of figures, as under `keep_going`. Usually there is none."""
        columns = ["algorithm", *self.manifest["spec"]["grid"], "case", ERROR]
        return failed_rows(self.summary).reindex(columns=columns).reset_index(drop=True)

    @cached_property
    def dsps(self) -> pd.DataFrame:
        """A row for each DSP of each algorithm in each case. It has no rows if the campaign names no DSP."""
        return self._read_optional_csv("dsps", ["algorithm", "dsp", "auction"])

    @cached_property
    def advertisers(self) -> pd.DataFrame:
        """A row for each advertiser, ours included, beside each of our algorithms. Without competitors it has none."""
        return self._read_optional_csv("advertisers", ["algorithm", "advertiser", "group", "own_algorithm", "kpi"])

    @cached_property
    def prices(self) -> pd.DataFrame:
        """What we and each group of competitors paid over time, and the share of impressions that each won."""
        return self._read_optional_csv("prices", ["algorithm", "group"])

    @cached_property
    def wins(self) -> pd.DataFrame:
        """The impressions that we and each group of competitors won on each of the first 20 media objects."""
        return self._read_optional_csv("wins", ["algorithm", "group", "media_object"])

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each simulated campaign, which is one repetition of one algorithm: its totals and its ceiling."""
        return read_parquet(self.folder, "runs")

    @cached_property
    def epochs(self) -> pd.DataFrame:
        """A row for each epoch of each campaign. The spec's `detail` can make that each day, or leave no rows."""
        if self.address:  # it can be large, so it is fetched only now
            with _reporting_storage_errors(self.address):
                store = Store(self.address)
                store.download(self._subfolder + TABLES["epochs"], self.folder / TABLES["epochs"])
                manifest = store.read(self._subfolder + MANIFEST)
            if not manifest or manifest.content != (self.folder / MANIFEST).read_bytes():
                raise InputError(f"the results in {self.address} have changed since they were opened; open them again")
        return read_parquet(self.folder, "epochs")

    @cached_property
    def objects(self) -> pd.DataFrame:
        """A row for each epoch of the first 20 media objects in the first repetition: budget, bid and delivery."""
        return read_parquet(self.folder, "objects")

    @cached_property
    def curves(self) -> pd.DataFrame:
        """A row for each epoch of each algorithm: means over the first 500 repetitions, with their intervals."""
        return read_parquet(self.folder, "curves")

    def _read_optional_csv(self, table: str, text_columns: list[str]) -> pd.DataFrame:
        """Read a CSV table that only some sweeps write. Without its file, it has no rows."""
        if not (self.folder / TABLES[table]).exists():
            return pd.DataFrame(columns=[*text_columns, "case"])
        return self._read_csv(table, text_columns)

    def _read_csv(self, table: str, text_columns: list[str], optional_texts: Sequence[str] = ()) -> pd.DataFrame:
        """Read a CSV table. The columns that are given, and grid keys with any value that is no number, stay text."""
        path = self.folder / TABLES[table]
        grid = self.manifest["spec"]["grid"]
        text_keys = [key for key, values in grid.items() if not all(isinstance(value, int | float) for value in values)]
        text_columns = text_columns + text_keys
        with reporting_damage(path):
            cells = pd.read_csv(path, dtype=str, keep_default_na=False)  # a name such as "NA" is no missing value
            for name in (*text_columns, "case"):
                if name not in cells:
                    raise ValueError(f"it has no column {name!r}")
            columns = {}
            for name in cells:
                parse = unguard_text if name in text_columns or name in optional_texts else _parse_number
                columns[unguard_text(name)] = [parse(cell) for cell in cells[name].tolist()]
            return pd.DataFrame(columns)


def local_folder(name: str | os.PathLike[str]) -> Path:
    """Return the path of a result folder, with `~` as the home folder."""
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path's version raises)


def _parse_number(cell: str) -> float:
    """Return a cell as an int, a float or a bool. An empty cell is NaN."""
    if cell in _CSV_CONSTANTS:
        return _CSV_CONSTANTS[cell]
    return int(cell) if cell.isdecimal() else float(cell)


def is_complete(folder: Path) -> bool:
    """Return whether a folder holds a sweep that has ended."""
    return (folder / MANIFEST).is_file() and read_manifest(folder)["complete"]


def read_manifest(folder: Path, name: str | None = None) -> dict[str, Any]:
    """Return a result folder's manifest. Raises `InputError` if it is missing, damaged or of a newer format.

    `name` is what the user calls the folder, if that is not its path.
    """
    name = name or str(folder)
    path = os.path.join(name, MANIFEST)  # noqa: PTH118 (Path would drop a slash of an address)
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        plain(manifest, MAX_DEPTH + 1)  # refuses what is nested too deep; the spec lies one level down
        version = manifest["format_version"]
        if version <= FORMAT_VERSION:
            _check_manifest(manifest)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{name} is not a result folder: it has no {MANIFEST}; name one that a sweep wrote") from None
    except (RecursionError, InputError):
        raise InputError(f"{path} {TOO_DEEP}; restore it, or run the sweep again") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged or not a sweep's ({error}); restore it, or run the sweep again") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{name} has format version {version}, newer than this skott-ray reads; upgrade skott-ray")
    return manifest


def _check_manifest(manifest: dict[str, Any]) -> None:
    """Raise `ValueError` unless the manifest has the keys and types that its readers rely on."""
    for key, expected_type in _MANIFEST_TYPES.items():
        if not isinstance(manifest.get(key), expected_type):
            raise ValueError(f"it has no proper {key!r}")
    grid = manifest["spec"].get("grid")
    if not isinstance(grid, dict) or not all(isinstance(values, list) for values in grid.values()):
        raise ValueError("its spec has no proper 'grid'")
    if not all(isinstance(name, str) for name in manifest["inputs"].values()):
        raise ValueError("it has no proper 'inputs'")
    for key in ("warnings", "notes", "metrics"):
        remarks = manifest.setdefault(key, [])  # formats 1 and 2 have none of them
        if not isinstance(remarks, list) or not all(isinstance(remark, str) for remark in remarks):
            raise ValueError(f"it has no proper {key!r}")


def read_parquet(
    folder: Path, table: str, *, cases: list[int] | None = None, columns: list[str] | None = None
) -> pd.DataFrame:
    """Read one of a folder's Parquet tables, or only some of its cases and columns.

    If `cases` is given, the result has the column `case` too.
    """
    path = folder / TABLES[table]
    with reporting_damage(path), pq.ParquetFile(path) as file:
        if cases is None:
            return file.read(columns).to_pandas()
        if columns and "case" not in columns:
            columns = [*columns, "case"]
        rows = file.read_row_groups(_find_row_groups(file, cases), columns).to_pandas()
    return rows[rows["case"].isin(cases)].reset_index(drop=True)


def _find_row_groups(file: pq.ParquetFile, cases: list[int]) -> list[int]:
    """Return the row groups that may hold any of these cases, judged by their statistics."""
    case_column = file.schema.names.index("case")
    groups = []
    for group in range(file.num_row_groups):
        statistics = file.metadata.row_group(group).column(case_column).statistics
        if not statistics or any(statistics.min <= case <= statistics.max for case in cases):
            groups.append(group)
    return groups


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Turn a failure to read one of a folder's tables into an `InputError` that names it."""
    try:
        yield
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(
            f"cannot read {path} ({error}); restore it, or run the sweep again from {path.with_name(SPEC)}"
        ) from None


@contextmanager
def _reporting_storage_errors(address: str) -> Iterator[None]:
    try:
        yield
    except StorageError as error:
        raise InputError(f"cannot read {address}: {error}. {STORAGE_ADVICE}") from None
