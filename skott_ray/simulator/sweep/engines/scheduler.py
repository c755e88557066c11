"""The driver's record of a sweep: what is left to hand out, what has come back, and what is written."""

import math
from collections import deque
from collections.abc import Callable, Iterator

from skott_ray.errors import RunError
from skott_ray.simulator.sweep.checkpoints import PieceKey
from skott_ray.simulator.sweep.engines.worker import Job, Status, fraction_done
from skott_ray.simulator.sweep.ordering import OrderedWriter, block_key
from skott_ray.simulator.sweep.work import (
    MAX_BLOCK_EPOCHS,
    Block,
    Piece,
    Shard,
    block_number,
    remaining_shards,
    split_shard,
)
from skott_ray.support.state import Arrays

# Small shards are sent together, up to this many object-hours, epochs to send back, and shards.
_MAX_JOB_WORK = 32_000_000
_MAX_JOB_EPOCHS = 3 * MAX_BLOCK_EPOCHS
_MAX_JOB_SHARDS = 64
_MIN_JOBS_PER_WORKER = 4  # so that workers finish at nearly the same time

# Called with the fraction of the sweep that is done, and a few words on what it is doing.
Progress = Callable[[float, str], None]


class BlockFailedError(RunError):
    """An algorithm or a market has failed in one block, and the sweep is not to go on without it."""

    def __init__(self, message: str, block: Block | None = None) -> None:
        super().__init__(message)
        self.block = block


