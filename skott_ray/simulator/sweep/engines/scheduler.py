"""The driver's record of a sweep: what is left to hand out, what has come back, and what is written."""

import math
from collections import deque
from collections.abc import Callable, Iterator

from skott_ray.errors import RunError
from skott_ray.simulator.sweep.checkpoints import Checkpoints
from skott_ray.simulator.sweep.engines.worker import Job, Status
from skott_ray.simulator.sweep.spec.cases import Sweep
from skott_ray.simulator.sweep.work import MOST_BLOCK_EPOCHS, Block, Piece, Shard, blocks, remainder, split
from skott_ray.support.state import Arrays

_JOB_WORK = 32_000_000  # small shards travel together, up to this many object-hours
_JOB_EPOCHS = 3 * MOST_BLOCK_EPOCHS  # and up to this many epochs to send back
_MOST_JOB_SHARDS = 64
_JOBS_PER_WORKER = 4  # at least, so that workers finish at nearly the same time

# Called with the part of the sweep that is done, and a few words on what it is doing.
Progress = Callable[[float, str], None]


class Scheduler:
    def __init__(
        self, sweep: Sweep, checkpoints: Checkpoints, write: Callable[[Block, Arrays], bool], progress: Progress
    ) -> None:
        """`write` returns False if the block's rows, which an earlier run wrote, are lost."""
        self.sweep, self.checkpoints, self._write, self._progress = sweep, checkpoints, write, progress
        self.workers, self.activity = 1, ""
        self._unwritten = blocks(sweep)
        self._next_to_write = next(self._unwritten, None)
        self._unmerged: dict[int, list[Shard]] = {}  # finished shards, by block
        self._done: dict[str, float] = {}  # the work done on shards of blocks that are not merged yet
        self._merged_work = self._total_work = 0.0
        self._queue: deque[Shard] = deque()
        self.rows_left = 0  # campaigns or partitions, when this run began

        stored = checkpoints.contents()
        for block in blocks(sweep):
            self._total_work += block.whole.work
            if ("block", block.whole.name) in checkpoints:
                self._merged_work += block.whole.work
                continue
            begun = {Shard.named(name, block): None for _, name in stored.get(block.number, [])}
            for shard in begun:
                if ("shard", shard.name) in checkpoints:
                    self._keep_unmerged(shard)
                else:
                    self._done[shard.name] = shard.work * float(self._checkpoint(shard)["own.part_done"])
                    self._queue.append(shard)
            self.rows_left += block.whole.rows - sum(shard.rows for shard in self._unmerged.get(block.number, []))
        self._fresh = self._fresh_shards(stored)
        self.unassigned_rows = self.rows_left
        self._unassigned_work = self._total_work - self._merged_work - sum(self._done.values())
        self._write_ready()

    def _fresh_shards(self, stored: dict[int, list[tuple[str, str]]]) -> Iterator[Shard]:
        """Split as late as possible, since workers may join meanwhile."""
        for block in blocks(self.sweep):
            keys = stored.get(block.number, [])
            if all(kind != "block" for kind, _ in keys):
                for shard in remainder(block, [Shard.named(name, block) for _, name in keys]):
                    jobs = _JOBS_PER_WORKER * self.workers if self.workers > 1 else 1
                    part = max(shard.rows / self.rows_left, shard.work / self._total_work)
                    yield from split(shard, math.ceil(jobs * part))

    @property
    def is_finished(self) -> bool:
        return self._next_to_write is None

    def jobs_left(self) -> int:
        """About how many workers the work not yet handed out could keep busy."""
        return min(self.unassigned_rows, math.ceil(self._unassigned_work / _JOB_WORK))

    def next_job(self) -> Job | None:
        goal = min(_JOB_WORK, self._unassigned_work / (_JOBS_PER_WORKER * self.workers))
        shards: list[Shard] = []
        work = epochs = 0.0
        while len(shards) < _MOST_JOB_SHARDS:
            if (shard := self._queue.popleft() if self._queue else next(self._fresh, None)) is None:
                break
            work += shard.work
            epochs += shard.rows / shard.block.partitions * shard.block.epochs * shard.block.needs_epochs
            if shards and (work > goal or epochs > _JOB_EPOCHS):
                self._queue.appendleft(shard)
                break
            shards.append(shard)
            self.unassigned_rows -= shard.rows
            self._unassigned_work -= shard.work
        paused = [shard for shard in shards if ("paused", shard.name) in self.checkpoints]
        return Job(shards, {shard.name: self._checkpoint(shard) for shard in paused}) if shards else None

    def _checkpoint(self, shard: Shard) -> Arrays:
        return self.checkpoints.load(("paused", shard.name))

    def hand_back(self, shards: list[Shard]) -> None:
        """These were not run, or their results were lost."""
        self._queue.extendleft(reversed(shards))
        self.unassigned_rows += sum(shard.rows for shard in shards)
        self._unassigned_work += sum(shard.work for shard in shards)

    def note(self, job: Job, status: Status) -> Job | None:
        """Take a worker's word on a job. Returns the job with which that worker goes on, if it paused."""
        if status.failure:
            raise RunError(status.failure)
        self.hand_back(job.shards[status.finished + bool(status.paused) :])
        if not (paused := status.paused):
            return None
        self.checkpoints.add(paused)
        self._done[paused.shard.name] = paused.shard.work * float(paused.arrays["own.part_done"])
        return Job([paused.shard], {})

    def accept(self, pieces: list[Piece]) -> None:
        """Keep what the coordinator returned, and write the blocks whose turn has come."""
        for piece in pieces:
            self.checkpoints.add(piece)
            if piece.kind == "shard":
                self._keep_unmerged(piece.shard)
                continue
            number = piece.shard.block.number
            for shard in self._unmerged.pop(number, []):
                self.checkpoints.discard(("shard", shard.name))
            self._done = {name: work for name, work in self._done.items() if not name.startswith(f"{number}-")}
            self._merged_work += piece.shard.work
        self._write_ready()

    def _keep_unmerged(self, shard: Shard) -> None:
        self._unmerged.setdefault(shard.block.number, []).append(shard)
        self._done[shard.name] = shard.work

    def unmerged(self) -> list[Piece]:
        """What a new coordinator must be told."""
        shards = [shard for shards in self._unmerged.values() for shard in shards]
        return [Piece("shard", shard, self.checkpoints.load(("shard", shard.name))) for shard in shards]

    def _write_ready(self) -> None:
        while (block := self._next_to_write) and (key := ("block", block.whole.name)) in self.checkpoints:
            if not self._write(block, self.checkpoints.load(key)):
                self._do_again({name for _, name in self.checkpoints.forget_written()})
                return
            self.checkpoints.note_written(key)
            self._next_to_write = next(self._unwritten, None)

    def _do_again(self, names: set[str]) -> None:
        lost = [block.whole for block in blocks(self.sweep) if block.whole.name in names]
        self._merged_work -= sum(whole.work for whole in lost)
        self.rows_left += sum(whole.rows for whole in lost)
        self.hand_back([shard for whole in lost for shard in split(whole, 1)])

    def tick(self) -> None:
        """Call often: saves what has waited long enough, and shows progress."""
        if not self.is_finished:
            self.checkpoints.flush_if_due()
        self._progress((self._merged_work + sum(self._done.values())) / self._total_work, self.activity)
