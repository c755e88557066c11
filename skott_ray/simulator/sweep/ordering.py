"""Writing a sweep's blocks in their order, whichever finishes first, and passing over those that failed."""

from collections.abc import Iterator
from typing import NamedTuple

from skott_ray.simulator.results.writer import ResultWriter
from skott_ray.simulator.sweep.checkpoints import Checkpoints, PieceKey
from skott_ray.simulator.sweep.extending import EarlierResults
from skott_ray.simulator.sweep.spec.schema import Sweep
from skott_ray.simulator.sweep.work import Block, iter_blocks

_MAX_ERROR_LENGTH = 2000


class _Failure(NamedTuple):
    block: int  # the number of the algorithm's first block that failed
    error: str


class Failures:
    """The algorithms that have failed in each case. Where the baseline has, there is nothing to compare others with."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._first: dict[tuple[int, int], _Failure] = {}  # by case and algorithm

    def record(self, block: Block, error: str) -> None:
        """Note that a block has failed."""
        known = self._first.get((block.case, block.algorithm))
        if not known or block.number < known.block:
            one_line = " ".join(error.split()).encode(errors="backslashreplace").decode()
            self._first[block.case, block.algorithm] = _Failure(block.number, one_line[:_MAX_ERROR_LENGTH])

    def error_of(self, case: int, algorithm: int) -> str | None:
        """Return why an algorithm will have no results in a case, or None if it may yet."""
        if algorithm and (case, 0) in self._first:
            return f"{self._sweep.cases[case].describe(algorithm)}: left out, since the case's baseline has no results"
        failure = self._first.get((case, algorithm))
        return failure.error if failure else None

    def rules_out(self, block: Block) -> bool:
        """Return whether a block need not run. Those before a failure do, so that timing changes no file."""
        if block.algorithm and (block.case, 0) in self._first:
            return True
        failure = self._first.get((block.case, block.algorithm))
        return failure is not None and failure.block <= block.number


class OrderedWriter:
    """Passes blocks to a `ResultWriter` in order, from the checkpoints and from the results that are being extended.

    Attributes:
        failures: What is passed over.
        next_block: The block whose turn it is, or None once all are written.
        has_results: Whether some algorithm has finished some case.
    """

    def __init__(
        self, sweep: Sweep, checkpoints: Checkpoints, writer: ResultWriter, earlier: EarlierResults | None = None
    ) -> None:
        self.sweep = sweep
        self.checkpoints = checkpoints
        self.earlier = earlier
        self.failures = Failures(sweep)
        self.has_results = False
        self._writer = writer
        self._unwritten = self.iter_blocks()
        self.next_block = next(self._unwritten, None)

    def iter_blocks(self) -> Iterator[Block]:
        """Yield all blocks, each with only the repetitions that the earlier results lack."""
        blocks = iter_blocks(self.sweep)
        return map(self.earlier.trim, blocks) if self.earlier else blocks

    def write_ready(self) -> bool:
        """Write blocks up to the first that has not arrived. Returns False if the draft has lost the rows of one."""
        while block := self.next_block:
            is_last = block.repetitions.stop == self.sweep.cases[block.case].repetitions
            if self.failures.rules_out(block):
                if is_last:
                    error = self.failures.error_of(block.case, block.algorithm)
                    self._writer.add_failure(block.case, block.algorithm, str(error))
            elif block.repetitions and block_key(block) not in self.checkpoints:
                break
            elif not self._write(block):
                return False
            else:
                self.has_results |= is_last
            self.next_block = next(self._unwritten, None)
        return True

    def _write(self, block: Block) -> bool:
        aggregate = self.checkpoints.load(block_key(block)) if block.repetitions else {}
        repetitions = block.repetitions
        if self.earlier and block.kept:
            aggregate = self.earlier.complete(block, aggregate)
            repetitions = range(block.kept.start, block.repetitions.stop)
        if not self._writer.add(block.case, block.algorithm, repetitions, aggregate):
            return False
        self.checkpoints.mark_written(block_key(block))
        return True

    def write_all_there_is(self) -> None:
        """Write every algorithm that has finished a case, and name the others as unfinished."""
        self.write_ready()
        while block := self.next_block:
            name = self.sweep.cases[block.case].describe(block.algorithm)
            error = self.failures.error_of(block.case, block.algorithm)
            self.failures.record(block, error or f"{name}: not finished when the sweep stopped")
            self.write_ready()


def block_key(block: Block) -> PieceKey:
    """Return the key under which the checkpoints hold a whole block."""
    return PieceKey("block", block.whole.name)
