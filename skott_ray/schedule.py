"""How a campaign's hours fall into epochs, partitions and steps, and how much money the spend profile gives each.

An epoch is the time from one decision to the next: an hour or a day. With day parting, the epochs are dealt into 24
partitions, one for each hour of the day, and each partition is a learner of its own. A step is one epoch of every
partition, so with day parting it covers a day.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import Campaign, epoch_targets


class Epoch(NamedTuple):
    """One step of a batch, with a value for each row. A row that has no more epochs has a target of 0."""

    hour: np.ndarray  # when the epoch starts, counted from the campaign's start
    target: np.ndarray  # the profile's money for this epoch
    due: np.ndarray  # the profile's money for the row's earlier epochs
    to_come: np.ndarray  # the profile's money for this and the row's later epochs


class Schedule:
    """The epochs of a campaign, dealt into partitions.

    With day parting, partition `p` holds the hours p, p + 24, ... and owns their money. Without it, or with daily
    decisions, one partition holds all epochs.

    Attributes:
        hours: How long the campaign lasts.
        epoch_hours: The hours in an epoch.
        targets: The money that the spend profile gives each epoch.
        epochs: The number of epochs in the campaign.
        partitions: The number of partitions.
        stride: The hours from one step of a partition to its next.
        steps: The number of steps in the campaign.
    """

    def __init__(self, campaign: Campaign, day_parting: bool) -> None:
        self.hours = campaign.hours
        self.epoch_hours = campaign.epoch_hours
        self.targets = epoch_targets(campaign)
        self.epochs = len(self.targets)
        is_partitioned = day_parting and self.epoch_hours == 1
        self.partitions = min(24, self.hours) if is_partitioned else 1
        self.stride = 24 if is_partitioned else self.epoch_hours
        self.steps = math.ceil(self.hours / self.stride)

    def per_step(self, daily_factor: float) -> float:
        """Return the factor for one step that compounds to `daily_factor`, such as a discount, over a day."""
        return daily_factor ** (self.stride / 24)

    def lag(self, delay_hours: int) -> int:
        """Return how many further plans a partition makes before it sees a report that is `delay_hours` late."""
        return math.ceil((self.epoch_hours + delay_hours) / self.stride) - 1

    def timetable(self, partitions: np.ndarray) -> Epoch:
        """Return every step of the rows that hold the given partitions, in arrays of shape (steps, rows)."""
        targets = np.zeros((self.steps, self.partitions))
        targets.flat[: self.epochs] = self.targets
        hours = np.arange(self.steps)[:, None] * self.stride + np.arange(self.partitions)
        to_come = np.cumsum(targets[::-1], axis=0)[::-1]
        by_partition = Epoch(hour=hours, target=targets, due=to_come[0] - to_come, to_come=to_come)
        return Epoch(*(np.take(table, partitions, axis=1) for table in by_partition))
