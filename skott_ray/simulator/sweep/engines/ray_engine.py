"""The engine on Ray: worker actors, a coordinator actor, and a driver that replaces whichever of them dies.

The driver creates every actor, since an actor dies with its creator. It uses neither Ray's restarts nor its retries,
since a restarted actor has lost its state and a retried call may run twice. Lost work is handed out again, from its
last checkpoint.
"""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayActorError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from skott_ray.errors import RunError, counted
from skott_ray.simulator.sweep.engines import worker
from skott_ray.simulator.sweep.engines.coordinator import Coordinator
from skott_ray.simulator.sweep.engines.losses import MOST_CRASHES, Losses
from skott_ray.simulator.sweep.engines.nodes import Nodes, free_cpus, living_nodes
from skott_ray.simulator.sweep.engines.scheduler import Scheduler
from skott_ray.simulator.sweep.engines.waiting import Wait
from skott_ray.simulator.sweep.engines.worker import Job, Worker
from skott_ray.simulator.sweep.work import Shard

_MOST_MERGES = 4  # at a time, which bounds the memory of the coordinator and the driver
_GATHER_SECONDS = 20.0
_NODE_CHECK_SECONDS = 2.0
_IDLE_SECONDS = 2.0  # about what it costs to start an actor again


@dataclass(eq=False)
class _Seat:
    """A worker actor, and the jobs that it has been sent."""

    actor: Any
    node: str | None = None  # known once it has started
    jobs: deque[Job] = field(default_factory=deque)
    busy_at: float = field(default_factory=time.monotonic)


class _Finished(NamedTuple):
    """Shards whose results lie on a node until the coordinator takes them."""

    shards: list[Shard]
    node: str | None


class _Placed:
    def node(self) -> str:
        return ray.get_runtime_context().get_node_id()


class WorkerActor(Worker, _Placed):
    pass


class CoordinatorActor(Coordinator, _Placed):
    pass


_UNREPORTED: Any = {"enable_task_events": False}  # telling Ray's dashboard of each call costs the head time
_Worker: Any = ray.remote(**_UNREPORTED)(WorkerActor)
_Coordinator: Any = ray.remote(**_UNREPORTED)(CoordinatorActor)


def _is_preemption(error: Exception) -> bool:
    return isinstance(error, RayActorError) and error.preempted


