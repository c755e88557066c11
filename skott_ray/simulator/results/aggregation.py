"""Summing the traces that simulations recorded into aggregates of whole campaigns.

Sums run in one fixed order, whatever the batches were. An aggregate is a dict of arrays, so that it can be sent and
checkpointed as it is. It holds

    epochs   (EPOCH_MEASURES, campaigns, periods), where the periods are every epoch, or days, or none
    totals   (EPOCH_MEASURES, campaigns), once `condense` has added them
    dsps     (campaigns, DSPs, DSP_MEASURES)
    unspent  (campaigns, limits)
    objects  (epochs, followed objects, OBJECT_MEASURES and the budget's share), for the first campaign
    ceiling  (campaigns), for a case's first algorithm, or for each where it depends on the algorithm; otherwise empty
    advertisers, prices, wins    among competitors (see loop/competition.py)
    metrics.*  (campaigns), for each of the user's own metrics

and, once it covers a whole block, perhaps

    row_group.*  its epochs, encoded for epochs.parquet (see splicing.py); `epochs` is then empty
    series.*     (campaigns, epochs): what the curves are summed from, until `curves` takes their place
    curves       what `sum_curves` returns; empty if the block has no curves
"""

from collections.abc import Iterator

import numpy as np

from skott_ray.simulator.loop.measures import EPOCH_MEASURES, METRICS, OBJECT_MEASURES, mean_of_given
from skott_ray.support.state import Arrays, part_of

ROW_GROUP = "row_group"
SERIES = "series"

_BY_MEASURE = ("epochs", "totals")  # their second axis is that of the campaigns
_BUDGET = EPOCH_MEASURES.index("budget")
_SPEND = EPOCH_MEASURES.index("spend")
_KLD = EPOCH_MEASURES.index("kld")
_OBJECT_BUDGET = OBJECT_MEASURES.index("budget")


def aggregate_traces(traces: list[Arrays], partitions: int, epochs: int) -> Arrays:
    """Return the aggregate of some traces, with each campaign's partitions interleaved into one run of epochs.

    Args:
        traces: Saved `Trace`s: either one that holds whole campaigns, or those of one campaign's partitions, in order.
        partitions: How many rows make a campaign.
        epochs: How many epochs a campaign has. Steps past them are dropped.
    """

    def join(name: str, row_axis: int) -> np.ndarray:
        if len(traces) == 1:
            return traces[0][name]
        return np.concatenate([trace[name] for trace in traces], row_axis)

    by_step = join("epochs", 2)
    steps, measures, rows = by_step.shape
    campaigns = rows // partitions
    by_epoch = by_step.reshape(steps, measures, campaigns, partitions).transpose(1, 2, 0, 3)
    by_epoch = np.ascontiguousarray(by_epoch.reshape(measures, campaigns, -1)[:, :, :epochs])

    objects = join("objects", 1)
    objects = objects.reshape(steps * partitions, *objects.shape[2:])[:epochs]
    total_budgets = by_epoch[_BUDGET, 0, :, None, None]
    budget_shares = objects[..., _OBJECT_BUDGET, None] / np.where(total_budgets > 0, total_budgets, np.inf)
    metrics = join_metric_rows(traces, [trace["epochs"].shape[2] for trace in traces])
    return {
        **{name: mean_of_given(values.reshape(campaigns, partitions)) for name, values in metrics.items()},
        "epochs": by_epoch,
        "dsps": _sum_over_partitions(join("dsps", 0), partitions),
        "unspent": _sum_over_partitions(join("unspent", 0), partitions),
        "objects": np.concatenate([objects, budget_shares], axis=2),
    }


def join_metric_rows(parts: list[Arrays], sizes: list[int]) -> Arrays:
    """Join the `metrics.*` of traces or aggregates that have these many rows, with NaN where a part lacks one."""
    names = sorted({name for part in parts for name in part if name.startswith(f"{METRICS}.")})
    return {
        name: np.concatenate([part.get(name, np.full(size, np.nan)) for part, size in zip(parts, sizes, strict=True)])
        for name in names
    }


