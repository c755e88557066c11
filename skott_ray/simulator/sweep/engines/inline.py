"""The engine without Ray: one worker and the coordinator, in this process."""

from skott_ray.simulator.sweep.engines import worker
from skott_ray.simulator.sweep.engines.coordinator import Coordinator
from skott_ray.simulator.sweep.engines.scheduler import Scheduler


def run_inline(scheduler: Scheduler) -> None:
    runner, coordinator = worker.Worker(scheduler.sweep, worker.SLICE_SECONDS), Coordinator(scheduler.sweep)
    scheduler.activity = "inline"
    scheduler.accept(coordinator.recall(scheduler.unmerged()))
    scheduler.tick()
    job = None
    while job := job or scheduler.next_job():
        status, pieces = runner.work(job)
        scheduler.accept(coordinator.merge(pieces))
        job = scheduler.note(job, status)
        scheduler.tick()
