"""A worker simulates shards. It is the same object inline and as a Ray actor."""

import time
import traceback
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.packing import AlgorithmError
from skott_ray.simulator.loop.environment import CeilingSolver
from skott_ray.simulator.loop.factory import build_ceiling, build_simulation, has_memory
from skott_ray.simulator.loop.loop import Simulation
from skott_ray.simulator.loop.measures import FOLLOWED_OBJECTS
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.results import aggregation
from skott_ray.simulator.sweep.spec.schema import Case, Sweep
from skott_ray.simulator.sweep.work import MAX_BLOCK_EPOCHS, Piece, Reducer, Shard
from skott_ray.support.kernels.randomness import repetition_keys
from skott_ray.support.state import Arrays, nest, part_of

# A job that runs longer than this pauses, so that its state can be saved.
SLICE_SECONDS = 8.0
# Rows times media objects that step together: enough to hide Python's overhead, few enough to stay in the cache.
_BATCH_CELLS = 12_000
# A day-parted batch takes only a step a day, so setting it up weighs more than the cache does.
_DAY_PARTED_BATCH_CELLS = 64_000
# Among competitors, each cell keeps 32 kB for the best fixed reply.
_CONTESTED_BATCH_CELLS = 500


class Job(NamedTuple):
    """What a worker is asked to run in one call.

    Attributes:
        shards: The shards, in the order in which to run them.
        checkpoints: The saved state of those that were paused, by name, unless this worker still holds it.
    """

    shards: list[Shard]
    checkpoints: dict[str, Arrays]


class Status(NamedTuple):
    """How far a job got. The shards after the finished ones and the paused one were not begun.

    Attributes:
        finished: How many of the job's shards are finished.
        paused: The state of the next one, if time ran out in the middle of it.
        failure: The error message, if the next one raised.
    """

    finished: int
    paused: Piece | None = None
    failure: str | None = None


class Worker:
    """Runs jobs, and holds the algorithm's and the market's state of a paused shard between calls.

    Args:
        sweep: The sweep that the jobs belong to.
        slice_seconds: How long a job may run before it pauses.
    """

    def __init__(self, sweep: Sweep, slice_seconds: float) -> None:
        self.sweep = sweep
        self.slice_seconds = slice_seconds
        # Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise every step's arrays go
        # back to the system and are faulted in again, which can double the time.
        np.empty(30 << 20, np.uint8)
        self._reducer = Reducer(sweep)
        self._paused: dict[str, _ShardRun] = {}
        # Those of the last shard, which the next one usually shares.
        self._model: MarketModel | None = None
        self._ceiling: tuple[MarketModel, CeilingSolver] | None = None

    def run(self, job: Job) -> tuple[Status, list[Piece]]:
        """Run a job until it ends, fails or must pause. Returns its status, and a piece for each finished shard."""
        deadline = time.monotonic() + self.slice_seconds
        pieces: list[Piece] = []
        for shard in job.shards:
            checkpoint = job.checkpoints.get(shard.name)
            run = self._paused.pop(shard.name, None)
            if run is None or checkpoint:
                run = _ShardRun(self.sweep, shard, self._model_for(shard))
            try:
                if checkpoint:
                    run.restore(checkpoint)
                is_finished = run.advance(deadline, self._ceiling_for(shard, run.model))
                if not is_finished:
                    self._paused[shard.name] = run
                    return Status(len(pieces), paused=Piece("paused", shard, run.save())), pieces
            except AlgorithmError as error:
                return Status(len(pieces), failure=f"{run.describe_batch(error.row)}: {error}"), pieces
            except Exception as error:
                if isinstance(error.__cause__, KeyboardInterrupt):  # how Numba passes on a Ctrl-C in a kernel
                    raise error.__cause__ from None
                return Status(len(pieces), failure=f"{run.describe_batch()}: {traceback.format_exc()}"), pieces
            pieces.append(self._build_piece(shard, aggregation.concatenate(run.finished_batches)))
            if time.monotonic() > deadline:
                break
        return Status(len(pieces)), pieces

    def _build_piece(self, shard: Shard, arrays: Arrays) -> Piece:
        """Wrap a finished shard's results. A whole block is reduced here, which spares the coordinator that work."""
        if shard == shard.block.whole:
            return Piece("reduced", shard, self._reducer.reduce(shard.block, arrays))
        return Piece("shard", shard, arrays)

    def _model_for(self, shard: Shard) -> MarketModel:
        case = self.sweep.cases[shard.block.case]
        model = self._model
        if not (
            model and model.campaign is case.campaign and model.settings is case.market and model.data is case.data
        ):
            model = self._model = MarketModel(case.campaign, case.market, case.data)
        return model

    def _ceiling_for(self, shard: Shard, model: MarketModel) -> CeilingSolver | None:
        """Return what computes the shard's ceilings, or None if another shard or the market itself computes them.

        A repetition's ceiling is the same for all algorithms, so it comes with the first one's first partition.
        """
        case = self.sweep.cases[shard.block.case]
        if shard.block.algorithm > 0 or shard.partitions.start > 0 or has_memory(case.data, case.competitors):
            return None
        if not self._ceiling or self._ceiling[0] is not model:
            self._ceiling = (model, build_ceiling(model))
        _, ceiling = self._ceiling
        return ceiling


