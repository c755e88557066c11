"""Ask and tell: the sweep's algorithms on a market of your own."""

import copy
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from skott_ray.algorithms import old_pickles
from skott_ray.algorithms.agent import Agent
from skott_ray.algorithms.recipes import Algorithm, choose_algorithm
from skott_ray.algorithms.rules import Batch
from skott_ray.algorithms.told import Figures, delivery_of, require_outcomes
from skott_ray.campaign import AUTO, CPM, Campaign, Delivery, Plan, terms_of
from skott_ray.errors import InputError
from skott_ray.support.kernels.randomness import repetition_keys

_PICKLE_VERSION = 2
_PROGRESS = ("_epoch", "_unreported", "_unknown_spend", "_incomplete")

old_pickles.admit_old_names()


class Optimizer:
    """Plans a campaign one epoch at a time: `ask` for a plan, run it, and `tell` what it bought.

    `algorithm` is a recipe such as "skott", "skt1+pst" or "dual", a class of your own, or a tuple of names and classes.
    `settings` holds a table for each part, as in a spec: `{"skt1": {"learning_rate": 1.0}}`.
    """

    def __init__(
        self,
        campaign: Campaign | Mapping[str, Any],
        algorithm: str | type | Sequence[str | type] = "dual",
        *,
        settings: Mapping[str, Mapping[str, Any]] | None = None,
        seed: int = 0,
    ) -> None:
        if isinstance(campaign, Mapping) and all(isinstance(key, str) for key in campaign):
            campaign = Campaign(**campaign)
        if not isinstance(campaign, Campaign):
            raise InputError(f"campaign: must be a Campaign, or a dict of its keys (got {campaign!r:.60})")
        if not isinstance(settings or {}, Mapping):
            raise InputError(f"settings: must be a dict with a table for each part (got {settings!r:.60})")
        if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**63:
            raise InputError(f"seed: must be a whole number from 0 to 2**63 - 1 (got {seed!r})")
        chosen = choose_algorithm(campaign, algorithm, settings or {})
        self._start(campaign, chosen, repetition_keys(int(seed), np.zeros(1, np.int64)))

    def _start(self, campaign: Campaign, algorithm: Algorithm, keys: np.ndarray) -> None:
        self.campaign, self._algorithm, self._keys = campaign, algorithm, keys
        self._schedule, self._terms = algorithm.schedule(campaign), terms_of(campaign)
        self._agents: dict[int, Agent] = {}  # by partition
        self._epoch = 0
        self._unreported: dict[int, Plan] = {}  # by epoch
        self._unknown_spend: dict[int, np.ndarray] = {}  # by epoch: the budgets that stand in for it
        self._incomplete: dict[int, tuple[Plan, Delivery]] = {}  # by epoch: a report with gaps, and its plan
        self._has_no_bid = _without_bids(campaign, self._terms.bidding == AUTO)
        is_cpm = self._terms.bidding == CPM
        self._needs_impressions = is_cpm & (is_cpm.all() or [part.name for part in algorithm.parts] != ["dual"])

    def __getstate__(self) -> dict[str, Any]:
        """Plain values and a checkpoint's arrays, so that a pickle outlives the classes behind them."""
        return {
            "format_version": _PICKLE_VERSION,
            "campaign": self.campaign,
            "parts": self._algorithm.as_plain(),
            "agents": {partition: agent.save() for partition, agent in self._agents.items()},
            **{name: getattr(self, name) for name in ("_keys", *_PROGRESS)},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("format_version", 1) > _PICKLE_VERSION:
            raise InputError("this Optimizer was pickled by a newer skott-ray; upgrade skott-ray")
        if "format_version" in state:
            algorithm, agents = Algorithm.from_plain(state["parts"]), state["agents"]
        else:
            algorithm = old_pickles.algorithm_of(state["_algorithm"])
            agents = {partition: old_pickles.arrays_of(agent) for partition, agent in state["_planners"].items()}
        self._start(state["campaign"], algorithm, state["_keys"])
        for partition, arrays in agents.items():
            self._agent_for(partition)[0].restore(arrays)
        vars(self).update({name: copy.deepcopy(state[name]) for name in _PROGRESS if name in state})

    @property
    def hour(self) -> int:
        """The hour, since the campaign's start, that `ask` plans for."""
        return min(self._epoch * self._schedule.epoch_hours, self.campaign.hours)

    @property
    def is_finished(self) -> bool:
        return self._epoch >= self._schedule.epochs

    @property
    def spent(self) -> float:
        """All the spend that has been reported."""
        return float(sum(agent.balance.spent[0] for agent in self._agents.values()))

    def ask(self) -> Plan:
        """The current epoch's budgets and bids. Asking again gives the same plan, until `tell` or `defer`.

        A bid is NaN where the platform bids and no `initial_bid` was given.
        """
        if self.is_finished:
            raise InputError(f"the campaign's {self.campaign.hours} hours are over; check `is_finished` before asking")
        if self._epoch not in self._unreported:
            agent, step = self._agent_for(self._epoch)
            self._unreported[self._epoch] = agent.ask(step, self._left_in_all()).plan
        budgets, bids = self._unreported[self._epoch]
        return Plan(budgets[0].copy(), np.where(self._has_no_bid, np.nan, bids[0]))

    def defer(self) -> None:
        """Go on to the next epoch without this one's report, and `tell` it later with its `hour`.

        Until then its budgets count as spent.
        """
        self.ask()
        self._epoch += 1

    def tell(
        self,
        impressions: Figures = None,
        clicks: Figures = None,
        spend: Figures = None,
        *,
        conversions: Figures = None,
        value: Figures = None,
        hour: int | None = None,
    ) -> None:
        """Report the current epoch, and go on to the next; or, with `hour`, report an earlier one.

        Each argument has a value for each media object: in their order, or by name in a Series or a dict. Spend
        includes fees. NaN or None is a gap: it is estimated from earlier reports, and a budget counts as spent until
        its spend is told. Telling an hour again fills its gaps, and restates its conversions and their value.
        """
        given = dict(zip(Delivery._fields, (impressions, clicks, spend, conversions, value), strict=True))
        epoch = self._epoch if hour is None else self._epoch_at(hour, conversions is not None)
        is_first = epoch >= self._epoch or epoch in self._unreported
        if is_first:
            require_outcomes(self.campaign, given)
        delivery = delivery_of(self.campaign, self._needs_impressions, given)
        if epoch == self._epoch:
            if epoch not in self._unreported:
                raise InputError(f"there is no plan for hour {self.hour} to report on; call ask() before tell()")
            self._epoch += 1
        agent, step = self._agent_for(epoch)
        if is_first:
            plan = self._unreported.pop(epoch)
            agent.tell(step, plan, delivery)
            self._keep_gaps(epoch, plan, delivery, plan.budgets)
        else:
            self._tell_again(epoch, delivery)

    def _tell_again(self, epoch: int, news: Delivery) -> None:
        agent, step = self._agent_for(epoch)
        agent.restate(step, news.conversions, news.value)
        standing_in = self._unknown_spend.pop(epoch, np.full_like(news.spend, np.nan))
        if (is_news := ~np.isnan(news.spend + standing_in)).any():
            agent.amend(np.where(is_news, standing_in, 0.0), np.where(is_news, news.spend, 0.0))
        plan = None
        if epoch in self._incomplete:
            plan, told = self._incomplete.pop(epoch)
            before, latest = np.array(told), np.array(news)
            stands = np.isnan(latest)
            stands[:3] |= ~np.isnan(before[:3])  # only conversions and their value are restated
            news = Delivery(*np.where(stands, before, latest))
            if (is_completed := np.isnan(sum(told)) & ~np.isnan(sum(news))).any():
                agent.learn(step, plan, Delivery(*np.where(is_completed, news, np.nan)))
        self._keep_gaps(epoch, plan, news, standing_in)

    def _keep_gaps(self, epoch: int, plan: Plan | None, told: Delivery, standing_in: np.ndarray) -> None:
        if not np.isnan(standing_in := np.where(np.isnan(told.spend), standing_in, np.nan)).all():
            self._unknown_spend[epoch] = standing_in
        if plan and np.isnan(told).any():
            self._incomplete[epoch] = plan, told

    def _agent_for(self, epoch: int) -> tuple[Agent, int]:
        step, partition = divmod(epoch, self._schedule.partitions)
        if partition not in self._agents:
            batch = Batch(self.campaign, self._terms, self._schedule, self._keys, np.array([partition]))
            self._agents[partition] = Agent(self._algorithm, batch, expect_gaps=True, expect_late=True)
        return self._agents[partition], step

    def _left_in_all(self) -> float:
        """A real platform can overspend, and what one partition overspends the others must not plan."""
        balances = [agent.balance for agent in self._agents.values()]
        return max(self.campaign.budget - sum(each.spent[0] + each.awaited[0] + each.lost[0] for each in balances), 0.0)

    def _epoch_at(self, hour: int, has_conversions: bool) -> int:
        if isinstance(hour, bool) or not isinstance(hour, Real):
            raise InputError(f"hour: must be a whole number of hours since the campaign's start (got {hour!r})")
        length, waiting = self._schedule.epoch_hours, {*self._unreported, *self._unknown_spend, *self._incomplete}
        if hour % length == 0 and (epoch := int(hour // length)) >= 0:
            if epoch in waiting:
                return epoch
            if has_conversions and epoch < self._epoch:
                agent, step = self._agent_for(epoch)
                if not agent.can_restate(step):
                    raise InputError(f"hour {hour} is too long ago to be restated; leave it out")
                return epoch
        hours = sorted(each * length for each in waiting)
        raise InputError(f"hour {hour} is not waiting for a report; the hours that are: {hours[:20] or 'none'}")


def _without_bids(campaign: Campaign, is_automatic: np.ndarray) -> np.ndarray:
    """In a mixed account, the campaign's `initial_bid` is meant for the objects that take bids."""
    if not is_automatic.any() or (campaign.initial_bid and is_automatic.all()):
        return np.zeros_like(is_automatic)
    given = {name for name, own in campaign.objects.items() if own.initial_bid}
    return is_automatic & np.array([name not in given for name in campaign.names()])
