"""Self-serve ad accounts, written apart from the product: true curves, a platform, and the best that could be bought.

Arrays are by day, row and object. A row is an account of its own. Each spends 100 a day for each of its objects.
"""

from dataclasses import dataclass

import numpy as np

from skott_ray import Campaign
from skott_ray.algorithms.agent import Agent
from skott_ray.algorithms.recipes import choose_algorithm
from skott_ray.algorithms.rules import Batch
from skott_ray.campaign import Delivery, Plan, build_terms
from skott_ray.schedule import Epoch


@dataclass(frozen=True)
class Kind:
    objects: int = 8
    history: int = 28
    days: int = 30
    saturating: float = 0.0  # the part of the objects whose curve flattens out
    per_click: float = 0.0  # the part that has CPC bids
    click_price: float = 1.0
    conversion_rate: float = 0.0
    lag: float = 0.0  # the longest mean delay of an object's conversions
    jumps: float = 0.0  # an object's chance of one on a day
    drift: float = 0.01
    elasticities: tuple[float, float] = (0.45, 0.85)
    noise: float = 0.1
    weekdays: float = 0.15
    overspend: float = 0.03  # how much a day's spend follows chance and demand past its budget
    ceilings: tuple[float, float] = (2.5, 8.0)  # over the buyer's spend
    slack: float = 1.0  # of the buyer's budgets over what they would need
    use: float = 1.0  # the part of a budget that the platform aims to spend
    wrong_by: float | None = None  # the buyer's distance from the best split, in logs; None for a split by habit
    tinkering: float = 0.0  # the size of the buyer's weekly changes
    bunch: int = 1  # conversions come in groups of this many, as when one buyer orders again and again
    outage: range = range(0)  # days on which half of the objects report no conversion, though they have them
    sale: range = range(0)  # days on which clicks convert three times as often
    targets: float = 0.0  # the part of the objects that a target CPA holds at 60% to 90% of the buyer's budget
    learning: float = 0.0  # the part of its results that an object loses on the day of an edit, and on the next


KINDS = {
    "power": Kind(),
    "tinkering": Kind(tinkering=0.15),
    "saturating": Kind(saturating=1.0),
    "shocks": Kind(saturating=0.5, jumps=0.02),
    "small": Kind(objects=60, click_price=12.0, saturating=0.5),
    "conversions": Kind(conversion_rate=0.05, saturating=0.5),
    "late": Kind(conversion_rate=0.05, lag=8.0, saturating=0.5),
    "cpc": Kind(per_click=1.0, slack=1.4),
    "cpc-throttled": Kind(per_click=1.0, slack=0.8),
    "mixed": Kind(per_click=0.5, saturating=0.5, slack=1.2),
    "nearly-right": Kind(wrong_by=0.2, saturating=0.5),
    "nearly-right-alike": Kind(wrong_by=0.3, elasticities=(0.6, 0.7)),
    "overspending": Kind(overspend=0.3, saturating=0.5),
    "ceilings": Kind(ceilings=(0.7, 2.5)),
    "underspending": Kind(use=0.75),
    "thin": Kind(conversion_rate=0.003, bunch=3, saturating=0.5),
    "outage": Kind(conversion_rate=0.05, outage=range(25, 36), saturating=0.5),
    "sale": Kind(conversion_rate=0.05, sale=range(23, 28), saturating=0.5),
    "targets": Kind(conversion_rate=0.05, targets=0.4, saturating=0.5),
    "learning": Kind(learning=0.05, saturating=0.5),
}


