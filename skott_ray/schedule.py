"""How a campaign's hours fall into partitions and steps, and what the spend profile gives each."""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import Campaign, epoch_targets


class Epoch(NamedTuple):
    """One step of a batch, with a value for each row. Past a row's last epoch, its target is 0."""

    hour: np.ndarray  # since the campaign's start
    target: np.ndarray  # the profile's money for this epoch
    due: np.ndarray  # the profile's money for the row's earlier epochs
    to_come: np.ndarray  # the profile's money for this and the row's later epochs


class Schedule:
    """With day parting, partition `p` holds hours p, p + 24, ... and owns their money. Without, there is one."""

    def __init__(self, campaign: Campaign, day_parting: bool) -> None:
        self.hours = campaign.hours
        self.epoch_hours = campaign.epoch_hours
        self.targets = epoch_targets(campaign)
        self.epochs = len(self.targets)
        parted = day_parting and self.epoch_hours == 1
        self.partitions = min(24, self.hours) if parted else 1
        self.stride = 24 if parted else self.epoch_hours  # hours from one step of a partition to its next
        self.steps = math.ceil(self.hours / self.stride)

    def per_step(self, daily_factor: float) -> float:
        """A factor that is stated per day, as it applies to one step."""
        return daily_factor ** (self.stride / 24)

    def lag(self, delay_hours: int) -> int:
        """How many further plans a partition makes before it sees a report that is this late."""
        return math.ceil((self.epoch_hours + delay_hours) / self.stride) - 1

    def timetable(self, partitions: np.ndarray) -> Epoch:
        """Every step of rows that hold the given partitions, in arrays of shape (steps, rows)."""
        targets = np.zeros((self.steps, self.partitions))
        targets.flat[: self.epochs] = self.targets
        hours = np.arange(self.steps)[:, None] * self.stride + np.arange(self.partitions)
        to_come = np.cumsum(targets[::-1], axis=0)[::-1]
        tables = (hours, targets, to_come[0] - to_come, to_come)
        return Epoch(*(np.take(table, partitions, axis=1) for table in tables))