class _ShardRun:
    """A shard in progress. Its repetitions are simulated one batch after another.

    Attributes:
        remaining: The repetitions that are not finished, the current batch included.
        finished_batches: The results of the others.
        simulation: The current batch, or None between two batches.
    """

    def __init__(self, sweep: Sweep, shard: Shard, model: MarketModel) -> None:
        self.shard = shard
        self.model = model
        self.case = sweep.cases[shard.block.case]
        self.batch_size = _choose_batch_size(shard, self.case)
        self.remaining = shard.repetitions
        self.finished_batches: list[Arrays] = []
        self.simulation: Simulation | None = None

    @property
    def _batch(self) -> range:
        """The repetitions of the current batch."""
        return self.remaining[: self.batch_size]

    def advance(self, deadline: float, ceiling: CeilingSolver | None) -> bool:
        """Run to the end, or to the first step that ends past the deadline. Returns whether the shard is finished."""
        while self.remaining:
            if self.simulation is None:
                self.simulation = self._start_batch()
            simulation = self.simulation
            while not simulation.is_finished:
                simulation.advance()
                if time.monotonic() > deadline and not simulation.is_finished:
                    return False
            self.finished_batches.append(self._collect_batch(simulation, ceiling))
            self.remaining = self.remaining[self.batch_size :]
            self.simulation = None
            if self.remaining and time.monotonic() > deadline:
                return False
        return True

    def _start_batch(self) -> Simulation:
        block = self.shard.block
        followed_objects = 0
        if block.has_curves and self._batch.start == 0:
            followed_objects = min(FOLLOWED_OBJECTS, self.case.campaign.size)
        _, algorithm = self.case.algorithms[block.algorithm]
        partitions = self.shard.partitions
        return build_simulation(
            algorithm, self.model, self.case.seed, self._batch, partitions, followed_objects, self.case.competitors
        )

    def _collect_batch(self, simulation: Simulation, ceiling: CeilingSolver | None) -> Arrays:
        """Return a finished batch's aggregate, or its trace if it is only some partitions, with its ceilings."""
        arrays = simulation.recorder.save() | simulation.metrics()
        if self.shard.holds_whole_campaigns:
            arrays = self.shard.block.aggregate([arrays], self.model.campaign.epoch_hours)
        if ceiling:
            arrays["ceiling"] = ceiling.of(repetition_keys(self.case.seed, np.array(self._batch)))
        else:
            arrays["ceiling"] = np.zeros(0)
        return arrays | simulation.environment.summarize()

    def describe_batch(self, row: int | None = None) -> str:
        """Name the current batch's campaigns, or the one that a row belongs to, for an error message."""
        repetitions = self._batch
        if row is not None:
            index = row // len(self.shard.partitions)
            repetitions = repetitions[index : index + 1]
        return self.case.describe(self.shard.block.algorithm, repetitions)

    def save(self) -> Arrays:
        """Return the whole state, for a checkpoint. The keys are part of the stored format."""
        simulation = self.simulation
        repetitions_left: float = len(self.remaining)
        if simulation:
            repetitions_left -= len(self._batch) * simulation.step / simulation.steps
        own = {
            "next": np.array(self.remaining.start),
            "batch": np.array(self.batch_size),
            "part_done": np.array(1 - repetitions_left / len(self.shard.repetitions)),
        }
        done = aggregation.concatenate(self.finished_batches) if self.finished_batches else {}
        return nest(own=own, done=done, simulation=simulation.save() if simulation else {})

    def restore(self, saved: Arrays) -> None:
        """Go on from what `save` returned."""
        self.remaining = range(int(saved["own.next"]), self.remaining.stop)
        self.batch_size = int(saved["own.batch"])
        done = part_of(saved, "done")
        if done:
            self.finished_batches = [done]
        simulation_state = part_of(saved, "simulation")
        if simulation_state:
            self.simulation = self._start_batch()
            self.simulation.restore(simulation_state)


def fraction_done(paused_state: Arrays) -> float:
    """Return how much of a paused shard's work is done, from 0 to 1."""
    return float(paused_state["own.part_done"])


def _choose_batch_size(shard: Shard, case: Case) -> int:
    """Return how many of a shard's repetitions to simulate together."""
    block = shard.block
    max_cells = _DAY_PARTED_BATCH_CELLS if block.partitions > 1 else _BATCH_CELLS
    if case.competitors:
        max_cells = _CONTESTED_BATCH_CELLS
    cells_per_repetition = len(shard.partitions) * case.campaign.size
    epochs_per_repetition = len(shard.partitions) * block.epochs / block.partitions
    return max(1, int(min(max_cells / cells_per_repetition, MAX_BLOCK_EPOCHS / epochs_per_repetition)))


def compile_kernels(sweep: Sweep) -> None:
    """Take one step of the first case's built-in algorithms, so that workers find their kernels in the cache."""
    case = sweep.cases[0]
    model = MarketModel(case.campaign, case.market, case.data)
    if case.data.market_class:  # a user's code runs only on the workers, which report its errors
        return
    competitors = [competitor for competitor in case.competitors if competitor.algorithm.is_built_in]
    for _, algorithm in case.algorithms:
        if algorithm.is_built_in:
            build_simulation(algorithm, model, case.seed, range(1), range(1), competitors=competitors).advance()
