"""The coordinator merges per-epoch results as they arrive. It is the same object inline and as a Ray actor."""

from itertools import groupby

import numpy as np

from skott_ray.simulator.results import aggregation
from skott_ray.simulator.sweep.reduction import Reducer
from skott_ray.simulator.sweep.spec.cases import Sweep
from skott_ray.simulator.sweep.work import Block, Piece
from skott_ray.support.state import Arrays, part_of


class Coordinator:
    """Joins partitions into campaigns and campaigns into blocks, and sums each epoch over repetitions."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep, self._reducer = sweep, Reducer(sweep)
        self._waiting: dict[int, dict[str, Piece]] = {}

    def merge(self, pieces: list[Piece]) -> list[Piece]:
        """Returns what the driver must keep: the blocks that these pieces complete, and the other pieces."""
        merged = []
        for piece in pieces:
            block = piece.shard.block
            arrived = self._waiting.setdefault(block.number, {})
            arrived[piece.shard.name] = piece  # a piece that is sent twice still counts once
            if sum(each.shard.rows for each in arrived.values()) == block.whole.rows:
                del self._waiting[block.number]
                arrays = piece.arrays if piece.kind == "reduced" else self._assemble(block, list(arrived.values()))
                merged.append(Piece("block", block.whole, _with_curves(arrays)))
        return merged + [piece for piece in pieces if piece.shard.block.number in self._waiting]

    def recall(self, pieces: list[Piece]) -> list[Piece]:
        """Take pieces that the driver already keeps, after a restart. Returns the blocks that they complete."""
        return [piece for piece in self.merge(pieces) if piece.kind == "block"]

    def _assemble(self, block: Block, pieces: list[Piece]) -> Arrays:
        campaign = self.sweep.cases[block.case].campaign
        pieces.sort(key=lambda piece: (piece.shard.repetitions.start, piece.shard.partitions.start))
        parts = []
        for _, group in groupby(pieces, key=lambda piece: piece.shard.repetitions):
            same_campaigns = list(group)
            arrays = same_campaigns[0].arrays
            if not same_campaigns[0].shard.holds_whole_campaigns:
                traces = [piece.arrays for piece in same_campaigns]
                arrays = block.campaigns_of(traces, campaign.epoch_hours) | {"ceiling": arrays["ceiling"]}
            parts.append(arrays)
        return self._reducer.reduce(block, aggregation.concatenate(parts))


def _with_curves(arrays: Arrays) -> Arrays:
    series = part_of(arrays, aggregation.SERIES)
    rest = {name: array for name, array in arrays.items() if not name.startswith(aggregation.SERIES)}
    return rest | {"curves": aggregation.curve_sums(**series) if series else np.zeros(0)}
