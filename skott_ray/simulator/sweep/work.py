"""How a sweep is divided into work, and how a finished block is reduced to what is written.

A *block* is some repetitions of one algorithm in one case. Blocks depend on the spec alone, and results are summed and
written in their order, which is why results are identical on any number of actors. A *shard* is the part of a block
that one worker runs: whole campaigns, or some hour-of-day partitions of a single campaign.

Work is measured in object-hours: media objects times simulated hours. Single bids count as a fraction of one.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import count
from typing import Literal, NamedTuple

from skott_ray.simulator.loop.factory import batch_schedule, has_memory
from skott_ray.simulator.markets.checks import auctions_per_campaign
from skott_ray.simulator.markets.settings import has_conversions, has_same_clicks, holds_single_auctions
from skott_ray.simulator.results import aggregation
from skott_ray.simulator.results.layout import AdvertiserGroup, CaseInfo, TableLayout
from skott_ray.simulator.sweep.spec.schema import Case, Detail, Sweep
from skott_ray.support.state import Arrays, nest

# Checkpoints name blocks by number, so the constants below are part of the stored format.

# Curves are averaged over this many repetitions, and kept for the first cases only.
CURVE_REPETITIONS = 500
_MAX_CASES_WITH_CURVES = 50
_MAX_CURVE_ROWS = 500_000
# The size of a block: the epochs or days that it keeps, and its work if it keeps every epoch or if it does not.
MAX_BLOCK_EPOCHS = 400_000
_HOURLY_BLOCK_WORK = 8_000_000
_COARSE_BLOCK_WORK = 64_000_000
_BIDS_PER_OBJECT_HOUR = 400
_ROWS_FOR_TOTALS = 4  # how many rows a campaign's totals count as
_MIN_ROW_GROUP = 10_000  # rows; a smaller group costs more to set up than to encode


class Block(NamedTuple):
    """Consecutive repetitions of one algorithm in one case.

    Attributes:
        number: Its place in the order in which blocks are written.
        case: The index of its case in the sweep.
        algorithm: The index of its algorithm in the case.
        repetitions: Which repetitions it runs.
        partitions: How many partitions each campaign has: up to 24 with day parting, and otherwise 1.
        campaign_work: The object-hours of one campaign.
        epochs: The number of epochs in one campaign.
        has_curves: Whether its campaigns count toward curves.parquet.
        detail: The spec's `detail`.
        is_row_group: Whether its epochs are encoded, where it is reduced, as a row group of epochs.parquet.
        kept: Its repetitions before those, which a folder that is being extended has already.
    """

    number: int
    case: int
    algorithm: int
    repetitions: range
    partitions: int
    campaign_work: int
    epochs: int
    has_curves: bool
    detail: Detail
    is_row_group: bool
    kept: range = range(0)

    def keeping(self, count: int) -> "Block":
        """Return the block, with nothing left to run of its algorithm's first `count` repetitions."""
        kept = self.repetitions[: max(0, count - self.repetitions.start)]
        if not kept:
            return self
        return self._replace(repetitions=self.repetitions[len(kept) :], kept=kept, is_row_group=False)

    @property
    def needs_epochs(self) -> bool:
        """Whether curves or files need every epoch. If not, each batch is condensed as soon as it is done."""
        return self.has_curves or self.detail == "hourly"

    @property
    def whole(self) -> "Shard":
        """The shard that covers all of this block."""
        return Shard(self, self.repetitions, range(self.partitions))

    def aggregate(self, traces: list[Arrays], epoch_hours: int) -> Arrays:
        """Return the aggregate of the traces of whole campaigns, with no more of their epochs than is needed."""
        aggregate = aggregation.aggregate_traces(traces, self.partitions, self.epochs)
        if self.needs_epochs:
            return aggregate
        return aggregation.condense(aggregate, self.detail, epoch_hours)


class Shard(NamedTuple):
    """Some partitions of some repetitions of a block. It has all the partitions, or only one repetition."""

    block: Block
    repetitions: range
    partitions: range

    @property
    def name(self) -> str:
        """Its name in checkpoints: the block's number, then the bounds of its repetitions and of its partitions."""
        repetitions = f"{self.repetitions.start}-{self.repetitions.stop}"
        partitions = f"{self.partitions.start}-{self.partitions.stop}"
        return f"{self.block.number}-{repetitions}-{partitions}"

    @classmethod
    def from_name(cls, name: str, block: Block) -> "Shard":
        _, repetition_start, repetition_stop, partition_start, partition_stop = map(int, name.split("-"))
        return cls(block, range(repetition_start, repetition_stop), range(partition_start, partition_stop))

    @property
    def rows(self) -> int:
        """The number of rows that are simulated: one for each partition of each repetition."""
        return len(self.repetitions) * len(self.partitions)

    @property
    def work(self) -> float:
        return self.rows * self.block.campaign_work / self.block.partitions

    @property
    def holds_whole_campaigns(self) -> bool:
        return len(self.partitions) == self.block.partitions


