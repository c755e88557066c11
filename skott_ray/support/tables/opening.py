"""From a path to the one table in it."""

from pathlib import Path

from skott_ray.errors import InputError, suggestion
from skott_ray.support.tables.containers import Payload, unpack
from skott_ray.support.tables.delimited import text_candidate
from skott_ray.support.tables.parquet import parquet_candidate
from skott_ray.support.tables.table import Candidate, HeaderScore, Table, TableOptions
from skott_ray.support.tables.workbooks import sheet_candidates


def open_table(path: Path, score: HeaderScore, options: TableOptions | None = None) -> Table:
    """Find the sheet and the header row that `score` rates highest. Without `options`, no error names one."""
    name = str(path)
    found = [
        (candidate, payload)
        for payload in unpack(path)
        for candidate in _candidates(payload, name, score, options or TableOptions())
    ]
    if not found:
        raise InputError(f"{name} is empty. Export it again.")
    names = [candidate.name for candidate, _ in found]
    if options and options.sheet is not None:
        if names == [""]:
            raise InputError(f"{name} has no sheets or packed files to choose from. Leave out --sheet.")
        if options.sheet not in names:
            raise InputError(f"{name} has no sheet or file {options.sheet!r}; {suggestion(options.sheet, names)}")
        found = [found[names.index(options.sheet)]]

    best, payload = max(found, key=lambda pair: pair[0].score)
    rivals = [candidate.name for candidate, _ in found if candidate.score == best.score]
    if best.score and len(rivals) > 1:
        advice = "Choose one with --sheet NAME." if options else "Save the right one as a file of its own."
        raise InputError(f"{name} holds several tables: {', '.join(map(repr, rivals))}. {advice}")

    table = best.load()
    table.layout["format"] = " in ".join([table.layout["format"], *reversed(payload.packing)])
    if payload.member:
        table.layout["file"] = payload.member
    if others := [candidate.name for candidate, _ in found if candidate is not best]:
        table.warnings.append(f"Read {best.name!r} and not {', '.join(map(repr, others))}. --sheet chooses another.")
    return table


def _candidates(payload: Payload, name: str, score: HeaderScore, options: TableOptions) -> list[Candidate]:
    if payload.kind == "workbook":
        return sheet_candidates(payload.data, name, payload.member, score)
    if payload.kind == "parquet":
        return [parquet_candidate(payload.data, name, payload.member, score)]
    return [text_candidate(payload.data, name, payload.member, score, options)]
