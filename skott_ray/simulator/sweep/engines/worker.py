"""A worker runs shards. It is the same object inline and as a Ray actor."""

import time
import traceback
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.packing import AlgorithmError
from skott_ray.simulator.loop.loop import Simulation
from skott_ray.simulator.loop.measures import FOLLOWED_OBJECTS
from skott_ray.simulator.loop.staging import ceiling_of, simulation_of
from skott_ray.simulator.markets.modelled.ceiling import Ceiling
from skott_ray.simulator.markets.modelled.model import MarketModel
from skott_ray.simulator.results import aggregation
from skott_ray.simulator.sweep.reduction import Reducer
from skott_ray.simulator.sweep.spec.cases import Sweep
from skott_ray.simulator.sweep.work import MOST_BLOCK_EPOCHS, Piece, Shard
from skott_ray.support.kernels.compiling import running
from skott_ray.support.kernels.randomness import repetition_keys
from skott_ray.support.state import Arrays, nest, part_of

# A shard that runs longer pauses, so that its state can be saved.
SLICE_SECONDS = 8.0
# Rows times media objects that step together: enough to hide Python's overhead, few enough to stay in the cache.
_BATCH_CELLS = 12_000
# A day-parted batch takes only a step a day, so setting it up weighs more than the cache does.
_DAY_PARTED_BATCH_CELLS = 64_000


class Job(NamedTuple):
    shards: list[Shard]
    checkpoints: dict[str, Arrays]  # for shards that were paused, unless this worker still holds them


class Status(NamedTuple):
    """How far a job got. Shards after the finished ones and the paused one were not begun."""

    finished: int
    paused: Piece | None = None
    failure: str | None = None