def block_number(shard_name: str) -> int:
    """Return the number of the block that a shard belongs to, from the shard's name."""
    number, _, _ = shard_name.partition("-")
    return int(number)


class Piece(NamedTuple):
    """Arrays that pass from a worker, through the coordinator, to the driver.

    Attributes:
        kind: What the arrays are. "paused" is the state of a shard that is under way. "shard" is the result of a part
            of a block: an aggregate, or a trace if it is only some partitions. "reduced" is a whole block that its
            worker has reduced. "block" is a block that the coordinator has completed, which is ready to be written.
        shard: What they cover.
        arrays: The arrays, by name.
    """

    kind: Literal["paused", "shard", "reduced", "block"]
    shard: Shard
    arrays: Arrays


def has_row_groups(sweep: Sweep) -> bool:
    """Return whether each block is a row group. In a grid of tiny cases, the driver gathers many blocks into one."""
    algorithms_in_all_cases = sum(len(case.algorithms) for case in sweep.cases)
    return sweep.epoch_rows >= _MIN_ROW_GROUP * algorithms_in_all_cases


def iter_blocks(sweep: Sweep) -> Iterator[Block]:
    """Yield a sweep's blocks in the order in which they are written: by case, then algorithm, then repetition."""
    numbers = count()
    are_row_groups = has_row_groups(sweep)
    curve_rows = 0
    partition_counts: dict[tuple[int, int, bool], int] = {}  # cached, since cases share their campaigns and algorithms
    for case_index, case in enumerate(sweep.cases):
        campaign = case.campaign
        epochs = math.ceil(campaign.hours / campaign.epoch_hours)
        curve_rows += epochs * len(case.algorithms)
        has_curves = case_index == 0 or (case_index < _MAX_CASES_WITH_CURVES and curve_rows <= _MAX_CURVE_ROWS)
        curve_repetitions = min(CURVE_REPETITIONS, case.repetitions) if has_curves else 0
        work = _campaign_work(case)
        spans = _divide_repetitions(case, work, sweep.detail, epochs, curve_repetitions)
        in_order = has_memory(case.data, case.competitors)
        for algorithm_index, (_, algorithm) in enumerate(case.algorithms):
            key = (id(algorithm), id(campaign), in_order)
            if key not in partition_counts:
                partition_counts[key] = batch_schedule(algorithm, campaign, in_order=in_order).partitions
            for repetitions in spans:
                yield Block(
                    number=next(numbers),
                    case=case_index,
                    algorithm=algorithm_index,
                    repetitions=repetitions,
                    partitions=partition_counts[key],
                    campaign_work=work,
                    epochs=epochs,
                    has_curves=repetitions.start < curve_repetitions,
                    detail=sweep.detail,
                    is_row_group=are_row_groups,
                )


def _campaign_work(case: Case) -> int:
    campaign = case.campaign
    work = campaign.size * campaign.hours
    if case.competitors or holds_single_auctions(campaign, case.market):
        work += int(auctions_per_campaign(campaign, case.market, case.data) / _BIDS_PER_OBJECT_HOUR)
    return work * (1 + case.competitor_count)