class RayEngine:
    def __init__(self, scheduler: Scheduler, actors: int | None, *, is_embedded: bool) -> None:
        """Without a number of actors, it uses every CPU of the cluster, and asks for more while there is work."""
        self.scheduler, self.actors = scheduler, actors
        self.nodes = None if is_embedded else Nodes()
        self.nodes_used: set[str] = set()
        self.most_workers = 0
        self._seats: list[_Seat] = []
        self._calls: dict[ray.ObjectRef, Callable[[ray.ObjectRef], None]] = {}
        self._unmerged: deque[tuple[_Finished, ray.ObjectRef]] = deque()
        self._merging: dict[ray.ObjectRef, _Finished] = {}
        self._losses, self._wait = Losses(), Wait()
        self._failed_starts: Counter[str] = Counter()  # in a row, by role
        self._nodes_checked_at = 0.0
        self._coordinator: Any = None
        self._coordinators_node: Any = None  # its answer, which is needed only if it dies
        self._sweep = ray.put(scheduler.sweep)

    def start(self) -> None:
        """Gather the workers that there is room for, so that the first jobs spread over all of them."""
        self._check_nodes(wait=True)
        self._start_coordinator()
        room = free_cpus() if self.nodes else math.inf
        self._hire()
        deadline = time.monotonic() + (_GATHER_SECONDS if self.nodes else math.inf)
        while len(self._ready()) < min(room, len(self._seats)) and time.monotonic() < deadline:
            self._listen()
            self._hire()

    def run(self) -> None:
        while not self.scheduler.is_finished:
            self._dispatch()
            self._listen()
            if time.monotonic() - self._nodes_checked_at > _NODE_CHECK_SECONDS:
                self._check_nodes(wait=False)
            self._hire()

    def close(self) -> None:
        for actor in filter(None, [self._coordinator, *(seat.actor for seat in self._seats)]):
            ray.kill(actor)

    def _check_nodes(self, *, wait: bool) -> None:
        self._nodes_checked_at = time.monotonic()
        if self.nodes:
            self.nodes.check(wait=wait)

    def _ready(self) -> list[_Seat]:
        return [seat for seat in self._seats if seat.node]

    def _hire(self) -> None:
        """An actor that waits for a CPU is demand that the autoscaler sees, and it starts on the node that joins."""
        busy = sum(bool(seat.jobs) for seat in self._seats)
        if self.actors or not self.nodes:
            wanted = self.actors or 1
        else:
            wanted = max(self.nodes.cpus, min(2 * self.nodes.cpus + 2, busy + self.scheduler.jobs_left()), 1)
        wanted = min(wanted, busy + self.scheduler.unassigned_rows)
        for _ in range(wanted - len(self._seats)):
            actor = _Worker.options(num_cpus=1, scheduling_strategy="SPREAD").remote(self._sweep, worker.SLICE_SECONDS)
            seat = _Seat(actor)
            self._seats.append(seat)
            self._calls[seat.actor.node.remote()] = partial(self._on_start, seat)
        # An idle actor holds its CPU, and keeps the autoscaler from giving its node back.
        long_ago = time.monotonic() - _IDLE_SECONDS
        idle = [seat for seat in self._ready() if not seat.jobs and seat.busy_at < long_ago]
        for seat in ([seat for seat in self._seats if not seat.node] + idle)[: len(self._seats) - wanted]:
            self._dismiss(seat)

    def _dismiss(self, seat: _Seat) -> None:
        self._seats.remove(seat)
        ray.kill(seat.actor)

    def _listen(self) -> None:
        ready = self._ready()
        if self._seats and not ready:
            self.scheduler.activity = self._wait.activity(self.nodes.cpus) if self.nodes else "waiting for actors"
        else:
            self.scheduler.activity, self._wait = counted(len(ready), "actor"), Wait()
        self.scheduler.tick()
        # A worker's checkpoint can be large, so it is fetched only when its turn comes.
        answered, _ = ray.wait(list(self._calls), timeout=0.2, fetch_local=False)
        if answered:
            answered, _ = ray.wait(list(self._calls), num_returns=len(self._calls), timeout=0, fetch_local=False)
        for call in answered:
            if handle := self._calls.pop(call, None):
                handle(call)

    def _on_start(self, seat: _Seat, call: ray.ObjectRef) -> None:
        if seat not in self._seats:
            return
        try:
            seat.node = node = ray.get(call)
        except RayError as error:
            self._dismiss(seat)
            self._on_failed_start("worker", error)
            return
        self._failed_starts["worker"] = 0
        if node not in self.nodes_used:
            self._check_nodes(wait=True)  # no work goes to a node that has not shown its version
            self.nodes_used.add(node)

    def _on_failed_start(self, role: str, error: Exception) -> None:
        self._check_nodes(wait=True)
        self._failed_starts[role] += not _is_preemption(error)
        if self._failed_starts[role] > MOST_CRASHES + len(self._seats):
            raise RunError(f"the {role} actor cannot be kept running: {error}")

    def _dispatch(self) -> None:
        while self._unmerged and len(self._merging) < _MOST_MERGES:
            finished, pieces = self._unmerged.popleft()
            self._ask_coordinator(self._coordinator.merge.remote(pieces), finished)
        ready = self._ready()
        self.most_workers, self.scheduler.workers = max(self.most_workers, len(ready)), max(len(ready), 1)
        if len(self._unmerged) > _MOST_MERGES + len(ready) // 4:
            return  # back-pressure: results come faster than they are written
        # A second job in a worker's queue hides the round trip, but near the end another worker may need it more.
        for depth in (1, 2):
            for seat in ready:
                if len(seat.jobs) < depth and (depth == 1 or self.scheduler.jobs_left() > len(self._seats)):
                    if (job := self.scheduler.next_job()) is None:
                        return
                    self._send(seat, job)

    def _send(self, seat: _Seat, job: Job) -> None:
        status, pieces = seat.actor.work.options(num_returns=2).remote(job)
        seat.jobs.append(job._replace(checkpoints={}))
        self._calls[status] = partial(self._on_work, seat, seat.jobs[-1], pieces)

    def _on_work(self, seat: _Seat, job: Job, pieces: ray.ObjectRef, call: ray.ObjectRef) -> None:
        if seat not in self._seats:
            return
        try:
            status = ray.get(call)
        except RayError as error:
            self._dismiss(seat)
            self.scheduler.hand_back([shard for lost in seat.jobs for shard in lost.shards])
            self._count_loss(seat.jobs[0].shards, seat.node, error)
            return
        seat.jobs.remove(job)
        seat.busy_at = time.monotonic()
        if status.finished:
            self._unmerged.append((_Finished(job.shards[: status.finished], seat.node), pieces))
        if rest := self.scheduler.note(job, status):
            self._losses.forgive(rest.shards[0].name)
            self._send(seat, rest)

    def _count_loss(self, shards: list[Shard], node: str | None, error: Exception) -> None:
        """Work that keeps killing its actor is not tried for ever."""
        living = living_nodes()
        for shard in shards:
            self._losses.note(shard.name, None if _is_preemption(error) else node)
            if verdict := self._losses.verdict(shard.name, living):
                culprits = {
                    self.scheduler.sweep.cases[each.block.case].describe(each.block.algorithm, each.repetitions): None
                    for each in shards[:5]
                }
                raise RunError(f"{'; '.join(culprits)}: {verdict}. Ray says: {' '.join(str(error).split())[:600]}")

    def _start_coordinator(self) -> None:
        beside_driver = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=True)
        self._coordinator = _Coordinator.options(num_cpus=0, scheduling_strategy=beside_driver).remote(self._sweep)
        self._coordinators_node = self._coordinator.node.remote()
        self._ask_coordinator(self._coordinator.recall.remote(self.scheduler.unmerged()), _Finished([], None))

    def _ask_coordinator(self, call: ray.ObjectRef, finished: _Finished) -> None:
        self._merging[call] = finished
        self._calls[call] = self._on_merge

    def _on_merge(self, call: ray.ObjectRef) -> None:
        try:
            pieces = ray.get(call)
        except RayError as error:
            self._replace_coordinator(call, error)
            return
        del self._merging[call]
        self._failed_starts["coordinator"] = 0
        self.scheduler.accept(pieces)

    def _replace_coordinator(self, failed: ray.ObjectRef, error: RayError) -> None:
        """Start over from what the driver has kept. Whatever the old one had not handed over is run again."""
        ray.kill(self._coordinator)
        if isinstance(error, RayActorError) or not self._merging[failed].shards:
            self._on_failed_start("coordinator", error)
        lost, node = self._merging[failed]
        if isinstance(error, RayActorError):  # what died is the coordinator, and not the node that held the results
            with suppress(RayError):
                node = ray.get(self._coordinators_node)
        self._count_loss(lost, node, error)
        for call, (shards, _) in self._merging.items():
            self._calls.pop(call, None)
            self.scheduler.hand_back(shards)
        self._merging.clear()
        self._start_coordinator()