class Scheduler:
    """Hands out a sweep's shards as jobs, checkpoints what comes back, and writes the blocks in order.

    An engine takes each job from `next_job`, and reports on it with `record_status`, or with `requeue` if it was lost.
    It passes the coordinator's answers to `accept`, and calls `tick` often. The scheduler starts from whatever
    the checkpoints hold, so a new sweep and a resumed one are the same to it.

    Args:
        output: The sweep's blocks, its checkpoints, and where they are written.
        progress: Called at each tick.
        keep_going: Whether the other work goes on when a block fails.

    Attributes:
        workers: How many workers there are. The engine keeps this current, and work is split to suit it.
        activity: What the engine is doing, for the progress callback.
        rows_to_run: How many rows, which are campaigns or their partitions, this run has to simulate in all.
        unassigned_rows: How many of those no worker has or has finished.
    """

    def __init__(self, output: OrderedWriter, progress: Progress, *, keep_going: bool) -> None:
        self.sweep = output.sweep
        self.checkpoints = output.checkpoints
        self.workers = 1
        self.activity = ""
        self.rows_to_run = 0
        self._output = output
        self._progress = progress
        self._keep_going = keep_going
        self._suspects: set[str] = set()  # shards that were in a job when its actor died
        self._queue: deque[Shard] = deque()  # paused or returned shards, which go out before new ones
        self._unmerged: dict[int, list[Shard]] = {}  # the finished shards of incomplete blocks, by block
        self._total_work = 0.0
        self._merged_work = 0.0  # that of complete blocks, and that which a failure has ruled out
        self._unmerged_work: dict[str, float] = {}  # that done on the other blocks, by shard

        stored = self.checkpoints.keys_by_block()
        for block in self._iter_blocks_to_run():
            self._total_work += block.whole.work
            self._resume_block(block, stored.get(block.number, []))
        self._new_shards = self._iter_new_shards(stored)
        self.unassigned_rows = self.rows_to_run
        self._unassigned_work = self._total_work - self._merged_work - sum(self._unmerged_work.values())
        self._write_ready_blocks()

    def _iter_blocks_to_run(self) -> Iterator[Block]:
        return (block for block in self._output.iter_blocks() if block.repetitions)

    def _resume_block(self, block: Block, stored: list[PieceKey]) -> None:
        """Count what the checkpoints hold of a block, and queue its paused shards."""
        if block_key(block) in self.checkpoints:
            self._merged_work += block.whole.work
            return
        self.rows_to_run += block.whole.rows
        for name in dict.fromkeys(key.shard for key in stored):
            shard = Shard.from_name(name, block)
            if PieceKey("shard", name) in self.checkpoints:
                self._keep_unmerged(shard)
                self.rows_to_run -= shard.rows
            else:
                self._unmerged_work[name] = shard.work * fraction_done(self._load_paused(shard))
                self._queue.append(shard)

    def _iter_new_shards(self, stored: dict[int, list[PieceKey]]) -> Iterator[Shard]:
        """Yield the shards that no run has begun. Each block is split as late as possible, since workers may join."""
        for block in self._iter_blocks_to_run():
            keys = stored.get(block.number, [])
            if any(key.kind == "block" for key in keys):
                continue
            begun = [Shard.from_name(key.shard, block) for key in keys]
            for shard in remaining_shards(block, begun):
                wanted_jobs = _MIN_JOBS_PER_WORKER * self.workers if self.workers > 1 else 1
                fraction = max(shard.rows / self.rows_to_run, shard.work / self._total_work)
                yield from split_shard(shard, math.ceil(wanted_jobs * fraction))

    @property
    def is_finished(self) -> bool:
        """Whether every block has been written."""
        return self._output.next_block is None

    def jobs_left(self) -> int:
        """Return about how many workers the work that is not handed out could keep busy."""
        return min(self.unassigned_rows, math.ceil(self._unassigned_work / _MAX_JOB_WORK))

    def next_job(self) -> Job | None:
        """Return a job to hand out, or None if there is none for now. Jobs get smaller toward the end."""
        max_work = min(_MAX_JOB_WORK, self._unassigned_work / (_MIN_JOBS_PER_WORKER * self.workers))
        shards: list[Shard] = []
        work = 0.0
        epochs = 0.0
        while len(shards) < _MAX_JOB_SHARDS:
            shard = self._next_shard()
            if shard is None:
                break
            work += shard.work
            if shard.block.needs_epochs:
                epochs += shard.rows / shard.block.partitions * shard.block.epochs
            # A suspect runs alone, so that another death is known to be its own.
            if shards and (
                work > max_work or epochs > _MAX_JOB_EPOCHS or {shard.name, shards[0].name} & self._suspects
            ):
                self._queue.appendleft(shard)
                break
            shards.append(shard)
            self._count_as_assigned(shard)
        if not shards:
            return None
        paused = [shard for shard in shards if PieceKey("paused", shard.name) in self.checkpoints]
        return Job(shards, {shard.name: self._load_paused(shard) for shard in paused})

    def _next_shard(self) -> Shard | None:
        while shard := self._queue.popleft() if self._queue else next(self._new_shards, None):
            if not self._output.failures.rules_out(shard.block):
                return shard
            self._count_as_assigned(shard)
            self._unmerged_work.pop(shard.name, None)
            self._merged_work += shard.work
        return None

    def _count_as_assigned(self, shard: Shard) -> None:
        self.unassigned_rows -= shard.rows
        self._unassigned_work -= shard.work

    def _load_paused(self, shard: Shard) -> Arrays:
        return self.checkpoints.load(PieceKey("paused", shard.name))

    def requeue(self, shards: list[Shard]) -> None:
        """Take back shards that were not run, or whose results were lost. They are the next to be handed out."""
        self._queue.extendleft(reversed(shards))
        self.unassigned_rows += sum(shard.rows for shard in shards)
        self._unassigned_work += sum(shard.work for shard in shards)

    def suspect(self, shard: Shard) -> None:
        """Note that a shard may be what killed an actor."""
        self._suspects.add(shard.name)

    def record_failure(self, block: Block, error: str) -> None:
        """Go on without this block's algorithm in its case. Without `keep_going`, raise `BlockFailedError`."""
        if not self._keep_going:
            raise BlockFailedError(error, block)
        failures = self._output.failures
        failures.record(block, error)
        if self._output.earlier and self._output.earlier.would_be_lost(failures.error_of):
            raise RunError(f"{error}\nGoing on would drop results that the folder has, so it is left as it was.")
        self._write_ready_blocks()

    def record_status(self, job: Job, status: Status) -> Job | None:
        """Record how far a worker got with a job.

        Returns the job with which that same worker must go on, if it paused. See also `record_failure`.
        """
        paused = status.paused
        if status.failure:
            self.record_failure(job.shards[status.finished].block, status.failure)
        if paused is None or self._output.failures.rules_out(paused.shard.block):
            self.requeue(job.shards[status.finished :])
            return None
        self.requeue(job.shards[status.finished + 1 :])
        self.checkpoints.add(paused)
        self._unmerged_work[paused.shard.name] = paused.shard.work * fraction_done(paused.arrays)
        return Job([paused.shard], {})

    def accept(self, pieces: list[Piece]) -> None:
        """Keep what the coordinator returned, and write the blocks whose turn has come."""
        for piece in pieces:
            self.checkpoints.add(piece)
            if piece.kind == "shard":
                self._keep_unmerged(piece.shard)
            else:
                self._mark_merged(piece.shard.block)
        self._write_ready_blocks()

    def _keep_unmerged(self, shard: Shard) -> None:
        self._unmerged.setdefault(shard.block.number, []).append(shard)
        self._unmerged_work[shard.name] = shard.work

    def _mark_merged(self, block: Block) -> None:
        """Count a block as complete, and drop the shards that it was merged from."""
        for shard in self._unmerged.pop(block.number, []):
            self.checkpoints.discard(PieceKey("shard", shard.name))
        self._unmerged_work = {
            name: work for name, work in self._unmerged_work.items() if block_number(name) != block.number
        }
        self._merged_work += block.whole.work

    def unmerged_pieces(self) -> list[Piece]:
        """Return the finished shards of incomplete blocks, which a new coordinator must be given."""
        shards = [shard for shards in self._unmerged.values() for shard in shards]
        return [Piece("shard", shard, self.checkpoints.load(PieceKey("shard", shard.name))) for shard in shards]

    def _write_ready_blocks(self) -> None:
        """Write blocks in order, up to the first that has not arrived."""
        if not self._output.write_ready():
            self._redo_blocks(set(self.checkpoints.drop_unverified()))

    def _redo_blocks(self, keys: set[PieceKey]) -> None:
        """Queue again the blocks whose rows, which an earlier run wrote, are lost."""
        lost = [block.whole for block in self._iter_blocks_to_run() if block_key(block) in keys]
        self._merged_work -= sum(whole.work for whole in lost)
        self.rows_to_run += sum(whole.rows for whole in lost)
        self.requeue([shard for whole in lost for shard in split_shard(whole, 1)])

    def tick(self) -> None:
        """Save the pieces that have waited long enough, and report progress."""
        if not self.is_finished:
            self.checkpoints.flush_if_due()
        work_done = self._merged_work + sum(self._unmerged_work.values())
        self._progress(work_done / self._total_work if self._total_work else 1.0, self.activity)
