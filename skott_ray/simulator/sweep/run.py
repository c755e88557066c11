"""Running a sweep, from its spec to its result folder."""

import logging
import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.results.folder import Results, local_folder, read_manifest
from skott_ray.simulator.results.page import write_page
from skott_ray.simulator.results.writer import ResultWriter
from skott_ray.simulator.sweep import output
from skott_ray.simulator.sweep.checkpoints import Checkpoints
from skott_ray.simulator.sweep.engines.inline import run_inline
from skott_ray.simulator.sweep.engines.machine import ACTOR_BYTES, default_actors, memory_bytes, usable_cpus
from skott_ray.simulator.sweep.engines.ray_session import find_cluster_on_this_node, is_user_ray_running, ray_session
from skott_ray.simulator.sweep.engines.scheduler import Progress, Scheduler
from skott_ray.simulator.sweep.engines.worker import compile_kernels
from skott_ray.simulator.sweep.spec.schema import Sweep
from skott_ray.simulator.sweep.spec.tables import read_spec, with_overrides
from skott_ray.simulator.sweep.spec.validation import Spec, SpecWarning, check_spec
from skott_ray.simulator.sweep.work import build_layout, has_row_groups, iter_blocks
from skott_ray.support.settings import plain

_EPOCHS_DRAFT = "epochs.rows"

# Runs all of a scheduler's work, and returns the manifest's `execution`.
_Engine = Callable[[Scheduler], dict[str, Any]]


