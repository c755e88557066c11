"""Running a sweep, from its spec to its result folder."""

import logging
import os
import time
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.results.failures import FailureWarning, describe_failures
from skott_ray.simulator.results.folder import EXTENSION, MANIFEST, Results
from skott_ray.simulator.sweep import output
from skott_ray.simulator.sweep.destination import Destination, open_destination
from skott_ray.simulator.sweep.engines.inline import run_inline
from skott_ray.simulator.sweep.engines.machine import ACTOR_BYTES, default_actors, memory_bytes, usable_cpus
from skott_ray.simulator.sweep.engines.ray_session import find_cluster_on_this_node, is_user_ray_running, ray_session
from skott_ray.simulator.sweep.engines.resources import Resources
from skott_ray.simulator.sweep.engines.scheduler import Progress, Scheduler
from skott_ray.simulator.sweep.engines.worker import compile_kernels
from skott_ray.simulator.sweep.finishing import Engine, finish_folder
from skott_ray.simulator.sweep.provenance import read_stored_spec
from skott_ray.simulator.sweep.spec.schema import Sweep
from skott_ray.simulator.sweep.spec.tables import read_spec, with_overrides
from skott_ray.simulator.sweep.spec.validation import Spec, SpecWarning, check_spec
from skott_ray.simulator.sweep.work import iter_blocks
from skott_ray.support.settings import plain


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
    cpus_per_actor: int = 1,
    gpus_per_actor: float = 0,
    resume: bool = False,
    extend: bool = False,
    keep_going: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Simulate every algorithm on every repetition of every case, and write the result folder.

    In each repetition, all algorithms meet the same market and the same luck. The tables are the same, byte for byte,
    on any engine and number of actors, and after a resume.

    Args:
        spec: A TOML file, the name of a preset, or a dict with the same tables. By default it is the `paper` preset,
            or with `resume` or `extend` the folder's own spec.
        out: The result folder, which must not hold results already, or an address such as `"s3://bucket/run"`. By
            default it is the first of `results`, `results-2`, ... that does not exist, or with `resume` the latest
            unfinished one of those.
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
        cpus_per_actor: How many CPUs Ray sets aside for each worker actor, for algorithms that use threads.
        gpus_per_actor: How many GPUs it sets aside for each. A fraction lets several actors share one.
        resume: Go on with the sweep that was begun in `out`, from its checkpoints.
        extend: Run only the repetitions, algorithms and grid values that the finished sweep in `out` lacks. The result
            is that of a fresh sweep, and the folder keeps its earlier results until then.
        keep_going: If an algorithm fails in a case, finish the rest. `Results.failures` then says what is missing.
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
    if out is None and resume:
        out = output.find_latest_unfinished()
    overrides = {**(overrides or {})}
    if algorithms is not None:
        overrides["algorithms"] = algorithms
    if market is not None:
        overrides["market.model"] = market
    actors = plain(actors)
    resources = Resources(plain(cpus_per_actor), plain(gpus_per_actor))
    errors = _check_options(engine, actors, address) + resources.list_errors(engine)
    if extend and out is None:
        raise InputError("--extend needs the folder to extend; name it with --out")

    with open_destination(out, may_hold_results=resume or extend) as destination:
        try:
            if spec is None and (resume or extend):
                valid_spec = _load_stored_spec(destination, overrides, resume=resume)
            else:
                valid_spec = _load_spec(spec, overrides, is_extension=extend and not resume)
        except InputError as error:
            errors += error.faults
        if errors:
            raise InputError(*errors)
        for message in valid_spec.warnings:
            warnings.warn(message, SpecWarning, stacklevel=2)
        sweep = valid_spec.sweep
        run = _choose_engine(engine, sweep, actors, address, resources)

        with output.claim_folder(destination, valid_spec, resume=resume, extend=extend) as work:
            for message in work.earlier.warnings if work and work.earlier else []:
                warnings.warn(message, SpecWarning, stacklevel=2)
            if work:
                finish_folder(sweep, work, destination, run, progress, keep_going=keep_going, started=started)
    results = Results(destination.address or Path(destination.name).absolute())
    if (keep_going or resume) and (failures := describe_failures(results.summary)):
        warnings.warn(f"{failures} See Results.failures.", FailureWarning, stacklevel=2)
    return results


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


def _load_spec(source: Any, overrides: Mapping[str, Any], *, is_extension: bool) -> Spec:
    """Read the `spec` argument of `run_sweep`, apply the overrides, and validate it."""
    if isinstance(source, Mapping):
        tables = dict(source)
        folder = Path.cwd()
    else:
        tables, folder = read_spec("paper" if source is None else os.fspath(source))
    return check_spec(with_overrides(tables, overrides), folder, is_extension=is_extension)


def _load_stored_spec(destination: Destination, overrides: Mapping[str, Any], *, resume: bool) -> Spec:
    """Like `_load_spec`, for the spec that a folder was begun with. A resume takes that of an unfinished extension."""
    folder = destination.folder
    if not folder or not (folder / MANIFEST).exists():
        raise InputError(
            f"no sweep was begun in {destination.name}, so there is nothing to {'resume' if resume else 'extend'}; "
            "run it again with its spec"
        )
    if resume and (folder / EXTENSION / MANIFEST).exists():
        folder /= EXTENSION
    tables, copies = read_stored_spec(folder, destination.name)
    return check_spec(with_overrides(tables, overrides), folder, copies, is_extension=not resume)


def _choose_engine(engine: str, sweep: Sweep, actors: int | None, address: str | None, resources: Resources) -> Engine:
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
    return partial(_run_on_ray, actors=actors, address=address, resources=resources)


def _check_actors_fit(sweep: Sweep, actors: int) -> None:
    """Raise `InputError` if the actors would not fit in this machine's memory. There is at most one for each row."""
    max_actors = memory_bytes() // ACTOR_BYTES
    rows = sum(block.whole.rows for block in iter_blocks(sweep))
    if min(actors, rows) > max_actors:
        raise InputError(
            f"--actors {actors} would not fit in the memory that this process may use, at {ACTOR_BYTES >> 20} MB each; "
            f"use at most {max_actors}, or a cluster"
        )


def _run_on_ray(scheduler: Scheduler, actors: int | None, address: str | None, resources: Resources) -> dict[str, Any]:
    started = time.monotonic()
    scheduler.activity = "starting Ray"
    scheduler.tick()
    local_actors = max(1, min(actors or default_actors(resources.cpus), scheduler.rows_to_run))
    with ray_session(address, local_actors * resources.cpus, scheduler.sweep.log_bytes) as is_embedded:
        # This imports Ray, which is slow and may not be installed.
        from skott_ray.simulator.sweep.engines.cluster import fit_to_this_machine
        from skott_ray.simulator.sweep.engines.ray_engine import RayEngine

        if is_embedded and local_actors > usable_cpus():
            compile_kernels(scheduler.sweep)  # or the actors would all compile at once, on too few CPUs
        if is_embedded:
            actors = fit_to_this_machine(resources, local_actors, is_required=actors is not None)
        engine = RayEngine(scheduler, actors, resources, is_embedded=is_embedded)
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
