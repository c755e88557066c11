"""Running a sweep, from its spec to its result folder."""

import os
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.results.folder import Results, read_manifest
from skott_ray.simulator.results.page import write_page
from skott_ray.simulator.results.writer import ResultWriter
from skott_ray.simulator.sweep import output
from skott_ray.simulator.sweep.checkpoints import Checkpoints
from skott_ray.simulator.sweep.engines.inline import run_inline
from skott_ray.simulator.sweep.engines.machine import ACTOR_BYTES, default_actors, memory_bytes, usable_cpus
from skott_ray.simulator.sweep.engines.ray_session import is_running, ray_session
from skott_ray.simulator.sweep.engines.scheduler import Progress, Scheduler
from skott_ray.simulator.sweep.engines.worker import Worker
from skott_ray.simulator.sweep.places import CHECKPOINTS, latest_unfinished, tell_a_job
from skott_ray.simulator.sweep.reduction import layout_of
from skott_ray.simulator.sweep.spec.checking import Spec, check_spec
from skott_ray.simulator.sweep.spec.spec_text import read_spec, with_overrides
from skott_ray.simulator.sweep.work import Block, blocks, has_row_groups
from skott_ray.support.settings import plain
from skott_ray.support.state import Arrays

_EPOCHS_DRAFT = "epochs.rows"


def run_sweep(
    spec: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    algorithms: Sequence[Any] | None = None,
    engine: Literal["ray", "inline"] = "ray",
    actors: int | None = None,
    address: str | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Run every algorithm on every repetition of every case, and write the result folder.

    `spec` is a TOML file, a preset's name or a dict; by default the `paper` preset, or the folder's own on `resume`.
    `overrides` sets dotted keys. `algorithms` replaces the spec's list, and may hold classes and tuples of parts.
    Without `out`, a new folder is chosen. A Ray that the program has started is used, and left running.
    `progress` is called with the part that is done and a few words.

    Raises `InputError` before any work if the input is bad, and `RunError` if the work fails.
    """
    started = time.monotonic()
    folder = Path(out) if out is not None else latest_unfinished() if resume else None
    overrides = {**(overrides or {}), **({} if algorithms is None else {"algorithms": algorithms})}
    actors = plain(actors)
    faults = _option_faults(engine, actors, address)
    try:
        checked = _check(spec, overrides, folder if resume else None)
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(*faults)
    if engine == "ray" and not is_running():
        address = address or os.environ.get("RAY_ADDRESS")
        address = None if address == "local" else address
        if not address:
            _check_room(checked, actors)

    with output.claim(folder, checked, resume=resume) as folder:
        tell_a_job(folder)
        if not read_manifest(folder)["complete"]:
            checkpoints = Checkpoints(folder / CHECKPOINTS)
            try:
                draft = checkpoints.folder / _EPOCHS_DRAFT if has_row_groups(checked.sweep) else None
                with ResultWriter(folder, layout_of(checked.sweep), draft) as writer:

                    def write(block: Block, arrays: Arrays) -> bool:
                        return writer.add(block.case, block.algorithm, block.repetitions, arrays)

                    scheduler = Scheduler(checked.sweep, checkpoints, write, progress or (lambda part, activity: None))
                    execution = _run_on_ray(scheduler, actors, address) if engine == "ray" else _run_inline(scheduler)
                write_page(Results(folder))
                output.finish(folder, execution | {"seconds": round(time.monotonic() - started, 3)})
            except BaseException:
                with suppress(OSError):
                    checkpoints.flush()
                raise
    return Results(folder)


def _check(source: Any, overrides: Mapping[str, Any], resumed: Path | None) -> Spec:
    if source is None and resumed is not None:
        tables, copies = output.stored_spec(resumed)
        return check_spec(with_overrides(tables, overrides), resumed, copies)
    if isinstance(source, Mapping):
        tables, folder = dict(source), Path.cwd()
    else:
        tables, folder = read_spec("paper" if source is None else os.fspath(source))
    return check_spec(with_overrides(tables, overrides), folder)


def _option_faults(engine: str, actors: int | None, address: str | None) -> list[str]:
    faults = []
    if engine not in ("ray", "inline"):
        faults.append(f"there is no engine {engine!r}; {suggestion(str(engine), ['ray', 'inline'])}")
    if actors is not None and (type(actors) is not int or actors < 1):
        faults.append(f"--actors must be a whole number, at least 1 (got {actors!r})")
    if engine == "ray" and address and is_running():
        faults.append("address: this program has started Ray already, and the sweep uses that one; leave it out")
    if engine == "ray" and not find_spec("ray"):
        faults.append("Ray is not installed, and has no release for Intel Macs; install it, or use --engine inline")
    if engine == "inline" and address:
        faults.append("--address needs Ray; leave out --engine inline")
    return faults


def _check_room(spec: Spec, actors: int | None) -> None:
    room = memory_bytes() // ACTOR_BYTES
    if actors and min(actors, sum(block.whole.rows for block in blocks(spec.sweep))) > room:
        raise InputError(
            f"--actors {actors} would not fit in the memory that this process may use, at {ACTOR_BYTES >> 20} MB each; "
            f"use at most {room}, or a cluster"
        )


def _run_inline(scheduler: Scheduler) -> dict[str, Any]:
    run_inline(scheduler)
    return {"engine": "inline"}


def _run_on_ray(scheduler: Scheduler, actors: int | None, address: str | None) -> dict[str, Any]:
    started = time.monotonic()
    scheduler.activity = "starting Ray"
    scheduler.tick()
    local_actors = max(1, min(actors or default_actors(), scheduler.rows_left))
    with ray_session(address, local_actors) as is_embedded:
        from skott_ray.simulator.sweep.engines.ray_engine import RayEngine

        if is_embedded and local_actors > usable_cpus():
            Worker(scheduler.sweep, 0.0).warm_up()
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
        "actors": engine.most_workers,
        "nodes": len(engine.nodes_used),
        "ray_start_seconds": round(ready - started, 3),
        "ray_stop_seconds": round(time.monotonic() - stopping, 3),
    }
