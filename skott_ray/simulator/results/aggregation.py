"""Adding up what simulations recorded. Sums run in one fixed order, whatever the batches were.

An aggregate of campaigns holds
    epochs   (EPOCH_MEASURES, campaigns, periods): every epoch, or days, or nothing
    totals   (EPOCH_MEASURES, campaigns), once condensed
    dsps     (campaigns, DSPs, DSP_MEASURES)
    unspent  (campaigns, limits)
    objects  (epochs, followed objects, OBJECT_MEASURES and the budget's share), for the first campaign
    ceiling  (campaigns), or nothing
and, once it is a whole block, perhaps
    row_group.*  its epochs, encoded for epochs.parquet (see row_groups.py); `epochs` is then empty
    series.*     (campaigns, epochs): what the curves are summed from, until `curves` takes their place
"""

import numpy as np

from skott_ray.simulator.loop.measures import EPOCH_MEASURES
from skott_ray.support.state import Arrays

ROW_GROUP, SERIES = "row_group", "series"

_BUDGET, _SPEND, _KLD = (EPOCH_MEASURES.index(measure) for measure in ("budget", "spend", "kld"))


def campaigns_of(traces: list[Arrays], partitions: int, epochs: int) -> Arrays:
    """Interleave rows into campaigns. `traces` is one trace of whole campaigns, or one campaign's in order."""

    def joined(name: str, axis: int) -> np.ndarray:
        return traces[0][name] if len(traces) == 1 else np.concatenate([trace[name] for trace in traces], axis)

    def over_partitions(rows: np.ndarray) -> np.ndarray:
        return np.add.accumulate(rows.reshape(campaigns, partitions, *rows.shape[1:]), axis=1)[:, -1]

    steps, measures, rows = (by_step := joined("epochs", 2)).shape
    campaigns = rows // partitions
    by_hour = by_step.reshape(steps, measures, campaigns, partitions).transpose(1, 2, 0, 3)
    by_hour = np.ascontiguousarray(by_hour.reshape(measures, campaigns, -1)[:, :, :epochs])
    objects = joined("objects", 1)
    objects = objects.reshape(steps * partitions, *objects.shape[2:])[:epochs]
    planned = by_hour[_BUDGET, 0, :, None, None]
    shares = objects[..., :1] / np.where(planned > 0, planned, np.inf)
    return {
        "epochs": by_hour,
        "dsps": over_partitions(joined("dsps", 0)),
        "unspent": over_partitions(joined("unspent", 0)),
        "objects": np.concatenate([objects, shares], axis=2),
    }


def condense(campaigns: Arrays, detail: str, epoch_hours: int) -> Arrays:
    """Add the totals, and keep only as much of the epochs as `detail` asks. KL is averaged, and the rest summed."""
    epochs = campaigns["epochs"]
    totals = epochs.sum(axis=2)
    totals[_KLD] /= epochs.shape[2]
    if detail == "daily":
        starts = np.arange(0, epochs.shape[2], 24 // epoch_hours)
        lengths = np.diff(starts, append=epochs.shape[2])
        epochs = np.add.reduceat(epochs, starts, axis=2)
        epochs[_KLD] /= lengths
    elif detail == "totals":
        epochs = epochs[:, :, :0].copy()
    return campaigns | {"epochs": epochs, "totals": totals}


def concatenate(parts: list[Arrays]) -> Arrays:
    """Aggregates of consecutive campaigns as one."""
    if len(parts) == 1:
        return parts[0]
    joined = {
        name: np.concatenate([part[name] for part in parts], axis=1 if name in ("epochs", "totals") else 0)
        for name in parts[0]
        if name != "objects"
    }
    return joined | {"objects": parts[0]["objects"]}


def curve_series(epochs: np.ndarray, kpi: str) -> Arrays:
    return {"spend": epochs[_SPEND], "results": epochs[EPOCH_MEASURES.index(kpi)], "kld": epochs[_KLD]}


def curve_sums(spend: np.ndarray, results: np.ndarray, kld: np.ndarray) -> np.ndarray:
    """For each epoch, sums over campaigns: of `CURVE_MEASURES`, of their squares, and of the last two's product."""
    series = [spend, results, kld, np.cumsum(spend, axis=1), np.cumsum(results, axis=1)]
    pairs, product = [*zip(series, series, strict=True), series[-2:]], np.empty_like(spend)
    sums = [values.sum(axis=0) for values in series]
    return np.array(sums + [np.multiply(one, other, out=product).sum(axis=0) for one, other in pairs])
