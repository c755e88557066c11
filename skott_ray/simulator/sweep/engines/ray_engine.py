"""The engine on Ray: worker actors, a coordinator actor, and a driver that replaces whichever of them dies.

The driver creates every actor, since an actor dies with its creator. It uses neither Ray's restarts nor its retries,
since a restarted actor has lost its state and a retried call may run twice. Lost work is handed out again, from its
last checkpoint.
"""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayActorError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from skott_ray.errors import RunError, counted
from skott_ray.simulator.sweep.engines import worker
from skott_ray.simulator.sweep.engines.cluster import (
    MAX_CRASHES,
    ActorWait,
    FailureLog,
    NodeMonitor,
    count_free_places,
    living_nodes,
)
from skott_ray.simulator.sweep.engines.coordinator import Coordinator
from skott_ray.simulator.sweep.engines.printing import PrintBuffer, show_printed
from skott_ray.simulator.sweep.engines.resources import Resources
from skott_ray.simulator.sweep.engines.scheduler import BlockFailedError, Scheduler
from skott_ray.simulator.sweep.engines.worker import Job, Status, Worker
from skott_ray.simulator.sweep.spec.schema import Sweep
from skott_ray.simulator.sweep.work import Piece, Shard
from skott_ray.support.kernels.compiling import announce_compiling, on_first_compile

_MAX_MERGES = 4  # at a time, which bounds the memory of the coordinator and the driver
_STARTUP_SECONDS = 20.0  # how long the first jobs wait for a cluster's workers to start
_POLL_SECONDS = 0.2
_LAST_MERGE_SECONDS = 10.0
_NODE_CHECK_SECONDS = 2.0
_IDLE_SECONDS = 2.0  # about what it costs to start an actor again


@dataclass(eq=False)
class _WorkerHandle:
    """The driver's view of one worker actor.

    Attributes:
        actor: Ray's handle.
        node: The id of its node, or None until it has started.
        jobs: The jobs that it has been sent and has not answered, oldest first.
        last_active: When it was created or last answered.
    """

    actor: Any
    node: str | None = None
    jobs: deque[Job] = field(default_factory=deque)
    last_active: float = field(default_factory=time.monotonic)


class _FinishedShards(NamedTuple):
    """Shards whose results stay on a worker's node until the coordinator fetches them."""

    shards: list[Shard]
    node: str | None


class _NodeReporter:
    def node_id(self) -> str:
        return ray.get_runtime_context().get_node_id()


class WorkerActor(Worker, _NodeReporter):
    """A worker that can say where it runs, and passes on what is printed."""

    def __init__(self, sweep: Sweep, slice_seconds: float) -> None:
        super().__init__(sweep, slice_seconds)
        # The same two for every job, since a logging handler keeps the stream that it first found.
        self._output = PrintBuffer()
        self._errors = PrintBuffer()

    def run_for(self, coordinator: Any, job: Job) -> tuple[tuple[Status, str, str], list[Piece]]:
        """Run a job, and tell the coordinator at once if that takes compiling. The status comes with its printing."""
        with (
            on_first_compile(lambda: coordinator.note_compiling.remote()),
            redirect_stdout(self._output),
            redirect_stderr(self._errors),
        ):
            status, pieces = self.run(job)
        return (status, self._output.take(), self._errors.take()), pieces


class CoordinatorActor(Coordinator, _NodeReporter):
    """A coordinator that can say where it runs, and whether any worker has had to compile."""

    _has_compiled = False

    def note_compiling(self) -> None:
        self._has_compiled = True

    def has_compiled(self) -> bool:
        return self._has_compiled


_ACTOR_OPTIONS: Any = {"enable_task_events": False}  # telling Ray's dashboard of each call costs the head time
_RemoteWorker: Any = ray.remote(**_ACTOR_OPTIONS)(WorkerActor)
_RemoteCoordinator: Any = ray.remote(**_ACTOR_OPTIONS)(CoordinatorActor)


def _is_preemption(error: Exception) -> bool:
    return isinstance(error, RayActorError) and error.preempted


