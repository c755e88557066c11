"""A result folder, and reading it."""

import json
import math
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from skott_ray.errors import InputError
from skott_ray.support.files import unguard_text
from skott_ray.support.settings import MOST_DEPTH, TOO_DEEP, plain

FORMAT_VERSION = 2

MANIFEST = "manifest.json"
SPEC = "resolved-spec.toml"
INPUTS = "inputs"
PAGE = "report.html"
TABLES = {
    "summary": "summary.csv",
    "dsps": "dsps.csv",
    "runs": "runs.parquet",
    "epochs": "epochs.parquet",
    "objects": "objects.parquet",
    "curves": "curves.parquet",
}
FILES = (MANIFEST, SPEC, PAGE, *TABLES.values())


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        plain(manifest, MOST_DEPTH + 1)  # refuses what is nested too deep; the spec lies one down
        version = manifest["format_version"]
        if version <= FORMAT_VERSION:
            _check_shape(manifest)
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


def _check_shape(manifest: dict[str, Any]) -> None:
    kinds = {"complete": bool, "spec": dict, "versions": dict, "inputs": dict, "classes": dict}
    if wrong := [key for key, kind in kinds.items() if not isinstance(manifest.get(key), kind)]:
        raise ValueError(f"it has no proper {wrong[0]!r}")
    grid = manifest["spec"].get("grid")
    if not isinstance(grid, dict) or not all(isinstance(values, list) for values in grid.values()):
        raise ValueError("its spec has no proper 'grid'")
    if not all(isinstance(name, str) for name in manifest["inputs"].values()):
        raise ValueError("it has no proper 'inputs'")


class Results:
    """A result folder's tables as DataFrames, each read when it is first used."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        self.manifest = read_manifest(Path(folder))
        if not self.manifest["complete"] and not (self.folder / TABLES["summary"]).exists():
            raise InputError(
                f"the sweep in {folder} is unfinished; go on with: skott-ray sweep --resume --out {folder}"
            )

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each algorithm in each case."""
        return self._read_csv("summary", ["algorithm", "kpi", "unspent_limit"])

    @cached_property
    def dsps(self) -> pd.DataFrame:
        """A row for each DSP of each algorithm in each case; none if the campaign names no DSP."""
        if not (self.folder / TABLES["dsps"]).exists():
            return pd.DataFrame(columns=["algorithm", "dsp", "case"])
        return self._read_csv("dsps", ["algorithm", "dsp", "auction"])

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each campaign."""
        return read_parquet(self.folder, "runs")

    @cached_property
    def epochs(self) -> pd.DataFrame:
        """A row for each hour of each campaign, or as the spec's `detail` says."""
        return read_parquet(self.folder, "epochs")

    @cached_property
    def objects(self) -> pd.DataFrame:
        """A row for each epoch of the first media objects in the first repetition."""
        return read_parquet(self.folder, "objects")

    @cached_property
    def curves(self) -> pd.DataFrame:
        """A row for each epoch of each algorithm: means over repetitions."""
        return read_parquet(self.folder, "curves")

    def _read_csv(self, table: str, text_columns: list[str]) -> pd.DataFrame:
        path, grid = self.folder / TABLES[table], self.manifest["spec"]["grid"]
        text_columns += [
            key for key, values in grid.items() if not all(isinstance(each, int | float) for each in values)
        ]
        try:
            cells = pd.read_csv(path, dtype=str, keep_default_na=False)  # a name such as "NA" is no missing value
            if missing := [column for column in (*text_columns, "case") if column not in cells]:
                raise ValueError(f"it has no column {missing[0]!r}")
            return pd.DataFrame({name: _typed(cells[name].tolist(), name in text_columns) for name in cells})
        except (OSError, ValueError) as error:
            raise _damaged(path, error) from None


def _typed(cells: list[str], is_text: bool) -> list[Any]:
    if is_text:
        return [unguard_text(cell) for cell in cells]
    words = {"": math.nan, "True": True, "False": False}
    return [words[cell] if cell in words else int(cell) if cell.isdecimal() else float(cell) for cell in cells]


def read_parquet(
    folder: Path, table: str, *, cases: list[int] | None = None, columns: list[str] | None = None
) -> pd.DataFrame:
    """One of a folder's Parquet tables, or only some of its cases and columns."""
    path = folder / TABLES[table]
    try:
        with pq.ParquetFile(path) as file:
            if cases is None:
                return file.read(columns).to_pandas()
            where = file.schema.names.index("case")
            spans = [file.metadata.row_group(group).column(where).statistics for group in range(file.num_row_groups)]
            groups = [
                group
                for group, span in enumerate(spans)
                if not span or any(span.min <= case <= span.max for case in cases)
            ]
            rows = file.read_row_groups(groups, columns and list(dict.fromkeys([*columns, "case"]))).to_pandas()
    except (OSError, ValueError, pa.ArrowException) as error:
        raise _damaged(path, error) from None
    return rows[rows["case"].isin(cases)].reset_index(drop=True)


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"cannot read {path} ({error}); restore it, or run the sweep again from {path.with_name(SPEC)}")
