"""The least and the greatest budget of a group of budgets, as an amount or as a share of all."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skott_ray.errors import InputError
from skott_ray.planner.account.grouping import first_of
from skott_ray.planner.account.tree import Account
from skott_ray.planner.planning.levers import Levers
from skott_ray.planner.planning.replay import Proposal
from skott_ray.planner.reports.settings_table import GROUP_LIMITS

_MOST_ROUNDS = 8
_MARGIN = 0.002  # inside a limit, so that rounding does not carry a group past it
_HALVINGS = 60


class GroupLimit(NamedTuple):
    group: str
    is_least: bool
    value: float
    is_share: bool
    holders: np.ndarray  # flags

    def amount(self, budgets: np.ndarray) -> float:
        return self.value * (budgets.sum() if self.is_share else 1.0)

    def is_broken(self, budgets: np.ndarray, margin: float = -1e-9) -> bool:
        own, amount = budgets[self.holders].sum(), self.amount(budgets)
        return bool(own < amount * (1 + margin) if self.is_least else own > amount * (1 - margin))

    def __str__(self) -> str:
        value = f"{self.value:.4g}" if not self.is_share else f"{100 * self.value:.4g}%"
        return f"at {'least' if self.is_least else 'most'} {value} on {self.group!r}"


def group_limits(account: Account) -> list[GroupLimit]:
    """A limit may stand on any row of its group, or on all."""
    limits = []
    for name in GROUP_LIMITS:
        stated = set()
        for rows in (account.given.own, account.given.above):
            rows = rows[rows[name].notna()]
            stated |= set(zip(rows["group"], rows[name], rows[f"{name}_is_share"], strict=True))
        groups = [group for group, _, _ in stated]
        if twice := sorted(group for group in groups if groups.count(group) > 1):
            raise InputError(f"the settings give the group {twice[0]!r} two different values of {name}; keep one")
        for group, value, is_share in sorted(stated):
            members = first_of(account.holders["group"].to_numpy()) == group
            limits.append(GroupLimit(group, name == GROUP_LIMITS[0], value, is_share, members))
    if sum(limit.value for limit in limits if limit.is_least and limit.is_share) > 1 + 1e-9:
        raise InputError("the groups' least shares add up to over 100%; lower them")
    for least in filter(lambda limit: limit.is_least, limits):
        for most in limits:
            if (most.group, most.is_least, most.is_share) == (
                least.group,
                False,
                least.is_share,
            ) and most.value < least.value:
                raise InputError(f"the settings ask for {least} and {most}; lower the one or raise the other")
    return limits


def within_groups(
    limits: list[GroupLimit], levers: Levers, kept: np.ndarray, propose: Callable[[Levers], Proposal]
) -> tuple[Proposal, list[GroupLimit]]:
    """Hold each group that breaks a limit at that limit, and plan the others again. Also gives the limits that bind.

    `kept` has the budgets of the holders that are not planned.
    """
    proposal, table, binding = propose(levers), levers.table, list[GroupLimit]()
    low, high = table["min_budget"].fillna(0.0).to_numpy(), table["max_budget"].fillna(np.inf).to_numpy()
    for attempt in range(_MOST_ROUNDS):
        budgets = proposal.plan.budgets.copy()
        totals = kept + levers.by_holder(budgets, len(kept))
        if not (broken := [limit for limit in limits if limit.is_broken(totals, _MARGIN / 4)]):
            break
        for limit in broken:
            members = limit.holders[table["holder"]] & ~table["is_silent"].to_numpy()
            goal = limit.amount(totals)
            if limit.is_share and attempt and limit.value < 1:  # the others have not made room: take them as they are
                goal = limit.value / (1 - limit.value) * totals[~limit.holders].sum()
            goal = goal * (1 + _MARGIN if limit.is_least else 1 - _MARGIN) - kept[limit.holders].sum()
            steps = proposal.bounds.min_budget[members], proposal.bounds.max_budget[members]
            fits_step = steps[0].sum() <= goal <= steps[1].sum()
            budgets[members] = _scaled(budgets[members], goal, *(steps if fits_step else (low[members], high[members])))
            table = table.assign(**{name: table[name].mask(members, budgets) for name in ("min_budget", "max_budget")})
            binding += [limit] * all(each is not limit for each in binding)
        try:
            proposal = propose(replace(levers, table=table))
        except InputError:
            asked = ", ".join(map(str, binding))
            raise InputError(f"the budget's pace cannot give {asked}; change the group's limit or --budget") from None
    return proposal, binding


def _scaled(budgets: np.ndarray, total: float, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """By the one factor that gives this total, as nearly as the bounds allow."""
    budgets, too_small, too_large = np.maximum(budgets, 1e-9 * abs(total)), 1e-12, 1e12
    for _ in range(_HALVINGS):
        factor = np.sqrt(too_small * too_large)
        too_small, too_large = (
            (factor, too_large) if np.clip(factor * budgets, low, high).sum() < total else (too_small, factor)
        )
    return np.clip(factor * budgets, low, high)