def _divide_repetitions(case: Case, work: int, detail: Detail, epochs: int, curve_repetitions: int) -> list[range]:
    """Return the repetitions of each block of one algorithm.

    Those that count toward the curves come first, in blocks of their own. They keep every epoch, whatever the `detail`.
    """
    hourly_size = max(1, min(_HOURLY_BLOCK_WORK // work, MAX_BLOCK_EPOCHS // epochs))
    if detail == "hourly":
        later_size = hourly_size
    else:
        kept_rows = math.ceil(case.campaign.hours / 24) if detail == "daily" else _ROWS_FOR_TOTALS
        later_size = max(1, min(_COARSE_BLOCK_WORK // work, MAX_BLOCK_EPOCHS // kept_rows))
    with_curves = _chunks(range(curve_repetitions), hourly_size)
    return with_curves + _chunks(range(curve_repetitions, case.repetitions), later_size)


def _chunks(whole: range, size: int) -> list[range]:
    return [whole[start : start + size] for start in range(0, len(whole), size)]


def split_shard(shard: Shard, parts: int) -> list[Shard]:
    """Split a shard into at least that many, if it has rows enough.

    It is split by repetitions where that suffices. A campaign is split by partitions if there are too few repetitions,
    or if one campaign alone is a great deal of work.
    """
    block, repetitions, partitions = shard
    parts_per_campaign = max(math.ceil(parts / len(repetitions)), block.campaign_work // _HOURLY_BLOCK_WORK)
    if parts_per_campaign <= 1 or len(partitions) == 1:
        return [Shard(block, some, partitions) for some in _split_evenly(repetitions, parts)]
    return [
        Shard(block, range(repetition, repetition + 1), some)
        for repetition in repetitions
        for some in _split_evenly(partitions, parts_per_campaign)
    ]


def _split_evenly(whole: range, parts: int) -> list[range]:
    size = len(whole)
    parts = min(parts, size)
    return [whole[size * part // parts : size * (part + 1) // parts] for part in range(parts)]


def remaining_shards(block: Block, begun: list[Shard]) -> list[Shard]:
    """Return shards that cover the part of a block which the given ones do not."""
    if not begun:
        return [block.whole]
    covered: dict[int, set[int]] = {}  # partitions, by repetition
    for shard in begun:
        for repetition in shard.repetitions:
            covered.setdefault(repetition, set()).update(shard.partitions)

    all_partitions = range(block.partitions)
    untouched = [repetition for repetition in block.repetitions if repetition not in covered]
    shards = [Shard(block, repetitions, all_partitions) for repetitions in _consecutive_ranges(untouched)]
    for repetition, done in covered.items():
        missing = [partition for partition in all_partitions if partition not in done]
        for partitions in _consecutive_ranges(missing):
            shards.append(Shard(block, range(repetition, repetition + 1), partitions))
    return shards


def _consecutive_ranges(numbers: Iterable[int]) -> list[range]:
    """Return ascending numbers as the fewest ranges."""
    ranges: list[range] = []
    for number in numbers:
        if ranges and ranges[-1].stop == number:
            ranges[-1] = range(ranges[-1].start, number + 1)
        else:
            ranges.append(range(number, number + 1))
    return ranges


def build_layout(sweep: Sweep) -> TableLayout:
    """Return the layout of a sweep's result tables."""
    cases = [
        CaseInfo(
            grid=case.grid,
            algorithms=[name for name, _ in case.algorithms],
            repetitions=case.repetitions,
            campaign=case.campaign,
            has_conversions=has_conversions(case.market, case.data),
            has_whole_counts=case.data.market_class is None,
            has_own_classes=bool(case.data.market_class) or not all(each.is_built_in for _, each in case.algorithms),
            has_same_clicks=has_same_clicks(case.market, case.data),
            competitors=[
                AdvertiserGroup(each.name, each.algorithm_name, each.entrants.advertisers, each.entrants.campaign)
                for each in case.competitors
            ],
        )
        for case in sweep.cases
    ]
    return TableLayout(cases, sweep.detail)


class Reducer:
    """Reduces a block's aggregate to what is written.

    That happens wherever the block is first whole: as a rule on its worker, and on the coordinator if it was split.
    """

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep

    @cached_property
    def _layout(self) -> TableLayout:
        return build_layout(self.sweep)

    def reduce(self, block: Block, aggregate: Arrays) -> Arrays:
        """Return a whole block's aggregate with its totals, the series for its curves, and its encoded rows."""
        campaign = self.sweep.cases[block.case].campaign
        if block.has_curves:
            series = aggregation.select_series(aggregate["epochs"], campaign.kpi)
            aggregate = aggregate | nest(**{aggregation.SERIES: series})
        if block.needs_epochs:  # otherwise it is condensed already
            aggregate = aggregation.condense(aggregate, block.detail, campaign.epoch_hours)
        if block.is_row_group:
            epochs = aggregate["epochs"]
            group = self._layout.encode_epochs(block.case, block.algorithm, block.repetitions, epochs)
            aggregate = aggregate | nest(**{aggregation.ROW_GROUP: group})
            aggregate["epochs"] = aggregation.drop_periods(epochs)
        return aggregate
