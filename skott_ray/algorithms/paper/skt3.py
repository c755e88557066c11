"""skt3: SKOTT's pacing control.

    total = target + min(1, aggressiveness / epochs left) (due - spent)

Under an uneven profile, 1 / epochs left becomes this epoch's fraction of the money to come, so an hour of weight 0
stays at 0. The paper calls the aggressiveness eta.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from skott_ray.algorithms.rules import PacingRule, Situation
from skott_ray.support.kernels.compiling import in_place
from skott_ray.support.settings import Positive, Section


class Skt3Settings(Section):
    """The keys of a spec's [skt3]."""

    aggressiveness: Annotated[Positive, Field(ge=1)] = Field(
        default=3.0, description="1 catches up evenly; more, sooner."
    )


class CatchUp(PacingRule):
    """Adds to each epoch's target a part of what spend lags behind the profile."""

    Settings = Skt3Settings
    reads_impressions = False

    def total(self, situation: Situation) -> np.ndarray:
        epoch = situation.epoch
        total = np.zeros(self.batch.rows)
        _catch_up(total, epoch.target, epoch.to_come, situation.balance.left, self.settings.aggressiveness)
        return total


@in_place
def _catch_up(
    total: np.ndarray, target: np.ndarray, to_come: np.ndarray, left: np.ndarray, aggressiveness: float
) -> None:
    """Fill in `total` for each row that has a target."""
    for row in range(len(left)):
        if target[row] > 0.0:
            underspend = left[row] - to_come[row]
            fraction = min(1.0, aggressiveness * target[row] / to_come[row])
            total[row] = max(target[row] + fraction * underspend, 0.0)