class Accounts:
    def __init__(self, kind: Kind, rows: int = 1, seed: int = 0) -> None:
        self.kind, self.random = kind, np.random.default_rng(seed)
        random, shape, days = self.random, (rows, kind.objects), kind.history + kind.days
        self.budget = 100.0 * kind.objects * kind.days
        self.has_bid = np.arange(kind.objects) < kind.per_click * kind.objects
        self.size = random.lognormal(0, 0.6, shape)
        self.size *= 100 / self.size.mean(axis=1, keepdims=True)
        self.price = kind.click_price * random.lognormal(0, 0.5, shape)
        self.elasticity = random.uniform(*kind.elasticities, shape)
        self.is_saturating = random.random(shape) < kind.saturating
        self.ceiling = self.size * random.uniform(*kind.ceilings, shape)
        self.has_target = np.arange(kind.objects) < kind.targets * kind.objects
        if kind.targets:
            self.ceiling = np.where(self.has_target, self.size * random.uniform(0.6, 0.9, shape), self.ceiling)
        self.last_budgets, self.last_edit = None, np.full(shape, -np.inf)
        self.paid = random.uniform(0.55, 0.85, shape)  # a click's price over its bid
        self.rate = kind.conversion_rate * random.lognormal(0, 0.4, shape) if kind.conversion_rate else np.ones(shape)
        self.delay = kind.lag * random.random(shape)
        week = kind.weekdays * (random.normal(size=(7, rows, 1)) + 0.5 * random.normal(size=(7, *shape)))
        self.demand = np.exp(week - week.mean(axis=0))[np.arange(days) % 7]
        steps = random.normal(0, kind.drift, (days, *shape))
        steps += (random.random(steps.shape) < kind.jumps) * random.normal(0, 0.5, steps.shape)
        self.quality = np.exp(steps.cumsum(axis=0))
        self.luck = random.lognormal(-(kind.noise**2) / 2, kind.noise, (days, *shape))
        self.whim = random.normal(size=(days, *shape))
        self.habit = self.size
        if kind.wrong_by is not None:
            self.habit = np.maximum(self.best_spend().mean(axis=0), 2) * random.lognormal(0, kind.wrong_by, shape)
            self.habit *= 100 / self.habit.mean(axis=1, keepdims=True)
        self.changes = random.lognormal(0, kind.tinkering, (days // 7 + 1, *shape))
        self.ahead = np.zeros(shape)  # what the platform has overspent, and is to even out
        self.arrivals = np.zeros((days, days, *shape))  # conversions by the day of the click and of the report

    def clicks(self, spend, demand, quality):
        """Both shapes have the object's price and elasticity where it spends its size."""
        part, e = spend / demand / self.size, self.elasticity
        curve = np.where(self.is_saturating, part / (e + (1 - e) * part), part**e)
        return quality * demand * self.size / self.price * curve

    def spend_at(self, bids, demand, quality):
        """The spend at which a click costs its part of the bid."""
        dearer, e = bids * self.paid * quality / self.price, self.elasticity
        part = np.where(self.is_saturating, np.maximum(dearer - e, 0) / (1 - e), dearer ** (1 / (1 - e)))
        return demand * np.minimum(self.size * part, self.ceiling)

    def buyers_plan(self, day):
        spend = self.habit * self.changes[day // 7] if day < self.kind.history else self.habit
        slack = np.where(self.has_bid, self.kind.slack, 1.0)
        wanted = spend / np.minimum(slack, 1.0)
        bids = wanted / self.clicks(wanted, 1.0, self.quality[min(day, self.kind.history) // 7 * 7]) / self.paid
        return Plan(spend * np.maximum(slack, 1.0) / self.kind.use, np.where(self.has_bid, bids, 1.0))

    def run(self, day, plan):
        """The day's spend, its expected results, and its clicks."""
        kind, demand, quality = self.kind, self.demand[day] * self.luck[day], self.quality[day]
        swing = np.exp(kind.overspend * (0.7 * self.whim[day] + 3.5 * np.log(demand)))
        allowed = np.clip(kind.use * plan.budgets * swing - self.ahead / 5, 0, 2 * plan.budgets)
        spend = np.minimum(allowed, demand * self.ceiling)
        wanted = self.spend_at(plan.bids, demand, quality)
        spend = np.where(self.has_bid, np.minimum(wanted, allowed), spend)
        self.ahead = np.where(spend < allowed, 0.8 * self.ahead, self.ahead + spend - kind.use * plan.budgets)
        throttled = self.clicks(wanted, demand, quality) * spend / np.maximum(wanted, 1e-12)
        expected = np.where(self.has_bid, throttled, self.clicks(spend, demand, quality))
        if self.last_budgets is not None:
            self.last_edit[plan.budgets != self.last_budgets] = day
        self.last_budgets = plan.budgets
        expected = expected * (1 - kind.learning * (day - self.last_edit < 2))
        clicks = self.random.poisson(expected * self.random.lognormal(0, kind.noise / 2, spend.shape))
        if kind.conversion_rate:
            rate = np.minimum(self.rate * (3 if day in kind.sale else 1), 1)
            waiting = kind.bunch * self.random.binomial(clicks, rate / kind.bunch)
            waiting[:, ::2] *= day not in kind.outage
            for later in range(day, len(self.arrivals)):
                self.arrivals[day, later] = arrived = self.random.binomial(waiting, 1 / (1 + self.delay))
                waiting = waiting - arrived
        return spend, expected * self.rate, clicks.astype(float)

    def conversions(self, day, today):
        return self.arrivals[day, : today + 1].sum(axis=0)

    def best_spend(self):
        """Knowing every day's curves, with no limit on steps: by search over a grid, at one price of money."""
        demand, quality = self.demand[self.kind.history :], self.quality[self.kind.history :]
        grid = np.geomspace(1e-3, 1, 120)[:, None, None, None] * self.ceiling * demand
        results = self.clicks(grid, demand, quality) * self.rate
        gains = np.diff(results, axis=0, prepend=0) / (costs := np.diff(grid, axis=0, prepend=0))
        best = np.empty_like(demand)
        for row in range(best.shape[1]):
            order = np.argsort(-gains[:, :, row], axis=None)
            cost, bought = costs[:, :, row].ravel()[order], np.empty(len(order))
            bought[order] = np.clip(self.budget - (cost.cumsum() - cost), 0, cost)
            best[:, row] = bought.reshape(costs[:, :, row].shape).sum(axis=0)
        return best

    def most_results(self):
        days = slice(self.kind.history, None)
        return (self.clicks(self.best_spend(), self.demand[days], self.quality[days]) * self.rate).sum(axis=(0, 2))

    def campaign(self, **settings):
        own = {str(i + 1): {"bidding": "cpc"} for i in np.flatnonzero(self.has_bid)}
        return Campaign(
            **{"budget": self.budget, "hours": 24 * self.kind.days, "media_objects": self.kind.objects}
            | {"decisions": "daily", "bidding": "auto", "objects": own, "max_change": 0.2}
            | ({"initial_bid": 1.0, "min_bid": 0.001, "max_bid": 1000.0} if own else {})
            | {"kpi": "conversions" if self.kind.conversion_rate else "clicks"}
            | settings
        )


class ThreeFromScratch(Accounts):
    """Like the simulator of TUCB-MAE: no history, an even split, spend that falls short at random, and clicks that
    are a power of spend with next to no noise. The curves wander, and now and then are replaced."""

    def __init__(self, rows=1, seed=0, days=60):
        super().__init__(Kind(objects=3, history=0, days=days), rows, seed)
        random, shape = self.random, (days, rows, 3)
        era = np.cumsum(random.random(shape) < 0.025, axis=0)

        def wandering(first, step):
            return np.take_along_axis(first, era, axis=0) + random.normal(0, step, shape).cumsum(axis=0)

        self.habit = np.full(shape[1:], 100.0)
        self.power = wandering(random.uniform(0.3, 1.0, shape), 0.005)
        self.level = 60 * np.exp(random.normal(0, 0.6, shape[1:]) + wandering(random.normal(0, 0.3, shape), 0.015))

    def run(self, day, plan):
        parts = self.random.normal(1, 0.3, (20, *plan.budgets.shape))
        first_allowed = ((parts > 0) & (parts < 1.2)).argmax(axis=0)
        spend = plan.budgets * np.take_along_axis(parts, first_allowed[None], axis=0)[0]
        clicks = self.level[day] * (spend / 100) ** self.power[day]
        return spend, clicks, clicks.round()

    def most_results(self):
        """Of the best split of each day's money, by trying all in steps of 2%."""
        splits = 6.0 * np.array([(a, b, 50 - a - b) for a in range(51) for b in range(51 - a)])[:, None, :]
        daily = zip(self.level, self.power, strict=True)
        return sum((level * (splits / 100) ** power).sum(axis=2).max(axis=0) for level, power in daily)


def start_agent(campaign, rows):
    algorithm = choose_algorithm(campaign, "dual", {})
    keys, partitions = np.zeros(rows, np.uint64), np.zeros(rows, np.int64)
    return Agent(
        algorithm,
        Batch(campaign, build_terms(campaign), algorithm.schedule(campaign), keys, partitions),
        expect_gaps=False,
    )


def play(accounts, restates=True, **settings):
    """The history under the buyer's settings, then dual's month. Gives each row's spend and expected results."""
    kind, rows = accounts.kind, len(accounts.size)
    agent, past, totals = start_agent(accounts.campaign(**settings), rows), [], np.zeros((2, rows))
    for day in range(kind.history):
        past.append((plan := accounts.buyers_plan(day), *accounts.run(day, plan)))
    for day, (plan, spend, _, clicks) in enumerate(past):
        conversions = accounts.conversions(day, kind.history - 1)
        epoch = Epoch(np.full(rows, 24 * day), *agent.epoch(0)[1:])
        agent.observe(epoch, plan, Delivery(0 * spend, clicks, spend, conversions, conversions))
    if past:
        agent.take_over(0, past[-1][0])
    for step in range(kind.days):
        day, plan = kind.history + step, agent.ask(step).plan
        assert (plan.budgets.sum(axis=1) <= np.maximum(agent.batch.campaign.budget - totals[0], 0)).all()
        spend, results, clicks = accounts.run(day, plan)
        conversions = accounts.conversions(day, day)
        agent.tell(step, plan, Delivery(0 * spend, clicks, spend, conversions, conversions))
        for earlier in range(step if kind.lag and restates else 0):
            agent.restate(earlier, *[accounts.conversions(kind.history + earlier, day)] * 2)
        totals += spend.sum(axis=1), results.sum(axis=1)
    return totals


def carry_on(accounts):
    """The buyer's own split, with budgets scaled each day to the money that is left."""
    kind, totals = accounts.kind, np.zeros((2, len(accounts.size)))
    for day in range(kind.history + kind.days):
        plan, days_left = accounts.buyers_plan(day), kind.history + kind.days - day
        if day >= kind.history:
            pace = np.maximum(accounts.budget - totals[0], 0) / days_left / (100 * kind.objects)
            plan = Plan(plan.budgets * pace[:, None], plan.bids * np.where(accounts.has_bid, pace[:, None] ** 0.4, 1))
        spend, results, _ = accounts.run(day, plan)
        totals += (day >= kind.history) * np.array([spend.sum(axis=1), results.sum(axis=1)])
    return totals
