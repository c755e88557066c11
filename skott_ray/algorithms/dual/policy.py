"""dual's plan: one price per result sets every bid, and budgets are only guards.

    bid = 1000 price (results per impression) shade / (1 + fee)

`shade` is 1 at second price. At first price it is 1 - 1 / slope, where slope is that of log spend against log bid,
measured by nudging bids up and down. The price is the one at which expected spend meets the aim. This is dual pacing
(Balseiro, Lu and Mirrokni, "Dual Mirror Descent for Online Allocation Problems"), with the price solved from a learned
model in place of a gradient step.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.base import SLIVER, Arrays, Batch, Bounds, Feedback, Policy, Situation, nest
from skott_ray.algorithms.dual import rates, supply
from skott_ray.algorithms.dual.pace import Calendar, aim_and_cap
from skott_ray.algorithms.dual.rates import Rates, hour_factor
from skott_ray.algorithms.dual.supply import Supply
from skott_ray.campaign import Plan, Terms
from skott_ray.compiled import kernel
from skott_ray.measures import Limit
from skott_ray.settings import NonNegative, Positive, Section

_REACH = 2.5  # how far from its latest reported bid an object's line is trusted
_RATIONING_SHARPNESS = 6.0
_COST_CAP_MARGIN = 0.99


class DualSettings(Section):
    budget_multiple: Annotated[Positive, Field(ge=1, le=100)] = Field(
        default=2.0, description="An epoch's budgets add up to at most this times its target."
    )
    optimism: Annotated[NonNegative, Field(le=5)] = Field(
        default=0.3, description="Standard errors added to each rate, so that uncertain objects get tried."
    )
    probe: Annotated[NonNegative, Field(le=0.5)] = Field(
        default=0.15, description="The largest nudge of a first-price bid, which measures its effect."
    )


class _State(NamedTuple):
    typical_bid: np.ndarray  # the price, as the bid of an average object
    use: np.ndarray  # running sums of spend and of budgets
    totals: np.ndarray  # spend, results and conversions so far
    held_back_by: np.ndarray


class _Work(NamedTuple):
    """One row's plan in the making."""

    rate: np.ndarray  # results per impression, over an average object's
    worth: np.ndarray  # the bid over the typical bid
    bid: np.ndarray
    spend: np.ndarray  # expected
    rationed: np.ndarray  # whether the budget, and not the bid, must hold spend to that


class Dual(Policy):
    Settings = DualSettings

    def __init__(self, batch: Batch, settings: DualSettings) -> None:
        super().__init__(batch, settings)
        typical_bid = batch.per_row(math.fsum(batch.terms.initial_bid * batch.terms.share))
        self.state = _State(
            typical_bid, np.zeros((batch.rows, 2)), np.zeros((batch.rows, 3)), np.zeros(batch.rows, np.int64)
        )
        self.supply = Supply.start(batch)
        self.clicks = Rates.start(batch)
        # Conversions are rarer than clicks, so what clicks tell is learned first and they refine it.
        self.per_click = None if batch.campaign.kpi == "clicks" else Rates.start(batch)
        self.calendar = Calendar.of(batch.schedule)

    def learn(self, feedback: Feedback) -> None:
        hours, step_hours = feedback.epoch.hour, self.batch.schedule.epoch_hours
        supply.update(self.supply, feedback, self.batch.terms, step_hours)
        _tally(self.state, feedback, step_hours)
        rates.update(self.clicks, feedback.clicks, feedback.impressions, feedback.measured, hours, step_hours)
        if self.per_click is not None:
            events = feedback.results / self._results_per_event()[:, None]
            exposure = feedback.impressions * self._relative(self.clicks)
            rates.update(self.per_click, events, exposure, feedback.measured, hours, step_hours)

    def _results_per_event(self) -> np.ndarray:
        """Value is counted in conversions of average worth, because those are what comes by chance."""
        _, results, conversions = self.state.totals.T
        return np.divide(results, conversions, out=self.batch.per_row(1.0), where=(conversions > 0) & (results > 0))

    @staticmethod
    def _relative(learned: Rates) -> np.ndarray:
        return learned.estimate / np.where(learned.mean > 0, learned.mean, 1.0)[:, None]

    def plan(self, situation: Situation) -> Plan:
        settings, epoch = self.settings, situation.epoch
        optimism = settings.optimism * min(1.0, 3 * epoch.to_come[0] / self.calendar.budget)
        rate, hopeful = self.batch.per_object(1.0), self.batch.per_object(1.0)
        _weigh(rate, hopeful, self.clicks, epoch.hour, optimism)
        typical_rate = self.clicks.mean
        if self.per_click is not None:
            _weigh(rate, hopeful, self.per_click, epoch.hour, optimism)
            typical_rate = self.per_click.mean * self._results_per_event()
        return Plan(
            *_plan(
                self.state,
                self.supply,
                self.calendar,
                self.batch.terms,
                situation,
                rate,
                hopeful,
                typical_rate,
                settings.budget_multiple,
                settings.probe,
                self.batch.campaign.max_cost_per_result or np.inf,
            )
        )

    def held_back_by(self) -> np.ndarray:
        return self.state.held_back_by

    def save(self) -> Arrays:
        per_click = {} if self.per_click is None else self.per_click._asdict()
        return nest(own=super().save(), supply=self.supply._asdict(), clicks=self.clicks._asdict(), per_click=per_click)


