"""The rivals' memory: the latest rounds of reports. A round is a day, or with hourly decisions some hours pooled."""

from typing import ClassVar, NamedTuple

import numpy as np

from skott_ray.algorithms.rules import SLIVER, Batch, Feedback, Rule, Situation
from skott_ray.support.state import Arrays, Stateful, nest

MAX_ROUNDS = 30
TINY = 1e-100  # stands in for a divisor of 0
_EXHAUSTED_UTILIZATION = 0.9  # spending this fraction of a budget counts as running out of it


class Rounds(NamedTuple):
    """Sums over each round's epochs, as (rows, media objects, rounds), with the latest round last.

    An epoch is left out for an object that had no budget in it, or whose report had a gap.
    """

    epochs: np.ndarray  # how many were summed
    budgets: np.ndarray
    bids: np.ndarray
    impressions: np.ndarray
    clicks: np.ndarray
    spend: np.ndarray
    events: np.ndarray  # what the results come from: clicks if those are the KPI, or else conversions
    results: np.ndarray  # in the campaign's KPI

    def latest(self, count: int) -> "Rounds":
        """Return a view of the latest `count` rounds."""
        return Rounds(*(values[..., -count:] for values in self))

    def per_epoch(self, sums: np.ndarray) -> np.ndarray:
        """Return the mean per epoch of one of the fields, or 0 for a round without data."""
        return sums / np.maximum(self.epochs, 1.0)

    @property
    def has_data(self) -> np.ndarray:
        """Whether any epoch of the round counted."""
        return self.epochs > 0

    @property
    def is_exhausted(self) -> np.ndarray:
        """Whether the round ran out of budget."""
        return (self.spend >= _EXHAUSTED_UTILIZATION * self.budgets) & self.has_data

    @property
    def result_per_event(self) -> np.ndarray:
        """Each row's mean result per event, as (rows, 1). It is 1 unless the KPI is value."""
        results = self.results.sum(axis=2).sum(axis=1, keepdims=True)
        events = self.events.sum(axis=2).sum(axis=1, keepdims=True)
        return np.where(results * events > 0, results / np.maximum(events, TINY), 1.0)


class _HistoryState(NamedTuple):
    closed: np.ndarray  # the fields of `Rounds`, stacked
    current: np.ndarray  # the same for the round under way, without the last axis
    reports: np.ndarray  # how many have come, ever
    has_new_round: np.ndarray  # whether a round has closed since `poll` last returned any


class History(Stateful):
    """Pools reports into rounds of `round_hours`, and keeps the latest `MAX_ROUNDS` of them."""

    state: _HistoryState

    def __init__(self, batch: Batch, round_hours: int = 24) -> None:
        self._counts_clicks = batch.campaign.kpi == "clicks"
        self._reports_per_round = max(round_hours // batch.schedule.stride, 1)
        shape = (len(Rounds._fields), batch.rows, batch.campaign.size)
        self.state = _HistoryState(
            closed=np.zeros((*shape, MAX_ROUNDS)),
            current=np.zeros(shape),
            reports=np.zeros((), np.int64),
            has_new_round=np.zeros((), bool),
        )

    def record(self, feedback: Feedback) -> None:
        """Add an epoch's report to the current round, and close that round if it is full."""
        state = self.state
        is_usable = feedback.measured & (feedback.budgets > 0)
        epoch = Rounds(
            epochs=is_usable,
            budgets=feedback.budgets,
            bids=feedback.bids,
            impressions=feedback.impressions,
            clicks=feedback.clicks,
            spend=feedback.spend,
            events=feedback.clicks if self._counts_clicks else feedback.conversions,
            results=feedback.results,
        )
        state.current[...] += np.where(is_usable, epoch, 0.0)
        state.reports[...] += 1
        if state.reports % self._reports_per_round == 0:
            state.closed[..., :-1] = state.closed[..., 1:]
            state.closed[..., -1] = state.current
            state.current[...] = 0.0
            state.has_new_round[...] = True

    def poll(self) -> Rounds | None:
        """Return a view of the closed rounds if one has closed since the last call, or else None."""
        if not self.state.has_new_round:
            return None
        self.state.has_new_round[...] = False
        closed_rounds = int(self.state.reports) // self._reports_per_round
        return Rounds(*self.state.closed).latest(closed_rounds)

    def forget(self, objects: np.ndarray, keep: int) -> None:
        """Erase all but the latest `keep` rounds of the media objects that a (rows, media objects) mask marks."""
        self.state.closed[:, objects, :-keep] = 0.0


class Rival(Rule):
    """A rule that learns from a `History`, which its subclass creates. A checkpoint holds that and the rule's state."""

    history: History
    renamed_state: ClassVar[dict[str, str]] = {
        "logbook.closed": "history.closed",
        "logbook.under_way": "history.current",
        "logbook.reports": "history.reports",
        "logbook.is_news": "history.has_new_round",
    }

    def learn(self, feedback: Feedback) -> None:
        self.history.record(feedback)

    def save(self) -> Arrays:
        return nest(own=super().save(), history=self.history.save())


def to_shares(amounts: np.ndarray) -> np.ndarray:
    """Return each row's amounts as shares that add up to 1.

    None falls below about `SLIVER` of an even share, since an object that buys nothing teaches nothing.
    """
    shares = amounts / np.maximum(amounts.sum(axis=1, keepdims=True), TINY)
    shares = np.maximum(shares, SLIVER / amounts.shape[1])
    return shares / shares.sum(axis=1, keepdims=True)


def previous_shares(situation: Situation, fallback: np.ndarray) -> np.ndarray:
    """Return the split of the previous plan's budgets, which the limits may have changed.

    A row whose plan had no money, as in an hour that the spend profile leaves out, gets the split of `fallback`.
    """
    budgets = situation.previous.budgets
    return to_shares(np.where(budgets.any(axis=1, keepdims=True), budgets, fallback))