def run_sweep(
    spec: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    algorithms: Sequence[Any] | None = None,
    market: type | None = None,
    engine: Literal["ray", "inline"] = "ray",
    actors: int | None = None,
    address: str | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Simulate every algorithm on every repetition of every case, and write the result folder.

    In each repetition, all algorithms meet the same market and the same luck. The tables are the same, byte for byte,
    on any engine and number of actors, and after a resume.

    Args:
        spec: A TOML file, the name of a preset, or a dict with the same tables. By default it is the `paper` preset,
            or with `resume` the folder's own spec.
        out: The result folder, which must not hold results already. By default it is the first of `results`,
            `results-2`, ... that does not exist, or with `resume` the latest unfinished one of those.
        overrides: Values for dotted keys, such as `{"campaign.budget": 7200}`. They win over the spec, its grid and
            its scenarios.
        algorithms: Replaces the spec's list. An entry is a recipe such as `"skt1+pst"`, a class of your own, or a tuple
            of parts such as `("skt1", MyBids)`. The first is the baseline.
        market: A class of your own, in place of the spec's market. It is built for each campaign as
            `Class(campaign, rng, **settings)`, and answers `deliver(hour, budgets, bids)`.
        engine: `"ray"` runs on worker actors. If the program has started Ray, that one is used and left running.
            `"inline"` runs in this process, which is quicker for a small sweep.
        actors: The number of worker actors on Ray. By default there is one for each CPU.
        address: The `HOST:PORT` of a running Ray cluster to join, or `"auto"`. By default it is the environment's
            `RAY_ADDRESS`. Without either, a Ray is started on this machine for the sweep.
        resume: Go on with the sweep that was begun in `out`, from its checkpoints.
        progress: Called often, with the fraction of the work that is done and a few words on the current activity.

    Returns:
        The result folder's tables.

    Raises:
        InputError: If the spec or an argument is invalid, or the folder or the cluster cannot be used. The spec is
            checked before any work starts, and all its errors are listed.
        RunError: If the work fails, as when an algorithm raises or the disk is full. The folder can then be resumed.

    Examples:
        >>> import tempfile
        >>> import skott_ray as sr
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     results = sr.run_sweep(
        ...         "paper",
        ...         folder,
        ...         overrides={"repetitions": 3, "campaign.hours": 120, "campaign.budget": 2400},
        ...         algorithms=["vnl", "skott"],
        ...         engine="inline",
        ...     )
        ...     clicks = results.summary.set_index("algorithm")["clicks"]
        >>> clicks.idxmax()
        'skott'
    """
    started = time.monotonic()
    folder = None
    if out is not None:
        folder = local_folder(out)
    elif resume:
        folder = output.find_latest_unfinished()
    overrides = {**(overrides or {})}
    if algorithms is not None:
        overrides["algorithms"] = algorithms
    if market is not None:
        overrides["market.model"] = market
    actors = plain(actors)

    errors = _check_options(engine, actors, address)
    try:
        valid_spec = _load_spec(spec, overrides, folder if resume else None)
    except InputError as error:
        errors += error.faults
    if errors:
        raise InputError(*errors)
    for message in valid_spec.warnings:
        warnings.warn(message, SpecWarning, stacklevel=2)
    run = _choose_engine(engine, valid_spec.sweep, actors, address)

    with output.claim_folder(folder, valid_spec, resume=resume) as folder:
        output.log_location_in_ray_job(folder)
        if not read_manifest(folder)["complete"]:
            checkpoints = Checkpoints(folder / output.CHECKPOINTS)
            try:
                execution = _write_tables(folder, valid_spec.sweep, checkpoints, run, progress)
                write_page(Results(folder))
                output.mark_complete(folder, execution | {"seconds": round(time.monotonic() - started, 3)})
            except BaseException:
                with suppress(OSError):
                    checkpoints.flush()
                raise
    return Results(folder)


def _check_options(engine: str, actors: int | None, address: str | None) -> list[str]:
    """Return an error message for each problem with the choice of engine."""
    errors = []
    if engine not in ("ray", "inline"):
        errors.append(f"there is no engine {engine!r}; {suggestion(str(engine), ['ray', 'inline'])}")
    if actors is not None and (type(actors) is not int or actors < 1):
        errors.append(f"--actors must be a whole number, at least 1 (got {actors!r})")
    if engine == "ray" and address and is_user_ray_running():
        errors.append("address: this program has started Ray already, and the sweep uses that one; leave it out")
    if engine == "ray" and not find_spec("ray"):
        errors.append("Ray is not installed, and has no release for Intel Macs; install it, or use --engine inline")
    if engine == "inline" and address:
        errors.append("--address needs Ray; leave out --engine inline")
    return errors


def _load_spec(source: Any, overrides: Mapping[str, Any], resumed_folder: Path | None) -> Spec:
    """Read the `spec` argument of `run_sweep`, apply the overrides, and validate it."""
    copies = None
    if source is None and resumed_folder is not None:
        tables, copies = output.read_stored_spec(resumed_folder)
        folder = resumed_folder
    elif isinstance(source, Mapping):
        tables = dict(source)
        folder = Path.cwd()
    else:
        tables, folder = read_spec("paper" if source is None else os.fspath(source))
    return check_spec(with_overrides(tables, overrides), folder, copies)


def _choose_engine(engine: str, sweep: Sweep, actors: int | None, address: str | None) -> _Engine:
    if engine == "inline":
        return run_inline
    if not is_user_ray_running():
        address = address or os.environ.get("RAY_ADDRESS")
        if not address and (cluster := find_cluster_on_this_node()):
            logging.getLogger("skott_ray").warning(
                "This node is in the Ray cluster at %s, but the sweep runs on this node alone. To use the cluster, "
                "give --address auto; to go on without this message, --address local.",
                cluster,
            )
        if address == "local":  # Ray's word for starting a new one
            address = None
        if actors and not address:
            _check_actors_fit(sweep, actors)
    return partial(_run_on_ray, actors=actors, address=address)


def _check_actors_fit(sweep: Sweep, actors: int) -> None:
    """Raise `InputError` if the actors would not fit in this machine's memory. There is at most one for each row."""
    max_actors = memory_bytes() // ACTOR_BYTES
    rows = sum(block.whole.rows for block in iter_blocks(sweep))
    if min(actors, rows) > max_actors:
        raise InputError(
            f"--actors {actors} would not fit in the memory that this process may use, at {ACTOR_BYTES >> 20} MB each; "
            f"use at most {max_actors}, or a cluster"
        )


def _write_tables(
    folder: Path, sweep: Sweep, checkpoints: Checkpoints, run: _Engine, progress: Progress | None
) -> dict[str, Any]:
    """Run the work that the checkpoints lack, and write all tables. Returns the manifest's `execution`."""
    draft = checkpoints.folder / _EPOCHS_DRAFT if has_row_groups(sweep) else None
    with ResultWriter(folder, build_layout(sweep), draft) as writer:
        return run(Scheduler(sweep, checkpoints, writer, progress))


def _run_on_ray(scheduler: Scheduler, actors: int | None, address: str | None) -> dict[str, Any]:
    started = time.monotonic()
    scheduler.activity = "starting Ray"
    scheduler.tick()
    local_actors = max(1, min(actors or default_actors(), scheduler.rows_to_run))
    with ray_session(address, local_actors, scheduler.sweep.log_bytes) as is_embedded:
        # This imports Ray, which is slow and may not be installed.
        from skott_ray.simulator.sweep.engines.ray_engine import RayEngine

        if is_embedded and local_actors > usable_cpus():
            compile_kernels(scheduler.sweep)  # or the actors would all compile at once, on too few CPUs
        engine = RayEngine(scheduler, local_actors if is_embedded else actors, is_embedded=is_embedded)
        try:
            engine.start()
            ready = time.monotonic()
            engine.run()
            stopping = time.monotonic()
        finally:
            engine.close()
    return {
        "engine": "ray",
        "actors": engine.peak_workers,
        "nodes": len(engine.nodes_used),
        "ray_start_seconds": round(ready - started, 3),
        "ray_stop_seconds": round(time.monotonic() - stopping, 3),
    }