@kernel
def _tally(state: _State, feedback: Feedback, step_hours: int) -> None:
    memory = math.exp(-step_hours / 24)
    for row in range(feedback.spend.shape[0]):
        spend = budgets = results = conversions = 0.0
        for i in range(feedback.spend.shape[1]):
            if feedback.measured[row, i]:
                spend += feedback.spend[row, i]
                budgets += feedback.budgets[row, i]
                results += feedback.results[row, i]
                conversions += feedback.conversions[row, i]
        state.use[row, 0] = memory * state.use[row, 0] + spend
        state.use[row, 1] = memory * state.use[row, 1] + budgets
        state.totals[row, 0] += spend
        state.totals[row, 1] += results
        state.totals[row, 2] += conversions


@kernel
def _weigh(rate: np.ndarray, hopeful: np.ndarray, learned: Rates, hours: np.ndarray, optimism: float) -> None:
    for row in range(rate.shape[0]):
        if learned.mean[row] > 0.0:
            scale = hour_factor(learned, row, hours[row]) / learned.mean[row]
            for i in range(rate.shape[1]):
                relative = learned.estimate[row, i] * scale
                rate[row, i] *= relative
                hopeful[row, i] *= relative * (1.0 + optimism / math.sqrt(learned.evidence[row, i]))


@kernel
def _plan(
    state: _State,
    supply: Supply,
    calendar: Calendar,
    terms: Terms,
    situation: Situation,
    rate: np.ndarray,
    hopeful: np.ndarray,
    typical_rate: np.ndarray,
    multiple: float,
    probe: float,
    cost_cap: float,
) -> tuple[np.ndarray, np.ndarray]:
    epoch, account, bounds = situation.epoch, situation.account, situation.bounds
    budgets, bids = np.zeros_like(rate), situation.previous.bids.copy()
    objects, slots = rate.shape[1], calendar.targets.shape[1]
    season, spend, rationed = np.empty(slots), np.empty(objects), np.empty(objects, np.bool_)
    for row in range(rate.shape[0]):
        state.held_back_by[row] = Limit.INVENTORY.value
        if epoch.target[row] <= 0.0:
            continue
        if supply.reports[row] == 0.0:  # nothing is known, so start as the advertiser did
            for i in range(objects):
                budgets[row, i] = epoch.target[row] * max(terms.share[i], SLIVER / objects)
            continue
        for slot in range(slots):
            season[slot] = math.exp(supply.season[row, slot])
        use = state.use[row, 0] / state.use[row, 1] if state.use[row, 1] > 0.0 else 1.0
        aim, cap = aim_and_cap(calendar, epoch, account, row, season, use, situation.awaited_reports, multiple)

        work = _Work(rate[row], hopeful[row], bids[row], spend, rationed)
        _shade(work, supply, terms, row, epoch.hour[row], slots, probe)
        allowed_cost = _allowed_cost(state, row, cost_cap, epoch.to_come[row], calendar.budget) * typical_rate[row]
        hour_season = season[epoch.hour[row] % 24]
        expected, is_capped = _solve(state, work, supply, terms, bounds, row, hour_season, aim, allowed_cost)
        if is_capped:
            state.held_back_by[row] = Limit.MAX_COST_PER_RESULT.value
            cap = min(cap, multiple * expected)
        _guard(budgets[row], work, supply, bounds, row, expected, cap)
    return budgets, bids


@kernel
def _shade(work: _Work, supply: Supply, terms: Terms, row: int, hour: int, slots: int, probe: float) -> None:
    # Nudges alternate between objects and between epochs, and swap each day so as not to pass for the season.
    turn = hour // 24 + (hour if slots > 1 else 0)
    for i in range(len(work.worth)):
        work.worth[i] /= terms.markup[i]
        if terms.first_price[i]:
            shade = 1.0 - supply.alive[row, i] / supply.slope[row, i]  # what wins nothing may be under a floor
            nudge = probe * min(1.0, 0.3 + 4.0 * math.sqrt(supply.slope_variance[row, i]))
            work.worth[i] *= shade * (1.0 + nudge if (turn + i) % 2 else 1.0 / (1.0 + nudge))


@kernel
def _allowed_cost(state: _State, row: int, cost_cap: float, to_come: float, budget: float) -> float:
    """The cost per result from now on that brings the campaign's own to the cap."""
    spend, results = state.totals[row, 0], state.totals[row, 1]
    if cost_cap == np.inf or results <= 0.0:
        return np.inf
    goal = _COST_CAP_MARGIN * cost_cap
    future_spend = 0.5 * spend * to_come / max(budget - to_come, 1e-9 * budget)
    return goal / min(max(1.0 + (spend - goal * results) / future_spend, 0.8), 2.0)


