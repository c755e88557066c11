"""What impression share says of a curve: an object that is shown nearly every time has little left to buy."""

from typing import NamedTuple

import numpy as np

from skott_ray.curves.uptake import Uptake

_USUAL_ROOM = 0.6  # the part of its impressions that an object of the usual elasticity misses
_ROOM_POWER = 0.4  # fits how the elasticity on the paper's price curve falls as the win rate rises
_LEAST_FACTOR, _GREATEST_FACTOR = 0.3, 1.15
_UNTHROTTLED = 0.9  # the elasticity of buying what a budget had turned away, which costs about the same
_LIMITED = 0.05  # lost to budget, from which on the budget is the limit
_DEAREST_POWER = 2.0  # to have n times the impressions costs at most n to this power times the money


class Reach(NamedTuple):
    """Recent figures, with the objects on the last axis. NaN where they are not known."""

    share: np.ndarray  # of the impressions that an object could have had, as is the next
    lost_to_budget: np.ndarray
    paid: np.ndarray  # the price over the bid, which falls as more auctions are won

    @classmethod
    def unknown(cls, objects: int) -> "Reach":
        return cls(*np.full((len(cls._fields), objects), np.nan))

    def of(self, objects: np.ndarray) -> "Reach":
        return Reach(*(each.take(objects, axis=-1) for each in self))

    def elasticity(self, usual: float) -> np.ndarray:
        """What to assume before an object's own delivery is looked at."""
        room = np.clip(1.0 - np.nan_to_num(self.share, nan=1.0 - _USUAL_ROOM), 0.01, 1.0)
        by_rank = usual * np.clip((room / _USUAL_ROOM) ** _ROOM_POWER, _LEAST_FACTOR, _GREATEST_FACTOR)
        return by_rank + (_UNTHROTTLED - by_rank) * np.minimum(np.nan_to_num(self.lost_to_budget) / room, 1.0) / 2

    def bound(self, uptake: Uptake, spend: np.ndarray) -> Uptake:
        """There is no more than every impression, and at least what the budget turned away."""
        budget, share = spend / uptake.use, np.where(self.share > 0, self.share, np.nan)
        most = np.where(spend > 0, 1.1 * budget / share**_DEAREST_POWER, np.nan)
        is_limited = (self.lost_to_budget > _LIMITED) & (spend > 0)
        least = np.where(is_limited, budget / (1.0 - np.minimum(self.lost_to_budget, 0.9)), np.nan)
        return uptake._replace(knee=np.fmax(np.fmin(uptake.knee, most), least))
