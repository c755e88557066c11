"""How a sweep divides into work.

A block is some repetitions of one algorithm in one case. Blocks depend on the spec alone, and results are added up and
written in their order, which is why results are identical on any number of actors. A shard is the part of a block that
one worker runs: whole campaigns, or some partitions of a single one.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import count, groupby
from typing import Literal, NamedTuple

from skott_ray.simulator.results import aggregation
from skott_ray.simulator.sweep.spec.cases import Case, Detail, Sweep
from skott_ray.support.state import Arrays

# Checkpoints name blocks by number, so these belong to the stored format.
CURVE_REPETITIONS = 500
_CASES_WITH_CURVES = 50
_MOST_CURVE_ROWS = 500_000
MOST_BLOCK_EPOCHS = 400_000
_HOURLY_BLOCK_WORK = 8_000_000  # object-hours
_COARSE_BLOCK_WORK = 64_000_000
_LEAST_ROW_GROUP = 10_000  # rows; a smaller group costs more to set up than to encode


class Block(NamedTuple):
    number: int
    case: int
    algorithm: int
    repetitions: range
    partitions: int
    campaign_work: int  # object-hours
    epochs: int
    has_curves: bool
    detail: Detail
    is_row_group: bool  # of epochs.parquet, which its worker encodes

    @property
    def needs_epochs(self) -> bool:
        """Whether curves or files need every epoch. If not, each batch is summed at once."""
        return self.has_curves or self.detail == "hourly"

    def campaigns_of(self, traces: list[Arrays], epoch_hours: int) -> Arrays:
        """Join partitions into campaigns, with no more of their epochs than is needed."""
        campaigns = aggregation.campaigns_of(traces, self.partitions, self.epochs)
        return campaigns if self.needs_epochs else aggregation.condense(campaigns, self.detail, epoch_hours)

    @property
    def whole(self) -> "Shard":
        return Shard(self, self.repetitions, range(self.partitions))


class Shard(NamedTuple):
    block: Block
    repetitions: range
    partitions: range

    @property
    def name(self) -> str:
        repetitions, partitions = self.repetitions, self.partitions
        return f"{self.block.number}-{repetitions.start}-{repetitions.stop}-{partitions.start}-{partitions.stop}"

    @classmethod
    def named(cls, name: str, block: Block) -> "Shard":
        _, *bounds = map(int, name.split("-"))
        return cls(block, range(*bounds[:2]), range(*bounds[2:]))

    @property
    def rows(self) -> int:
        return len(self.repetitions) * len(self.partitions)

    @property
    def work(self) -> float:
        return self.rows * self.block.campaign_work / self.block.partitions

    @property
    def holds_whole_campaigns(self) -> bool:
        return len(self.partitions) == self.block.partitions


class Piece(NamedTuple):
    """The arrays of a shard that is paused or finished, of a block that its worker has reduced, or of a merged one."""

    kind: Literal["paused", "shard", "reduced", "block"]
    shard: Shard
    arrays: Arrays


def has_row_groups(sweep: Sweep) -> bool:
    """Whether each block is a row group. In a grid of tiny cases, the driver gathers many blocks into one instead."""
    rows = sum(case.repetitions * len(case.algorithms) * _periods(case, sweep.detail) for case in sweep.cases)
    return rows >= _LEAST_ROW_GROUP * sum(len(case.algorithms) for case in sweep.cases)


def _periods(case: Case, detail: Detail) -> int:
    hours = 24 if detail == "daily" else case.campaign.epoch_hours
    return 0 if detail == "totals" else math.ceil(case.campaign.hours / hours)


def blocks(sweep: Sweep) -> Iterator[Block]:
    numbers, curve_rows, are_row_groups = count(), 0, has_row_groups(sweep)
    partitions_of: dict[tuple[int, int], int] = {}  # cases share their campaigns and algorithms
    for case_number, case in enumerate(sweep.cases):
        campaign = case.campaign
        work, epochs = campaign.size * campaign.hours, math.ceil(campaign.hours / campaign.epoch_hours)
        curve_rows += epochs * len(case.algorithms)
        with_curves = case_number == 0 or (case_number < _CASES_WITH_CURVES and curve_rows <= _MOST_CURVE_ROWS)
        curves_until = min(CURVE_REPETITIONS, case.repetitions) if with_curves else 0
        fine = max(1, min(_HOURLY_BLOCK_WORK // work, MOST_BLOCK_EPOCHS // epochs))
        kept_rows = math.ceil(campaign.hours / 24) if sweep.detail == "daily" else 4
        coarse = max(1, min(_COARSE_BLOCK_WORK // work, MOST_BLOCK_EPOCHS // kept_rows))
        spans = [
            (range(curves_until), fine, True),
            (range(curves_until, case.repetitions), fine if sweep.detail == "hourly" else coarse, False),
        ]
        for index, (_, algorithm) in enumerate(case.algorithms):
            if (pair := (id(algorithm), id(campaign))) not in partitions_of:
                partitions_of[pair] = algorithm.schedule(campaign).partitions
            for span, size, has_curves in spans:
                for repetitions in (span[start : start + size] for start in range(0, len(span), size)):
                    yield Block(
                        next(numbers),
                        case_number,
                        index,
                        repetitions,
                        partitions_of[pair],
                        work,
                        epochs,
                        has_curves,
                        sweep.detail,
                        are_row_groups,
                    )


def split(shard: Shard, pieces: int) -> list[Shard]:
    """At least that many shards if there are partitions enough, and none that is a great many object-hours."""
    block, repetitions, partitions = shard
    campaign_pieces = max(math.ceil(pieces / len(repetitions)), block.campaign_work // _HOURLY_BLOCK_WORK)
    if campaign_pieces <= 1 or len(partitions) == 1:
        return [Shard(block, part, partitions) for part in _parts(repetitions, pieces)]
    return [
        Shard(block, range(repetition, repetition + 1), part)
        for repetition in repetitions
        for part in _parts(partitions, campaign_pieces)
    ]


def _parts(whole: range, pieces: int) -> list[range]:
    pieces = min(pieces, len(whole))
    return [whole[len(whole) * piece // pieces : len(whole) * (piece + 1) // pieces] for piece in range(pieces)]


def remainder(block: Block, begun: list[Shard]) -> list[Shard]:
    """Shards that cover what the given ones leave of the block."""
    if not begun:
        return [block.whole]
    taken: dict[int, set[int]] = {}
    for shard in begun:
        for repetition in shard.repetitions:
            taken.setdefault(repetition, set()).update(shard.partitions)
    every_partition = range(block.partitions)
    shards = [Shard(block, run, every_partition) for run in _runs(r for r in block.repetitions if r not in taken)]
    for repetition, partitions in taken.items():
        missing = _runs(p for p in every_partition if p not in partitions)
        shards += [Shard(block, range(repetition, repetition + 1), run) for run in missing]
    return shards


def _runs(numbers: Iterable[int]) -> Iterator[range]:
    for _, pairs in groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0]):
        run = [number for _, number in pairs]
        yield range(run[0], run[-1] + 1)