class _ShardRun:
    """A shard's repetitions, simulated one batch after another."""

    def __init__(self, sweep: Sweep, shard: Shard, model: MarketModel) -> None:
        self.shard, self.model, self.case = shard, model, sweep.cases[shard.block.case]
        campaign_rows = len(shard.partitions)
        campaign_epochs = campaign_rows * shard.block.epochs / shard.block.partitions
        cells = _DAY_PARTED_BATCH_CELLS if shard.block.partitions > 1 else _BATCH_CELLS
        most = min(cells / (campaign_rows * model.campaign.size), MOST_BLOCK_EPOCHS / campaign_epochs)
        self.batch_size = max(1, int(most))
        self.to_do = shard.repetitions
        self.done: list[Arrays] = []
        self.simulation: Simulation | None = None

    def _start_batch(self) -> Simulation:
        block, case, batch = self.shard.block, self.case, self.to_do[: self.batch_size]
        followed = min(FOLLOWED_OBJECTS, case.campaign.size) if block.has_curves and batch.start == 0 else 0
        algorithm = case.algorithms[block.algorithm][1]
        return simulation_of(algorithm, self.model, case.seed, batch, self.shard.partitions, followed)

    def advance(self, deadline: float, ceiling: Ceiling | None) -> bool:
        """Run to the end, or a step past the deadline. Returns whether it is finished."""
        while self.to_do:
            self.simulation = simulation = self.simulation or self._start_batch()
            while not simulation.is_finished:
                simulation.advance()
                if time.monotonic() > deadline and not simulation.is_finished:
                    return False
            self.done.append(self._collect(simulation, ceiling))
            self.to_do, self.simulation = self.to_do[self.batch_size :], None
            if self.to_do and time.monotonic() > deadline:
                return False
        return True

    def _collect(self, simulation: Simulation, ceiling: Ceiling | None) -> Arrays:
        block, batch, arrays = self.shard.block, self.to_do[: self.batch_size], simulation.recorder.save()
        if self.shard.holds_whole_campaigns:
            arrays = block.campaigns_of([arrays], self.model.campaign.epoch_hours)
        arrays["ceiling"] = ceiling.of(repetition_keys(self.case.seed, np.array(batch))) if ceiling else np.zeros(0)
        return arrays

    def culprit(self, row: int | None) -> str:
        repetitions, partitions = self.to_do[: self.batch_size], self.shard.partitions
        if row is not None:
            repetitions = repetitions[row // len(partitions) :][:1]
        return self.case.describe(self.shard.block.algorithm, repetitions)

    def save(self) -> Arrays:
        simulation = self.simulation
        under_way = len(self.to_do[: self.batch_size]) * simulation.step / simulation.steps if simulation else 0
        part_done = 1 - (len(self.to_do) - under_way) / len(self.shard.repetitions)
        own = {"next": np.array(self.to_do.start), "batch": np.array(self.batch_size), "part_done": np.array(part_done)}
        done = aggregation.concatenate(self.done) if self.done else {}
        return nest(own=own, done=done, simulation=simulation.save() if simulation else {})

    def restore(self, saved: Arrays) -> None:
        self.to_do, self.batch_size = range(int(saved["own.next"]), self.to_do.stop), int(saved["own.batch"])
        if done := part_of(saved, "done"):
            self.done = [done]
        if state := part_of(saved, "simulation"):
            self.simulation = self._start_batch()
            self.simulation.restore(state)


class Worker:
    """Holds the optimizer state and the market shard of the partitions that it is running."""

    def __init__(self, sweep: Sweep, slice_seconds: float) -> None:
        self.sweep, self.slice_seconds = sweep, slice_seconds
        # Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise every step's arrays go
        # back to the system and are faulted in again, which can double the time.
        np.empty(30 << 20, np.uint8)
        self._reducer = Reducer(sweep)
        self._paused: dict[str, _ShardRun] = {}
        self._model: MarketModel | None = None
        self._ceiling: Ceiling | None = None

    def work(self, job: Job) -> tuple[Status, list[Piece]]:
        deadline = time.monotonic() + self.slice_seconds
        pieces: list[Piece] = []
        for shard in job.shards:
            held, checkpoint = self._paused.pop(shard.name, None), job.checkpoints.get(shard.name)
            run = held if held and not checkpoint else _ShardRun(self.sweep, shard, self._model_for(shard))
            try:
                if checkpoint:
                    run.restore(checkpoint)
                if not run.advance(deadline, self._ceiling_for(shard, run.model)):
                    self._paused[shard.name] = run
                    return Status(len(pieces), Piece("paused", shard, run.save())), pieces
            except AlgorithmError as error:
                return Status(len(pieces), failure=f"{run.culprit(error.row)}: {error}"), pieces
            except Exception as error:
                if isinstance(error.__cause__, KeyboardInterrupt):  # how Numba passes on a Ctrl-C in a kernel
                    raise error.__cause__ from None
                return Status(len(pieces), failure=f"{run.culprit(None)}: {traceback.format_exc()}"), pieces
            pieces.append(self._piece(shard, aggregation.concatenate(run.done)))
            if time.monotonic() > deadline:
                break
        return Status(len(pieces)), pieces

    def _piece(self, shard: Shard, arrays: Arrays) -> Piece:
        if shard == shard.block.whole:
            return Piece("reduced", shard, self._reducer.reduce(shard.block, arrays))
        return Piece("shard", shard, arrays)

    def _model_for(self, shard: Shard) -> MarketModel:
        case, model = self.sweep.cases[shard.block.case], self._model
        if not model or model.campaign is not case.campaign or model.settings is not case.market:
            model = self._model = MarketModel(case.campaign, case.market, case.data)
        return model

    def _ceiling_for(self, shard: Shard, model: MarketModel) -> Ceiling | None:
        """A repetition's ceiling is the same for all algorithms, so one shard computes it."""
        if shard.block.algorithm > 0 or shard.partitions.start > 0:
            return None
        if not self._ceiling or self._ceiling.model is not model:
            self._ceiling = ceiling_of(model)
        return self._ceiling

    def warm_up(self) -> None:
        """Compile the first case's kernels, so that other workers on this machine find them in the cache."""
        case = self.sweep.cases[0]
        model = MarketModel(case.campaign, case.market, case.data)
        with running("compiled"):
            for _, algorithm in case.algorithms:
                if algorithm.is_built_in:
                    simulation_of(algorithm, model, case.seed, range(1), range(1)).advance()
