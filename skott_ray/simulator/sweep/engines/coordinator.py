"""The coordinator merges workers' results into whole blocks. It is the same object inline and as a Ray actor."""

from itertools import groupby

from skott_ray.simulator.results import aggregation
from skott_ray.simulator.sweep.spec.schema import Sweep
from skott_ray.simulator.sweep.work import Block, Piece, Reducer
from skott_ray.support.state import Arrays


class Coordinator:
    """Joins partitions into campaigns and campaigns into blocks, and sums each epoch over a block's repetitions."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self._reducer = Reducer(sweep)
        self._incomplete: dict[int, dict[str, Piece]] = {}  # by block's number, then by shard's name

    def merge(self, pieces: list[Piece]) -> list[Piece]:
        """Take finished pieces, and return what the driver must keep.

        That is each block that they complete, and each of them whose block is still incomplete.
        """
        completed = []
        for piece in pieces:
            block = piece.shard.block
            arrived = self._incomplete.setdefault(block.number, {})
            arrived[piece.shard.name] = piece  # a piece that is sent twice still counts once
            if sum(each.shard.rows for each in arrived.values()) == block.whole.rows:
                del self._incomplete[block.number]
                reduced = piece.arrays if piece.kind == "reduced" else self._assemble(block, list(arrived.values()))
                # If earlier results begin the block, the driver goes on from their sums.
                completed.append(
                    Piece("block", block.whole, reduced if block.kept else aggregation.sum_series(reduced))
                )
        waiting = [piece for piece in pieces if piece.shard.block.number in self._incomplete]
        return completed + waiting

    def restore(self, pieces: list[Piece]) -> list[Piece]:
        """After a restart, take the pieces that the driver has kept. Returns the blocks that they complete."""
        return [piece for piece in self.merge(pieces) if piece.kind == "block"]

    def _assemble(self, block: Block, pieces: list[Piece]) -> Arrays:
        """Join the shards of a block in order, and reduce the result."""
        epoch_hours = self.sweep.cases[block.case].campaign.epoch_hours
        pieces.sort(key=lambda piece: (piece.shard.repetitions.start, piece.shard.partitions.start))
        aggregates = []
        for _, group in groupby(pieces, key=lambda piece: piece.shard.repetitions):
            same_repetitions = list(group)
            first = same_repetitions[0]
            if first.shard.holds_whole_campaigns:
                aggregates.append(first.arrays)
            else:
                traces = [piece.arrays for piece in same_repetitions]
                aggregates.append(block.aggregate(traces, epoch_hours) | {"ceiling": first.arrays["ceiling"]})
        return self._reducer.reduce(block, aggregation.concatenate(aggregates))
