"""Turning a sweep's work into tables and a page: all of it, or what had finished when a failure stopped it."""

import shlex
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from skott_ray.errors import RunError
from skott_ray.simulator.results.folder import CHECKPOINTS, INPUTS, PARTIAL, SPEC, Results, read_manifest
from skott_ray.simulator.results.page import write_page
from skott_ray.simulator.results.writer import ResultWriter
from skott_ray.simulator.sweep.checkpoints import Checkpoints
from skott_ray.simulator.sweep.destination import Destination
from skott_ray.simulator.sweep.engines.inline import run_inline
from skott_ray.simulator.sweep.engines.scheduler import BlockFailedError, Progress, Scheduler
from skott_ray.simulator.sweep.ordering import OrderedWriter
from skott_ray.simulator.sweep.output import Work
from skott_ray.simulator.sweep.provenance import update_manifest, write_manifest
from skott_ray.simulator.sweep.spec.schema import Sweep
from skott_ray.simulator.sweep.work import build_layout, has_row_groups

_EPOCHS_DRAFT = "epochs.rows"

# Runs all of a scheduler's work, and returns the manifest's `execution`.
Engine = Callable[[Scheduler], dict[str, Any]]


def finish_folder(
    sweep: Sweep,
    work: Work,
    destination: Destination,
    engine: Engine,
    progress: Progress | None,
    *,
    keep_going: bool,
    started: float,
) -> None:
    """Run what the checkpoints and the earlier results lack, write the tables and the page, and mark them complete."""

    def on_tick(fraction: float, activity: str) -> None:
        destination.check()
        if progress:
            progress(fraction, activity)

    folder = work.folder
    checkpoints = Checkpoints(folder / CHECKPOINTS, keeps_rows=destination.address is not None)
    try:
        with _open_writer(sweep, folder, checkpoints.folder) as writer:
            output = OrderedWriter(sweep, checkpoints, writer, work.earlier)
            scheduler = Scheduler(output, on_tick, keep_going=keep_going)
            execution = (run_inline if scheduler.is_finished else engine)(scheduler)
            if not output.has_results:
                raise RunError(f"{output.failures.error_of(0, 0)}\nNo case finished, so there are no results.")
        _complete(folder, writer, execution | {"seconds": round(time.monotonic() - started, 3)})
    except BaseException as error:
        with suppress(OSError):
            checkpoints.flush()
        if not isinstance(error, BlockFailedError):
            raise
        advice = f"To go on without it: skott-ray sweep --resume --keep-going --out {shlex.quote(destination.name)}"
        advice += "\nOnce it is mended, --extend runs what is missing."
        if not work.earlier and _write_partial_results(sweep, folder, error):
            advice = f"What had finished is in {destination.name}/{PARTIAL}. {advice}"
        raise RunError(f"{error}\n{advice}") from None


def _open_writer(sweep: Sweep, folder: Path, drafts: Path) -> ResultWriter:
    return ResultWriter(folder, build_layout(sweep), drafts / _EPOCHS_DRAFT if has_row_groups(sweep) else None)


def _complete(folder: Path, writer: ResultWriter, execution: dict[str, Any]) -> None:
    write_page(Results(folder))
    update_manifest(folder, complete=True, metrics=list(writer.metric_columns.values()), execution=execution)


def _write_partial_results(sweep: Sweep, folder: Path, failure: BlockFailedError) -> bool:
    """Write what the checkpoints hold as a result folder of its own, and return whether there is one now."""
    checkpoints = Checkpoints(folder / CHECKPOINTS)
    draft = checkpoints.folder / PARTIAL
    try:
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        if (checkpoints.folder / _EPOCHS_DRAFT).exists():
            shutil.copy(checkpoints.folder / _EPOCHS_DRAFT, draft)
        with _open_writer(sweep, draft, draft) as writer:
            output = OrderedWriter(sweep, checkpoints, writer)
            if failure.block:
                output.failures.record(failure.block, str(failure))
            output.write_all_there_is()
        if not output.has_results:
            return False
        shutil.copy(folder / SPEC, draft)
        if (folder / INPUTS).exists():
            shutil.copytree(folder / INPUTS, draft / INPUTS)
        write_manifest(draft, read_manifest(folder) | {"partial": True})
        _complete(draft, writer, {})
        draft.rename(folder / PARTIAL)
    except OSError:  # such as a full disk, which must not hide the failure itself
        return False
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return True
