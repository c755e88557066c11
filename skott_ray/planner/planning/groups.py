"""Limits on a group of budgets, as an amount or as a share of all budgets."""

from dataclasses import dataclass

import numpy as np

from skott_ray.errors import InputError
from skott_ray.planner.account.tree import Account
from skott_ray.planner.reports.settings_table import GROUP_LIMITS

MARGIN = 0.002  # inside a limit, so that rounding does not carry a group past it
_BISECTIONS = 60


@dataclass(frozen=True, eq=False)
class GroupLimit:
    """The minimum or the maximum of a group's budgets together."""

    group: str
    is_minimum: bool
    value: float
    is_share: bool
    members: np.ndarray  # a flag for each budget owner

    def amount(self, budgets: np.ndarray) -> float:
        """Return the limit as money, given every owner's budget."""
        return self.value * (budgets.sum() if self.is_share else 1.0)

    def is_broken(self, budgets: np.ndarray, margin: float = -1e-9) -> bool:
        """Tell whether the group's budgets are past the limit, or within the fraction `margin` of it."""
        total = budgets[self.members].sum()
        if self.is_minimum:
            return bool(total < self.amount(budgets) * (1 + margin))
        return bool(total > self.amount(budgets) * (1 - margin))

    def goal(self, budgets: np.ndarray, *, others_are_fixed: bool) -> float:
        """Return the total that puts the group just inside the limit."""
        amount = self.amount(budgets)
        if self.is_share and others_are_fixed and self.value < 1:
            amount = self.value / (1 - self.value) * budgets[~self.members].sum()
        return amount * (1 + MARGIN if self.is_minimum else 1 - MARGIN)

    def __str__(self) -> str:
        value = f"{100 * self.value:.4g}%" if self.is_share else f"{self.value:.4g}"
        return f"at {'least' if self.is_minimum else 'most'} {value} on {self.group!r}"


def read_group_limits(account: Account) -> list[GroupLimit]:
    """Return the settings table's limits on groups. One may stand on any row of its group, or on all of them."""
    minimum_column, maximum_column = GROUP_LIMITS
    minimums = _read_column(account, minimum_column, is_minimum=True)
    maximums = _read_column(account, maximum_column, is_minimum=False)
    if sum(limit.value for limit in minimums if limit.is_share) > 1 + 1e-9:
        raise InputError("the groups' least shares add up to over 100%; lower them")
    for low in minimums:
        for high in maximums:
            if (high.group, high.is_share) == (low.group, low.is_share) and high.value < low.value:
                raise InputError(f"the settings ask for {low} and {high}; lower the one or raise the other")
    return minimums + maximums


def _read_column(account: Account, column: str, *, is_minimum: bool) -> list[GroupLimit]:
    stated = set()
    for rows in (account.settings.own, account.settings.parent):
        rows = rows[rows[column].notna()]
        stated |= set(zip(rows["group"], rows[column], rows[f"{column}_is_share"], strict=True))
    limits: list[GroupLimit] = []
    for group, value, is_share in sorted(stated):
        if limits and limits[-1].group == group:
            raise InputError(f"the settings give the group {group!r} two different values of {column}; keep one")
        limits.append(GroupLimit(group, is_minimum, value, is_share, account.owners.table.group == group))
    return limits


def scale_to_total(budgets: np.ndarray, total: float, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Scale budgets by one factor and clip them to their bounds, so that they add up to `total` as nearly as can be."""
    budgets = np.maximum(budgets, 1e-9 * abs(total))
    too_small = 1e-12
    too_large = 1e12
    for _ in range(_BISECTIONS):
        factor = np.sqrt(too_small * too_large)
        if np.clip(factor * budgets, low, high).sum() < total:
            too_small = factor
        else:
            too_large = factor
    return np.clip(factor * budgets, low, high)
