"""The engine without Ray: one worker and the coordinator, in this process."""

from typing import Any

from skott_ray.simulator.sweep.engines import worker
from skott_ray.simulator.sweep.engines.coordinator import Coordinator
from skott_ray.simulator.sweep.engines.scheduler import Scheduler


def run_inline(scheduler: Scheduler) -> dict[str, Any]:
    """Run all of the scheduler's work, and return the manifest's `execution`."""
    only_worker = worker.Worker(scheduler.sweep, worker.SLICE_SECONDS)
    coordinator = Coordinator(scheduler.sweep)
    scheduler.activity = "inline"
    scheduler.accept(coordinator.restore(scheduler.unmerged_pieces()))
    scheduler.tick()
    job = scheduler.next_job()
    while job:
        status, pieces = only_worker.run(job)
        scheduler.accept(coordinator.merge(pieces))
        continuation = scheduler.record_status(job, status)
        scheduler.tick()
        job = continuation or scheduler.next_job()
    return {"engine": "inline"}
