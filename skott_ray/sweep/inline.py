"""The engine without Ray: one worker and the coordinator, in this process."""

from skott_ray.sweep import worker
from skott_ray.sweep.coordinator import Coordinator
from skott_ray.sweep.ledger import Ledger


def run_inline(ledger: Ledger) -> None:
    runner, coordinator = worker.Worker(ledger.sweep, worker.SLICE_SECONDS), Coordinator(ledger.sweep)
    ledger.activity = "inline"
    ledger.accept(coordinator.recall(ledger.unmerged()))
    ledger.tick()
    job = None
    while job := job or ledger.next_job():
        status, pieces = runner.work(job)
        ledger.accept(coordinator.merge(pieces))
        job = ledger.note(job, status)
        ledger.tick()
