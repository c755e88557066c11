"""The files of a result folder, and reading them."""

import json
import math
import os
import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from skott_ray.errors import InputError
from skott_ray.simulator.results.pairing import compare_pair
from skott_ray.simulator.results.publishing import headline_table, to_html
from skott_ray.support.files import unguard_text
from skott_ray.support.settings import MAX_DEPTH, TOO_DEEP, plain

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
}
FILES = (MANIFEST, SPEC, PAGE, *TABLES.values())

_MANIFEST_TYPES = {"complete": bool, "spec": dict, "versions": dict, "inputs": dict, "classes": dict}
_ADDRESS = re.compile(r"([A-Za-z][\w+.-]+):/")  # one letter would be a drive, and `Path` drops a second slash
_MAX_NOTEBOOK_ROWS = 60
_CSV_CONSTANTS = {"": math.nan, "True": True, "False": False}


class Results:
    """The tables of a finished sweep, as DataFrames.

    Each table is read when it is first used, and raises `InputError` if its file is damaged. Every table has the
    columns `algorithm`, `case`, which numbers the grid's points from 0, and one for each grid key. A column `x_ci` is
    the half-width of the 95% interval of `x`. The manual's page on result files lists all columns.

    Args:
        folder: A folder that `run_sweep` or `skott-ray sweep` wrote, in this release or an earlier one.

    Attributes:
        folder: The folder's absolute path.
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
        folder = local_folder(folder)
        self.folder = folder.absolute()
        self.manifest = read_manifest(folder)
        # The page is written from the tables, before the manifest says that the sweep is complete.
        if not self.manifest["complete"] and not (self.folder / TABLES["summary"]).exists():
            raise InputError(
                f"the sweep in {folder} is unfinished; go on with: skott-ray sweep --resume --out {folder}"
            )

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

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
        return compare_pair(self.summary, self.runs, list(self.manifest["spec"]["grid"]), algorithm, baseline)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each algorithm in each case: means over repetitions, and comparisons with the first algorithm."""
        return self._read_csv("summary", ["algorithm", "kpi", "unspent_limit"], ["yardstick"])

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
        try:
            cells = pd.read_csv(path, dtype=str, keep_default_na=False)  # a name such as "NA" is no missing value
            for name in (*text_columns, "case"):
                if name not in cells:
                    raise ValueError(f"it has no column {name!r}")
            columns = {}
            for name in cells:
                parse = unguard_text if name in text_columns or name in optional_texts else _parse_number
                columns[name] = [parse(cell) for cell in cells[name].tolist()]
            return pd.DataFrame(columns)
        except (OSError, ValueError) as error:
            raise _damaged_file_error(path, error) from None


def local_folder(name: str | os.PathLike[str]) -> Path:
    """Return the path of a result folder, with `~` as the home folder. Raises `InputError` for a storage address."""
    if address := _ADDRESS.match(os.fspath(name)):
        raise InputError(
            f"results cannot be kept at a {address[1]}:// address; name a folder on this machine, and copy it there"
        )
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path's version raises)


def _parse_number(cell: str) -> float:
    """Return a cell as an int, a float or a bool. An empty cell is NaN."""
    if cell in _CSV_CONSTANTS:
        return _CSV_CONSTANTS[cell]
    return int(cell) if cell.isdecimal() else float(cell)


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return a result folder's manifest. Raises `InputError` if it is missing, damaged or of a newer format."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        plain(manifest, MAX_DEPTH + 1)  # refuses what is nested too deep; the spec lies one level down
        version = manifest["format_version"]
        if version <= FORMAT_VERSION:
            _check_manifest(manifest)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} is not a result folder: it has no {MANIFEST}; name one that a sweep wrote"
        ) from None
    except (RecursionError, InputError):
        raise InputError(f"{path} {TOO_DEEP}; restore it, or run the sweep again") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged or not a sweep's ({error}); restore it, or run the sweep again") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{folder} has format version {version}, newer than this skott-ray reads; upgrade skott-ray")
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
    for key in ("warnings", "notes"):
        remarks = manifest.setdefault(key, [])  # formats 1 and 2 have neither
        if not isinstance(remarks, list) or not all(isinstance(remark, str) for remark in remarks):
            raise ValueError(f"it has no proper {key!r}")


def read_parquet(
    folder: Path, table: str, *, cases: list[int] | None = None, columns: list[str] | None = None
) -> pd.DataFrame:
    """Read one of a folder's Parquet tables, or only some of its cases and columns.

    If `cases` is given, the result has the column `case` too.
    """
    path = folder / TABLES[table]
    try:
        with pq.ParquetFile(path) as file:
            if cases is None:
                return file.read(columns).to_pandas()
            if columns and "case" not in columns:
                columns = [*columns, "case"]
            rows = file.read_row_groups(_find_row_groups(file, cases), columns).to_pandas()
    except (OSError, ValueError, pa.ArrowException) as error:
        raise _damaged_file_error(path, error) from None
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


def _damaged_file_error(path: Path, error: Exception) -> InputError:
    return InputError(f"cannot read {path} ({error}); restore it, or run the sweep again from {path.with_name(SPEC)}")
