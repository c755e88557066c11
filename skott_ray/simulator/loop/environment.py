"""What the loop asks of the world that it plays against."""

from typing import Protocol, runtime_checkable

import numpy as np

from skott_ray.campaign import Delivery, Plan
from skott_ray.support.state import Arrays


class Environment(Protocol):
    """Answers plans with delivery, for a batch of rows. `hours` holds the start of each row's epoch."""

    report_delay: int  # in hours
    loses_reports: bool

    def deliver(self, hours: np.ndarray, plan: Plan) -> Delivery:
        """Run an epoch, and give all that it truly bought. Results are scored on this."""

    def report(self, hours: np.ndarray, delivery: Delivery) -> Delivery:
        """That delivery as the advertiser gets to see it."""

    def save(self) -> Arrays:
        """All that it remembers of earlier epochs."""

    def restore(self, saved: Arrays) -> None:
        """Go on from what `save` gave."""


@runtime_checkable
class Restating(Protocol):
    """An environment whose reports also correct earlier ones, as when conversions arrive late."""

    def restatements(self, hours: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """What comes with the report on the epoch at `hours`. Asked once for each epoch, in order.

        For each earlier epoch that it corrects: how many epochs earlier that is, and its conversions and value to date.
        """
