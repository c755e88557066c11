from types import SimpleNamespace

import numpy as np
import pytest
from making import campaign

from skott_ray.algorithms.dual.cpm.bidding import Demand
from skott_ray.algorithms.dual.cpm.own_hours import OwnHours
from skott_ray.algorithms.dual.cpm.supply import Supply
from skott_ray.algorithms.rules import Batch, Bounds, Feedback
from skott_ray.campaign import build_terms
from skott_ray.schedule import Epoch, Schedule


@pytest.fixture
def start():
    """Makes the fresh state of one row, with no limits on bids or budgets."""

    def start(objects, **settings):
        made = campaign(media_objects=objects, **settings)
        batch = Batch(made, build_terms(made), Schedule(made, False), np.zeros(1, np.uint64), np.zeros(1, np.int64))
        return SimpleNamespace(
            batch=batch,
            supply=Supply.start(batch),
            own=OwnHours.start(batch),
            demand=Demand(*(batch.per_object(1.0) for _ in Demand._fields)),
            bounds=Bounds(*map(batch.per_object, (0.0, np.inf, 1e-6, 1e6))),
        )

    return start


@pytest.fixture
def report():
    """Makes one row's feedback, in which impressions cost half the bid."""

    def report(hour, bids, spend, budgets=1e9):
        bids, spend, budgets = (np.array(each, float, ndmin=2) for each in np.broadcast_arrays(bids, spend, budgets))
        epoch = Epoch(np.array([hour]), *np.ones((3, 1)))
        none = np.zeros_like(spend)
        return Feedback(epoch, budgets, bids, 2000 * spend / bids, none, spend, none, none, np.ones(spend.shape, bool))

    return report
