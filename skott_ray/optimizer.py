"""Ask and tell: the sweep's algorithms on a market of your own."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from skott_ray.algorithms import old_pickles
from skott_ray.algorithms.agent import Agent
from skott_ray.algorithms.recipes import Algorithm, choose_algorithm
from skott_ray.algorithms.rules import Batch
from skott_ray.campaign import AUTO, CPM, Campaign, Delivery, Plan, as_campaign, build_terms, object_positions
from skott_ray.errors import InputError, suggestion
from skott_ray.support.kernels.compiling import kernels_for_job
from skott_ray.support.kernels.randomness import repetition_keys
from skott_ray.support.settings import LARGEST_NUMBER

if TYPE_CHECKING:
    import pandas as pd

Figures = ArrayLike | Mapping[Any, float | None] | None

_PICKLE_VERSION = 3
_PICKLED_PROGRESS = ("_epoch", "_unreported", "_unknown_spend", "_incomplete")
# For each KPI, the figures that a report needs beside impressions, clicks and spend.
_KPI_FIGURES = {"clicks": (), "conversions": ("conversions",), "value": ("conversions", "value")}
_RESTATED_FIGURES = ("conversions", "value")

old_pickles.register_stand_ins()


class Optimizer:
    """Plans a campaign one epoch at a time: `ask` for a plan, run it, and `tell` what it bought.

    An optimizer can be pickled at any point, and goes on from there in this release or any later one.

    Args:
        campaign: The campaign, or a dict of its keys.
        algorithm: A recipe such as "skott", "skt1+pst" or "dual", a class of your own, or a tuple of names and classes.
        settings: A table for each part of the algorithm, as in a spec: `{"skt1": {"learning_rate": 1.0}}`.
        seed: The seed of the algorithm's random draws, from 0 to 2**63 - 1.

    Attributes:
        campaign: The campaign.

    Raises:
        InputError: If an argument is invalid, or the algorithm does not obey the campaign's `max_cost_per_result`.

    Examples:
        >>> import skott_ray as sr
        >>> campaign = sr.Campaign(budget=3000, hours=240, media_objects=["a", "b"], initial_bid=2, decisions="daily")
        >>> optimizer = sr.Optimizer(campaign, "skt1")
        >>> optimizer.ask().budgets.round().tolist()
        [150.0, 150.0]
        >>> optimizer.tell(impressions=[75_000, 75_000], clicks={"a": 60, "b": 90}, spend=[150, 150])
        >>> optimizer.hour, optimizer.spent
        (24, 300.0)
        >>> optimizer.ask().budgets.round().tolist()
        [113.0, 187.0]
    """

    def __init__(
        self,
        campaign: Campaign | Mapping[str, Any],
        algorithm: str | type | Sequence[str | type] = "dual",
        *,
        settings: Mapping[str, Mapping[str, Any]] | None = None,
        seed: int = 0,
    ) -> None:
        campaign = as_campaign(campaign)
        if not isinstance(settings or {}, Mapping):
            raise InputError(f"settings: must be a dict with a table for each part (got {settings!r:.60})")
        if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**63:
            raise InputError(f"seed: must be a whole number from 0 to 2**63 - 1 (got {seed!r})")
        chosen = choose_algorithm(campaign, algorithm, settings or {})
        self._start(campaign, chosen, repetition_keys(int(seed), np.zeros(1, np.int64)))

    def _start(self, campaign: Campaign, algorithm: Algorithm, keys: np.ndarray) -> None:
        """Set up for the campaign's first epoch. Unpickling begins with this too."""
        self.campaign = campaign
        self._algorithm = algorithm
        self._keys = keys
        self._schedule = algorithm.schedule(campaign)
        self._terms = build_terms(campaign)
        self._agents: dict[int, Agent] = {}  # by partition
        self._epoch = 0
        self._unreported: dict[int, Plan] = {}  # by epoch: the plans that have had no report yet
        self._unknown_spend: dict[int, np.ndarray] = {}  # by epoch: the budgets that stand in for spend, or NaN
        self._incomplete: dict[int, tuple[Plan, Delivery]] = {}  # by epoch: a plan, and its report with gaps
        self._has_no_bid = _find_objects_without_bids(campaign, self._terms.bidding == AUTO)

        part_names = {part.name for part in algorithm.parts}
        is_cpm = self._terms.bidding == CPM
        is_dual_on_curves = part_names == {"dual"} and not is_cpm.all()
        self._has_impressions = is_cpm & (not is_dual_on_curves)  # where missing impressions are a gap
        self._ignores_impressions = not algorithm.reads_impressions
        # Each epoch is planned, and then learned from.
        self._job_steps = 2 * self._schedule.epochs * algorithm.plain_python_cost

    def _kernels(self) -> AbstractContextManager[None]:
        """Return the context for the agents' work. It depends only on the job's size, so pickling keeps it."""
        return kernels_for_job(steps=self._job_steps, objects=self.campaign.size)

    def __getstate__(self) -> dict[str, Any]:
        """Return plain values and a checkpoint's arrays, so that a pickle outlives the classes behind them."""
        return {
            "format_version": _PICKLE_VERSION,
            "campaign": self.campaign,
            "parts": self._algorithm.as_plain(),
            "agents": {partition: agent.save() for partition, agent in self._agents.items()},
            "_keys": self._keys,
            **{name: getattr(self, name) for name in _PICKLED_PROGRESS},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("format_version", 1) > _PICKLE_VERSION:
            raise InputError("this Optimizer was pickled by a newer skott-ray; upgrade skott-ray")
        if "format_version" in state:
            algorithm = Algorithm.from_plain(state["parts"])
            saved_agents = state["agents"]
        else:
            algorithm = old_pickles.read_algorithm(state["_algorithm"])
            saved_agents = {partition: old_pickles.read_state(old) for partition, old in state["_planners"].items()}
        self._start(state["campaign"], algorithm, state["_keys"])
        with self._kernels():
            for partition, arrays in saved_agents.items():
                agent, _ = self._locate(partition)
                agent.restore(arrays)
        for name in _PICKLED_PROGRESS:
            if name in state:
                setattr(self, name, copy.deepcopy(state[name]))

    @property
    def hour(self) -> int:
        """The hour, since the campaign's start, that `ask` plans for."""
        return min(self._epoch * self._schedule.epoch_hours, self.campaign.hours)

    @property
    def is_finished(self) -> bool:
        """Whether every epoch has been told or deferred."""
        return self._epoch >= self._schedule.epochs

    @property
    def spent(self) -> float:
        """All the spend that has been reported."""
        return float(sum(agent.balance.spent[0] for agent in self._agents.values()))

    @property
    def estimates(self) -> "pd.DataFrame":
        """What the algorithm believes, in a row for each media object. These are estimates, and no reported totals.

        For `dual`, the columns are `cost_per_result`, `marginal_cost_per_result`, their `relative_error`, and the `bid`
        and `spend` that they hold at, with `bid_elasticity`. Where all bids are CPMs there are more, which the manual's
        page on Python lists. A value is NaN until the object has delivered. Other algorithms give no columns.
        """
        import pandas as pd  # slow to import, and not needed to plan

        with self._kernels():
            agent, _ = self._locate(0)
            columns = {name: values[0] for name, values in agent.policy.estimates().items()}
        if "peak_hour" in columns:  # the algorithm counts from the campaign's start
            columns["peak_hour"] = (columns["peak_hour"] + self.campaign.start_hour) % 24
        return pd.DataFrame(columns, index=pd.Index(self.campaign.names(), name="media_object"))

    def ask(self) -> Plan:
        """Plan the current epoch. Asking again gives the same plan, until `tell` or `defer`.

        Returns:
            The `budgets` and `bids`, each with a value for each media object. A bid is NaN where the platform bids and
            no `initial_bid` was given.

        Raises:
            InputError: If the campaign is over.
        """
        if self.is_finished:
            raise InputError(f"the campaign's {self.campaign.hours} hours are over; check `is_finished` before asking")
        if self._epoch not in self._unreported:
            with self._kernels():
                agent, step = self._locate(self._epoch)
                self._unreported[self._epoch] = agent.ask(step, self._total_left()).plan
        plan = self._unreported[self._epoch]
        return Plan(plan.budgets[0].copy(), np.where(self._has_no_bid, np.nan, plan.bids[0]))

    def defer(self) -> None:
        """Go on to the next epoch without this one's report, which you can `tell` later with its `hour`.

        Until then its budgets count as spent.

        Raises:
            InputError: If the campaign is over.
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

        Each figure has a value for each media object: in their order, or by name in a Series or a dict. NaN or None for
        an object is a gap. It is estimated from earlier reports, and a budget counts as spent until its spend is told.
        Telling an hour again fills its gaps, and restates its conversions and their value.

        Args:
            impressions: The impressions bought. They are needed only where bids are per thousand impressions, and only
                by `dual`, `skt2`, `pid` and your own classes.
            clicks: The clicks.
            spend: The money spent, fees included.
            conversions: The conversions to date of that epoch's clicks. Needed if the KPI is conversions or value.
            value: The value of those conversions. Needed if the KPI is value.
            hour: The first hour of the epoch to report on, if that is not the current one.

        Raises:
            InputError: If a figure is invalid, the KPI's figures are left out of an epoch's first report, or the epoch
                is not waiting for a report. The optimizer is then unchanged.

        Warns:
            UserWarning: If an epoch's first report leaves out `clicks`, `spend` or needed `impressions` altogether.
        """
        given = {
            "impressions": impressions,
            "clicks": clicks,
            "spend": spend,
            "conversions": conversions,
            "value": value,
        }
        epoch = self._epoch if hour is None else self._find_epoch(hour, has_conversions=conversions is not None)
        is_first_report = epoch >= self._epoch or epoch in self._unreported
        if is_first_report:
            _require_kpi_figures(self.campaign, given)
        report = _build_report(self.campaign, given, self._has_impressions)
        if epoch == self._epoch and epoch not in self._unreported:
            raise InputError(f"there is no plan for hour {self.hour} to report on; call ask() before tell()")
        with self._kernels():
            if is_first_report:
                self._warn_of_omissions(given)
                self._tell_first(epoch, report)
            else:
                self._tell_again(epoch, report)

    def _warn_of_omissions(self, given: Mapping[str, Figures]) -> None:
        """Warn of needed figures that were left out. That is no error, since a report may come in pieces."""
        needed = ["clicks", "spend"]
        if self._has_impressions.any() and not self._ignores_impressions:
            needed.insert(0, "impressions")
        omitted = [name for name in needed if given[name] is None]
        if not omitted:
            return
        keywords = ", ".join(f"{name}=" for name in omitted)
        effect = "the algorithm cannot learn from this report"
        if "spend" in omitted:
            effect += ", and its budgets count as spent"
        warnings.warn(
            f"tell() was given no {' or '.join(omitted)}, so {effect}. Pass {keywords}; "
            "for a figure that you will tell later with hour=, pass NaN for each media object",
            stacklevel=3,
        )

    def _tell_first(self, epoch: int, report: Delivery) -> None:
        if epoch == self._epoch:
            self._epoch += 1
        agent, step = self._locate(epoch)
        plan = self._unreported.pop(epoch)
        agent.tell(step, plan, self._for_learning(report))
        self._remember_unknown_spend(epoch, report.spend, plan.budgets)
        self._remember_incomplete(epoch, plan, report)

    def _tell_again(self, epoch: int, update: Delivery) -> None:
        """Restate an epoch's conversions, book spend that was unknown, and learn from what is now complete."""
        agent, step = self._locate(epoch)
        agent.restate(step, update.conversions, update.value)

        budgets = self._unknown_spend.pop(epoch, np.full_like(update.spend, np.nan))
        is_new_spend = ~np.isnan(update.spend) & ~np.isnan(budgets)
        if is_new_spend.any():
            agent.amend(np.where(is_new_spend, budgets, 0.0), np.where(is_new_spend, update.spend, 0.0))
        self._remember_unknown_spend(epoch, update.spend, budgets)

        if epoch in self._incomplete:
            plan, earlier = self._incomplete.pop(epoch)
            merged = _merge_reports(earlier, update)
            usable = self._for_learning(merged)
            is_completed = _has_gap(self._for_learning(earlier)) & ~_has_gap(usable)
            if is_completed.any():
                agent.learn(step, plan, Delivery(*np.where(is_completed, usable, np.nan)))
            self._remember_incomplete(epoch, plan, merged)

    def _for_learning(self, report: Delivery) -> Delivery:
        """Return the report for the agent, to which a lack of all impressions is no gap if no rule reads them."""
        if self._ignores_impressions and np.isnan(report.impressions[:, self._has_impressions]).all():
            return report._replace(impressions=np.nan_to_num(report.impressions))
        return report

    def _remember_unknown_spend(self, epoch: int, spend: np.ndarray, budgets: np.ndarray) -> None:
        standing_in = np.where(np.isnan(spend), budgets, np.nan)
        if not np.isnan(standing_in).all():
            self._unknown_spend[epoch] = standing_in

    def _remember_incomplete(self, epoch: int, plan: Plan, report: Delivery) -> None:
        if _has_gap(report).any():
            self._incomplete[epoch] = (plan, report)

    def _locate(self, epoch: int) -> tuple[Agent, int]:
        """Return the agent of an epoch's partition, started if need be, and which of its steps the epoch is."""
        step, partition = divmod(epoch, self._schedule.partitions)
        if partition not in self._agents:
            batch = Batch(self.campaign, self._terms, self._schedule, self._keys, np.array([partition]))
            self._agents[partition] = Agent(self._algorithm, batch, expect_gaps=True, expect_late=True)
        return self._agents[partition], step

    def _total_left(self) -> float:
        """Return the money left in all partitions together. A real platform can overspend one at the others' cost."""
        balances = [agent.balance for agent in self._agents.values()]
        committed = sum(balance.spent[0] + balance.awaited[0] + balance.lost[0] for balance in balances)
        return max(self.campaign.budget - committed, 0.0)

    def _find_epoch(self, hour: int, *, has_conversions: bool) -> int:
        """Return the epoch that starts at `hour`, if it is waiting for a report or can be restated."""
        if isinstance(hour, bool) or not isinstance(hour, Real):
            raise InputError(f"hour: must be a whole number of hours since the campaign's start (got {hour!r})")
        epoch_hours = self._schedule.epoch_hours
        waiting = {*self._unreported, *self._unknown_spend, *self._incomplete}
        if hour % epoch_hours == 0 and hour >= 0:
            epoch = int(hour // epoch_hours)
            if epoch in waiting:
                return epoch
            if has_conversions and epoch < self._epoch:
                agent, step = self._locate(epoch)
                if not agent.can_restate(step):
                    raise InputError(f"hour {hour} is too long ago to be restated; leave it out")
                return epoch
        hours = sorted(epoch * epoch_hours for epoch in waiting)
        raise InputError(f"hour {hour} is not waiting for a report; the hours that are: {hours[:20] or 'none'}")


def _find_objects_without_bids(campaign: Campaign, is_automatic: np.ndarray) -> np.ndarray:
    """Return which objects the platform bids for and that were given no bid.

    In a mixed account, the campaign's `initial_bid` is meant only for the objects that take bids.
    """
    if not is_automatic.any() or (campaign.initial_bid and is_automatic.all()):
        return np.zeros_like(is_automatic)
    with_own_bid = {name for name, settings in campaign.objects.items() if settings.initial_bid}
    return is_automatic & np.array([name not in with_own_bid for name in campaign.names()])


def _has_gap(report: Delivery) -> np.ndarray:
    """Return which objects lack any figure."""
    return np.isnan(np.sum(report, axis=0))


def _merge_reports(earlier: Delivery, update: Delivery) -> Delivery:
    """Return a report with its gaps filled by an update, and its conversions and their value restated."""
    merged = {}
    for name, old, new in zip(Delivery._fields, earlier, update, strict=True):
        keeps_old = np.isnan(new) if name in _RESTATED_FIGURES else ~np.isnan(old)
        merged[name] = np.where(keeps_old, old, new)
    return Delivery(**merged)


def _require_kpi_figures(campaign: Campaign, given: Mapping[str, Figures]) -> None:
    for name in _KPI_FIGURES[campaign.kpi]:
        if given[name] is None:
            raise InputError(f"{name}: is needed, since the campaign's KPI is {campaign.kpi}; pass {name}=")


def _build_report(campaign: Campaign, given: Mapping[str, Figures], has_impressions: np.ndarray) -> Delivery:
    """Check the figures that a caller gave, and return them as a batch of one row.

    A gap in a figure that does not matter becomes 0, so that it keeps nothing from being learned.
    """
    needed = {"clicks", "spend", *_KPI_FIGURES[campaign.kpi]}
    figures = {}
    for name in Delivery._fields:
        values = _read_figure(campaign, name, given[name])
        matters = has_impressions if name == "impressions" else name in needed
        figures[name] = np.where(matters, values, np.nan_to_num(values))[None]
    return Delivery(**figures)


def _read_figure(campaign: Campaign, name: str, given: Any) -> np.ndarray:
    """Return one figure as floats in the campaign's order, with NaN for gaps."""
    if given is None:
        return np.full(campaign.size, np.nan)
    if hasattr(given, "columns"):
        raise InputError(f"{name}: is a table; give one of its columns")
    if hasattr(given, "items") and not _has_default_index(given):
        given = _align_by_label(campaign, name, given)
    try:
        values = np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name}: must be numbers (got {given!r:.60})") from None
    if values.shape != (campaign.size,):
        raise InputError(
            f"{name}: has shape {values.shape}; give one value for each of the {campaign.size} media objects"
        )
    is_wrong = (values < 0) | (values > 1000 * LARGEST_NUMBER)
    if is_wrong.any():
        whose = campaign.names()[is_wrong.argmax()]
        raise InputError(f"{name}: is {values[is_wrong][0]:g} for media object {whose!r}; give 0 or more, or NaN")
    return values


def _has_default_index(given: Any) -> bool:
    """Return whether it is a Series that was never labelled."""
    index = getattr(given, "index", None)
    return getattr(index, "start", None) == 0 and getattr(index, "step", None) == 1


def _align_by_label(campaign: Campaign, name: str, given: Any) -> list[Any]:
    """Return the values of a dict or a Series in the campaign's order. It must name each media object once."""
    if hasattr(given, "notna"):  # NumPy cannot make a float of pandas's NA, but it can of None
        given = given.astype(object).where(given.notna(), None)
    positions = object_positions(campaign)
    values = {}
    for label, value in given.items():
        if str(label) not in positions:
            hint = suggestion(str(label), campaign.names(1000))
            raise InputError(f"{name}: there is no media object {label!r}; {hint} (a list goes by position)")
        if str(label) in values:
            raise InputError(f"{name}: names media object {label!r} more than once; add its values up")
        values[str(label)] = value
    missing = [label for label in positions if label not in values]
    if missing:
        raise InputError(f"{name}: has no value for media object {missing[0]!r}; give 0, or NaN if it is not known")
    return [values[label] for label in positions]
