"""The interface between the loop and a market.

A market simulates a batch of independent *rows* at once. A row is one repetition of a campaign or, with day parting,
one hour-of-day partition of a repetition. Every array of a `Plan` or a `Delivery` has the shape (rows, media objects).
"""

from typing import Protocol, runtime_checkable

import numpy as np

from skott_ray.campaign import Delivery, Plan
from skott_ray.support.state import Arrays


class Environment(Protocol):
    """A market as the loop sees it: it answers each epoch's budgets and bids with what they bought.

    For each epoch, in order, the loop calls `deliver` and then `report`. It may call `save` between two epochs, and go
    on in another process by calling `restore` on a newly built environment. A subclass of `Stateful` gets both.

    Random numbers must depend only on a row's key and the hour, and never on the other rows or on earlier calls. Then
    all algorithms meet the same luck, and results do not depend on how a sweep is divided among workers.

    Attributes:
        report_delay: How many hours late reports are. The loop holds them back, so `report` need not.
        loses_reports: Whether a report may have NaN for missing figures. If so, the agent imputes them.
    """

    report_delay: int
    loses_reports: bool

    def deliver(self, hours: np.ndarray, plan: Plan) -> Delivery:
        """Run one epoch, and return all that the plan truly bought. Algorithms are scored on this.

        Args:
            hours: The hour at which each row's epoch starts, counted from the start of the campaign. With day parting,
                some rows' last step may lie past the campaign's end; their budgets are then zero.
            plan: The budget and the bid of each media object.
        """

    def report(self, hours: np.ndarray, delivery: Delivery) -> Delivery:
        """Return what the advertiser is told of the epoch that was just delivered. Algorithms learn from this.

        It is `delivery` itself if reports are complete. Otherwise it has NaN for lost figures, and leaves out the
        conversions that are not known yet.
        """

    def summarize(self) -> Arrays:
        """Return what the market adds to the results once the campaign has ended, in arrays with an entry for each row.

        A market whose ceiling depends on how the campaign went gives it here, under "ceiling". NaN means none.
        """

    def save(self) -> Arrays:
        """Return all that the market remembers of earlier epochs, for a checkpoint. It is empty if there is nothing."""

    def restore(self, saved: Arrays) -> None:
        """Go on from what `save` returned."""


class CeilingSolver(Protocol):
    """Computes a market's ceilings, which are the same for every algorithm."""

    def of(self, keys: np.ndarray) -> np.ndarray:
        """Return the ceiling, in the campaign's KPI, of the repetition that has each random key."""


@runtime_checkable
class EnvironmentWithMetrics(Protocol):
    """The optional method of an `Environment` that runs a user's class."""

    def metrics(self) -> Arrays:
        """Return the class's own metrics at the campaign's end, by name, with a value for each row."""


@runtime_checkable
class RestatingEnvironment(Protocol):
    """The optional method of an `Environment` that corrects earlier reports, as when conversions arrive late."""

    def restatements(self, hours: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """Return the corrections that arrive with the report on the epoch that starts at `hours`.

        The loop calls this once for each report that it hands over, in order.

        Returns:
            A tuple (age, conversions, value) for each earlier epoch that is corrected. `age` is how many epochs earlier
            that one is. The arrays are its totals to date, and not the change since its last report.
        """