@kernel
def _demand(
    work: _Work, supply: Supply, terms: Terms, bounds: Bounds, row: int, season: float, typical_bid: float
) -> tuple[float, float, float]:
    """Fill in the bids at this price. Returns expected spend, its rise with the log price, and relative results."""
    total = rise = results = 0.0
    for i in range(len(work.bid)):
        wanted, low, high = typical_bid * work.worth[i], bounds.min_bid[row, i], bounds.max_bid[row, i]
        bid = min(max(wanted, low), high)
        move, slope = math.log(bid) - supply.log_bid[row, i], supply.slope[row, i]
        responds = low < wanted < high
        if abs(move) > math.log(_REACH):
            move, responds = math.copysign(math.log(_REACH), move), False
            bid = min(max(math.exp(supply.log_bid[row, i] + move), low), high)
        spend = season * supply.alive[row, i] * math.exp(supply.level[row, i] + slope * move + supply.noise[row, i] / 2)
        elasticity, rationed = slope * responds, False
        if wanted < low:
            # The bid cannot fall far enough, so the budget decides: buy if results cost less than the price.
            worth = wanted * terms.markup[i]
            if terms.first_price[i]:
                worth /= 1.0 - supply.alive[row, i] / slope
            part = 1.0 / (1.0 + (supply.paid[row, i] * bid / worth) ** _RATIONING_SHARPNESS)
            spend, elasticity, rationed = spend * part, _RATIONING_SHARPNESS * (1.0 - part), part < 0.9
        least, greatest = bounds.min_budget[row, i], bounds.max_budget[row, i]
        if rationed and spend < least:
            spend, elasticity = least, 0.0
        if spend > greatest:  # then a lower bid buys as much as the budget allows, for less
            if greatest > 0.0:
                bid = (
                    max(bid * max((1.05 * greatest / spend) ** (1.0 / slope), 1 / _REACH), low)
                    if spend > 1.05 * greatest
                    else bid
                )
            spend, elasticity, rationed = greatest, 0.0, True
        work.bid[i], work.spend[i], work.rationed[i] = bid, spend, rationed
        total += spend
        rise += spend * elasticity
        results += 1000.0 * spend / (supply.paid[row, i] * bid) * work.rate[i]
    return total, rise, results


@kernel
def _solve(
    state: _State,
    work: _Work,
    supply: Supply,
    terms: Terms,
    bounds: Bounds,
    row: int,
    season: float,
    aim: float,
    allowed_cost: float,
) -> tuple[float, bool]:
    """Newton's method on the log price. Returns the expected spend, and whether the cap on cost is what binds."""
    typical_bid, too_low, too_high = state.typical_bid[row], -np.inf, np.inf
    offset, total, is_capped = 0.0, 0.0, False
    for attempt in range(12):
        total, rise, results = _demand(work, supply, terms, bounds, row, season, typical_bid * math.exp(offset))
        error, step = math.log(aim / max(total, 1e-9 * aim)), 0.0
        step = error / max(rise / total if total > 0.0 else 0.0, 0.25)
        is_capped = False
        if 0.0 < allowed_cost < np.inf and results > 0.0:
            cost_error = math.log(allowed_cost * results / total)
            if cost_error / 0.7 < step:
                error, step, is_capped = cost_error, cost_error / 0.7, True
        if abs(error) < (0.02 if attempt else 0.004) or attempt == 11:
            break
        if step > 0.0:
            too_low = offset
        else:
            too_high = offset
        proposal = offset + min(max(step, -0.7), 0.7)
        offset = proposal if too_low < proposal < too_high else (too_low + too_high) / 2
    # A price that no bid can follow would take long to come back from.
    lowest, highest = np.inf, 0.0
    for i in range(len(work.bid)):
        lowest, highest = min(lowest, work.bid[i] / work.worth[i]), max(highest, work.bid[i] / work.worth[i])
    state.typical_bid[row] = min(max(typical_bid * math.exp(offset), lowest / 100), highest * 2)
    return total, is_capped


@kernel
def _guard(
    budgets: np.ndarray, work: _Work, supply: Supply, bounds: Bounds, row: int, expected: float, cap: float
) -> None:
    """Give each object its expected spend, and share the rest of the cap by how far off that could be."""
    objects, doubts = len(budgets), 0.0
    for i in range(objects):
        spread = math.sqrt(supply.level_variance[row, i] + supply.noise[row, i] + 0.01)
        one_impression = supply.paid[row, i] * work.bid[i] / 1000.0
        awake = work.spend[i] * max(1.0, 0.1 / supply.alive[row, i])
        budgets[i] = (
            0.0 if work.rationed[i] else awake * spread + math.sqrt(one_impression * (awake + 2 * one_impression))
        )
        doubts += budgets[i]
    kept = min(1.0, (0.97 if doubts > 0.0 else 1.0) * cap / expected) if expected > 0.0 else 0.0
    spare = (cap - kept * expected) / doubts if doubts > 0.0 else 0.0
    for i in range(objects):
        budget = max(kept * work.spend[i] + spare * budgets[i], bounds.min_budget[row, i])
        budgets[i] = min(budget, bounds.max_budget[row, i])
    total = budgets.sum()
    if total > cap:
        budgets *= cap / total