def _sum_over_partitions(rows: np.ndarray, partitions: int) -> np.ndarray:
    """Sum each campaign's rows. Unlike `sum`, `accumulate` adds in the same order whatever the array's shape."""
    by_campaign = rows.reshape(len(rows) // partitions, partitions, *rows.shape[1:])
    return np.add.accumulate(by_campaign, axis=1)[:, -1]


def condense(aggregate: Arrays, detail: str, epoch_hours: int) -> Arrays:
    """Return an aggregate with its `totals`, and with only as much of its epochs as `detail` asks for.

    The KL divergence is averaged over epochs, and the other measures are summed.
    """
    epochs = aggregate["epochs"]
    epoch_count = epochs.shape[2]
    totals = epochs.sum(axis=2)
    totals[_KLD] /= epoch_count
    if detail == "daily":
        day_starts = np.arange(0, epoch_count, 24 // epoch_hours)
        day_lengths = np.diff(day_starts, append=epoch_count)
        epochs = np.add.reduceat(epochs, day_starts, axis=2)
        epochs[_KLD] /= day_lengths
    elif detail == "totals":
        epochs = drop_periods(epochs)
    return aggregate | {"epochs": epochs, "totals": totals}


def drop_periods(epochs: np.ndarray) -> np.ndarray:
    """Return `epochs` with no periods. It is a copy, since a view would keep them in memory."""
    return epochs[:, :, :0].copy()


def concatenate(aggregates: list[Arrays]) -> Arrays:
    """Join the aggregates of consecutive campaigns into one."""
    first = aggregates[0]
    if len(aggregates) == 1:
        return first
    joined = join_metric_rows(aggregates, [len(aggregate["unspent"]) for aggregate in aggregates])
    for name in first:
        if name != "objects" and name not in joined:
            campaign_axis = 1 if name in _BY_MEASURE else 0
            joined[name] = np.concatenate([aggregate[name] for aggregate in aggregates], campaign_axis)
    return joined | {"objects": first["objects"]}


def select_campaigns(aggregate: Arrays, campaigns: slice) -> Arrays:
    """Return the part of an aggregate that covers some of its campaigns. Its `objects` stay as they are."""
    part = {name: array[:, campaigns] if name in _BY_MEASURE else array[campaigns] for name, array in aggregate.items()}
    return part | {"objects": aggregate["objects"]}


def continue_block(earlier: Arrays, later: Arrays) -> Arrays:
    """Return the aggregate of a block, from that of its first campaigns and the reduced one of the others."""
    later = sum_series(later, earlier["curves"])
    without_curves = {name: array for name, array in earlier.items() if name != "curves"}
    return concatenate([without_curves, later]) | {"curves": later["curves"]}


def select_series(epochs: np.ndarray, kpi: str) -> Arrays:
    """Return the arguments of `sum_curves`, from an aggregate's `epochs` before they are condensed."""
    return {"spend": epochs[_SPEND], "results": epochs[EPOCH_MEASURES.index(kpi)], "kld": epochs[_KLD]}


def sum_series(aggregate: Arrays, earlier_curves: np.ndarray | None = None) -> Arrays:
    """Return a block's aggregate with its `curves` in place of the series that they are summed from."""
    series = part_of(aggregate, SERIES)
    curves = sum_curves(series["spend"], series["results"], series["kld"], earlier_curves) if series else np.zeros(0)
    rest = {name: array for name, array in aggregate.items() if not name.startswith(SERIES)}
    return rest | {"curves": curves}


def sum_curves(spend: np.ndarray, results: np.ndarray, kld: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """Return the sums over campaigns from which each epoch's means and intervals follow.

    The arguments have the shape (campaigns, epochs). The result has a column for each epoch. Its rows are the sums of
    the `CURVE_MEASURES`, then those of their squares, and last that of cumulative spend times cumulative results. The
    results of several blocks can be added. `start` is the result for a block's earlier campaigns, from which the sums
    go on, to the same bits as if all had been summed at once.
    """
    cumulative_spend = np.cumsum(spend, axis=1)
    cumulative_results = np.cumsum(results, axis=1)
    measures = [spend, results, kld, cumulative_spend, cumulative_results]
    scratch = np.empty_like(spend)

    def iter_terms() -> Iterator[np.ndarray]:
        yield from measures
        for values in measures:
            yield np.multiply(values, values, out=scratch)
        yield np.multiply(cumulative_spend, cumulative_results, out=scratch)

    sums = []
    for row, terms in enumerate(iter_terms()):
        if start is not None:
            terms = np.vstack([start[row], terms])
        # NumPy adds row after row, but a lone column pairwise.
        sums.append(terms.sum(axis=0) if terms.shape[1] > 1 else np.add.accumulate(terms)[-1])
    return np.array(sums)