def _on_compiling_answered(call: ray.ObjectRef) -> None:
    with suppress(RayError):  # a coordinator that died is replaced at its next merge
        if ray.get(call):
            announce_compiling()


class RayEngine:
    """Runs a scheduler's work on actors. Call `start`, then `run`, and in any case `close`.

    It is an event loop in one thread. Each remote call is stored with a handler, named `_on_...`, that `_poll` runs
    when the call is answered or fails.

    Args:
        scheduler: The work.
        actors: How many workers to run. With None, it uses every CPU of the cluster, and asks for more while there is
            work for them.
        resources: What each worker needs.
        is_embedded: Whether Ray was started for this sweep, so that there are no other nodes to watch.

    Attributes:
        nodes_used: The nodes on which a worker has started.
        peak_workers: The most workers that were running at once.
    """

    def __init__(self, scheduler: Scheduler, actors: int | None, resources: Resources, *, is_embedded: bool) -> None:
        self.scheduler = scheduler
        self.actors = actors
        self.resources = resources
        self.nodes_used: set[str] = set()
        self.peak_workers = 0
        self._cluster = None if is_embedded else NodeMonitor(resources)
        self._nodes_checked_at = 0.0
        self._sweep = ray.put(scheduler.sweep)
        self._workers: list[_WorkerHandle] = []
        self._coordinator: Any = None
        self._coordinator_node: Any = None  # a call whose answer is needed only if the coordinator dies
        self._handlers: dict[ray.ObjectRef, Callable[[ray.ObjectRef], None]] = {}  # by unanswered call
        self._merge_queue: deque[tuple[_FinishedShards, ray.ObjectRef]] = deque()  # with a reference to their pieces
        self._merging: dict[ray.ObjectRef, _FinishedShards] = {}  # by the coordinator's unanswered call
        self._failures = FailureLog()
        self._failed_starts: Counter[str] = Counter()  # in a row, by role
        self._actor_wait = ActorWait(resources)

    def start(self) -> None:
        """Start the actors, and wait for the workers that have a CPU, so that the first jobs spread over them all."""
        self._check_nodes(wait=True)
        self._start_coordinator()
        free_places = count_free_places(self.resources) if self._cluster else math.inf
        self._scale_workers()
        deadline = time.monotonic() + (_STARTUP_SECONDS if self._cluster else math.inf)
        while len(self._started_workers()) < min(free_places, len(self._workers)) and time.monotonic() < deadline:
            self._poll()
            self._scale_workers()

    def run(self) -> None:
        """Run until every block is written."""
        while not self.scheduler.is_finished:
            self._dispatch_merges()
            self._dispatch_jobs()
            try:
                self._poll()
            except BlockFailedError:
                self._finish_merges()
                raise
            if time.monotonic() - self._nodes_checked_at > _NODE_CHECK_SECONDS:
                self._check_nodes(wait=False)
                self._handlers[self._coordinator.has_compiled.remote()] = _on_compiling_answered
            self._scale_workers()

    def close(self) -> None:
        """Kill all actors."""
        if self._coordinator:
            ray.kill(self._coordinator)
        for handle in self._workers:
            ray.kill(handle.actor)

    def _check_nodes(self, *, wait: bool) -> None:
        self._nodes_checked_at = time.monotonic()
        if self._cluster:
            self._cluster.check(wait=wait)

    def _poll(self) -> None:
        """Report progress, wait briefly for answers, and run the handlers of those that have come."""
        self._update_activity()
        self.scheduler.tick()
        calls = list(self._handlers)
        # A worker's checkpoint can be large, so an answer is fetched only when its handler runs.
        answered, _ = ray.wait(calls, timeout=_POLL_SECONDS, fetch_local=False)
        if answered:
            answered, _ = ray.wait(calls, num_returns=len(calls), timeout=0, fetch_local=False)
        for call in answered:
            handler = self._handlers.pop(call, None)  # an earlier handler may have dropped it
            if handler:
                handler(call)

    def _update_activity(self) -> None:
        started = self._started_workers()
        if started or not self._workers:
            self.scheduler.activity = counted(len(started), "actor")
            self._actor_wait = ActorWait(self.resources)
        elif self._cluster:
            self.scheduler.activity = self._actor_wait.check()
        else:
            self.scheduler.activity = "waiting for actors"

    def _started_workers(self) -> list[_WorkerHandle]:
        return [handle for handle in self._workers if handle.node]

    def _wanted_workers(self) -> int:
        """Return how many workers there should be now, counting those that wait for a CPU."""
        busy = sum(bool(handle.jobs) for handle in self._workers)
        if self.actors or not self._cluster:
            wanted = self.actors or 1
        else:
            # An actor that waits for a CPU is demand that the autoscaler sees, and it starts on the node that joins.
            places = self._cluster.places
            demand = min(2 * places + 2, busy + self.scheduler.jobs_left())
            wanted = max(places, demand, 1)
        return min(wanted, busy + self.scheduler.unassigned_rows)

    def _scale_workers(self) -> None:
        """Create or kill workers, toward the number that is wanted. A busy one is never killed."""
        wanted = self._wanted_workers()
        for _ in range(wanted - len(self._workers)):
            self._create_worker()
        # An idle actor holds its CPU, and keeps the autoscaler from giving its node back.
        idle_since = time.monotonic() - _IDLE_SECONDS
        pending = [handle for handle in self._workers if not handle.node]
        idle = [handle for handle in self._started_workers() if not handle.jobs and handle.last_active < idle_since]
        surplus = len(self._workers) - wanted
        for handle in (pending + idle)[:surplus]:
            self._kill_worker(handle)

    def _create_worker(self) -> None:
        cpus, gpus = self.resources
        options = _RemoteWorker.options(num_cpus=cpus, num_gpus=gpus, scheduling_strategy="SPREAD")
        handle = _WorkerHandle(options.remote(self._sweep, worker.SLICE_SECONDS))
        self._workers.append(handle)
        self._handlers[handle.actor.node_id.remote()] = partial(self._on_worker_started, handle)

    def _kill_worker(self, handle: _WorkerHandle) -> None:
        self._workers.remove(handle)
        ray.kill(handle.actor)

    def _on_worker_started(self, handle: _WorkerHandle, call: ray.ObjectRef) -> None:
        if handle not in self._workers:
            return
        try:
            node = ray.get(call)
        except RayError as error:
            self._kill_worker(handle)
            self._record_failed_start("worker", error)
            return
        handle.node = node
        self._failed_starts["worker"] = 0
        if node not in self.nodes_used:
            self._check_nodes(wait=True)  # no work goes to a node that has not shown its version
            self.nodes_used.add(node)

    def _record_failed_start(self, role: str, error: Exception) -> None:
        """Raise `RunError` if actors of this role keep dying before they have done anything."""
        self._check_nodes(wait=True)  # a node with another version is the likeliest cause
        if not _is_preemption(error):
            self._failed_starts[role] += 1
        if self._failed_starts[role] > MAX_CRASHES + len(self._workers):
            raise RunError(f"the {role} actor cannot be kept running: {error}")

    def _dispatch_jobs(self) -> None:
        """Give each worker a job, and then a second one while there are plenty."""
        started = self._started_workers()
        self.peak_workers = max(self.peak_workers, len(started))
        self.scheduler.workers = max(len(started), 1)
        if len(self._merge_queue) > _MAX_MERGES + len(started) // 4:
            return  # back-pressure: results come faster than they are written
        for queue_length in (1, 2):
            for handle in started:
                if len(handle.jobs) >= queue_length:
                    continue
                # A second job in the queue hides the round trip, but near the end another worker may need it more.
                if queue_length == 2 and self.scheduler.jobs_left() <= len(self._workers):
                    return
                job = self.scheduler.next_job()
                if job is None:
                    return
                self._send_job(handle, job)

    def _send_job(self, handle: _WorkerHandle, job: Job) -> None:
        # Two results, so that the driver fetches only the status, and the pieces go straight to the coordinator.
        status, pieces = handle.actor.run_for.options(num_returns=2).remote(self._coordinator, job)
        job = job._replace(checkpoints={})  # they are large, and can be loaded again
        handle.jobs.append(job)
        self._handlers[status] = partial(self._on_job_answered, handle, job, pieces)

    def _on_job_answered(self, handle: _WorkerHandle, job: Job, pieces: ray.ObjectRef, call: ray.ObjectRef) -> None:
        if handle not in self._workers:
            return
        try:
            status, *printed = ray.get(call)
        except RayError as error:
            self._kill_worker(handle)
            self.scheduler.requeue([shard for lost in handle.jobs for shard in lost.shards])
            self._record_lost_shards(handle.jobs[0].shards, handle.node, error)  # only the first job was running
            return
        show_printed(*printed)
        handle.jobs.remove(job)
        handle.last_active = time.monotonic()
        if status.finished:
            self._merge_queue.append((_FinishedShards(job.shards[: status.finished], handle.node), pieces))
        continuation = self.scheduler.record_status(job, status)
        if continuation:
            self._failures.reset(continuation.shards[0].name)
            self._send_job(handle, continuation)

    def _record_lost_shards(self, shards: list[Shard], node: str | None, error: Exception) -> None:
        """Count a shard that has been lost too often as failed, so that it is not tried for ever."""
        living = living_nodes()
        for shard in shards:
            self._failures.record(shard.name, None if _is_preemption(error) else node)
            self.scheduler.suspect(shard)
            reason = self._failures.reason_to_give_up(shard.name, living)
            if reason:
                ray_message = " ".join(str(error).split())[:600]
                self.scheduler.record_failure(
                    shard.block, f"{self._describe_shard(shard)}: {reason}. Ray says: {ray_message}"
                )

    def _describe_shard(self, shard: Shard) -> str:
        case = self.scheduler.sweep.cases[shard.block.case]
        return case.describe(shard.block.algorithm, shard.repetitions)

    def _start_coordinator(self) -> None:
        """Start a coordinator beside the driver, and give it the unmerged pieces that the driver has kept."""
        beside_driver = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=True)
        options = _RemoteCoordinator.options(num_cpus=0, scheduling_strategy=beside_driver)
        self._coordinator = options.remote(self._sweep)
        self._coordinator_node = self._coordinator.node_id.remote()
        call = self._coordinator.restore.remote(self.scheduler.unmerged_pieces())
        self._await_merge(call, _FinishedShards([], None))

    def _dispatch_merges(self) -> None:
        while self._merge_queue and len(self._merging) < _MAX_MERGES:
            finished, pieces = self._merge_queue.popleft()
            self._await_merge(self._coordinator.merge.remote(pieces), finished)

    def _finish_merges(self) -> None:
        """Collect the shards that have finished, so that a failure elsewhere does not lose them."""
        with suppress(RayError):
            for call in self._merging:
                self.scheduler.accept(ray.get(call, timeout=_LAST_MERGE_SECONDS))
            for _, pieces in self._merge_queue:
                self.scheduler.accept(ray.get(self._coordinator.merge.remote(pieces), timeout=_LAST_MERGE_SECONDS))

    def _await_merge(self, call: ray.ObjectRef, finished: _FinishedShards) -> None:
        self._merging[call] = finished
        self._handlers[call] = self._on_merged

    def _on_merged(self, call: ray.ObjectRef) -> None:
        try:
            pieces = ray.get(call)
        except RayError as error:
            self._replace_coordinator(self._merging[call], error)
            return
        del self._merging[call]
        self._failed_starts["coordinator"] = 0
        self.scheduler.accept(pieces)

    def _replace_coordinator(self, failed: _FinishedShards, error: RayError) -> None:
        """Start a new coordinator after a merge has failed. Whatever the old one had not handed over is run again."""
        ray.kill(self._coordinator)
        coordinator_died = isinstance(error, RayActorError)  # if not, the node that held the results may have
        if coordinator_died or not failed.shards:
            self._record_failed_start("coordinator", error)
        node = failed.node
        if coordinator_died:
            with suppress(RayError):
                node = ray.get(self._coordinator_node)
        self._record_lost_shards(failed.shards, node, error)
        for call, finished in self._merging.items():
            self._handlers.pop(call, None)
            self.scheduler.requeue(finished.shards)
        self._merging.clear()
        self._start_coordinator()
