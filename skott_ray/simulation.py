"""The loop: an algorithm plans, the market delivers, and the algorithm learns."""

from collections import deque

import numpy as np

from skott_ray.algorithms.base import Batch
from skott_ray.algorithms.planner import Planner
from skott_ray.algorithms.recipes import Algorithm
from skott_ray.campaign import Delivery, Plan
from skott_ray.market.exchange import Market
from skott_ray.market.model import MarketModel
from skott_ray.randomness import repetition_keys
from skott_ray.recorder import Recorder
from skott_ray.state import Arrays, nest, part_of


class Simulation:
    """One algorithm on one market, with a row for each of the given partitions of each repetition."""

    def __init__(
        self,
        algorithm: Algorithm,
        model: MarketModel,
        seed: int,
        repetitions: range,
        partitions: range | None = None,
        followed_objects: int = 0,
    ) -> None:
        schedule = algorithm.schedule(model.campaign)
        partitions = partitions or range(schedule.partitions)
        keys = np.repeat(repetition_keys(seed, np.array(repetitions)), len(partitions))
        batch = Batch(model.campaign, model.terms, schedule, keys, np.tile(partitions, len(repetitions)))
        self.planner = Planner(algorithm, batch, expect_gaps=model.settings.lost_reports > 0)
        self.market = Market(model, keys)
        self.recorder = Recorder(batch, len(partitions), followed_objects)
        self.step, self.steps = 0, schedule.steps
        self._lag = schedule.lag(model.settings.report_delay)
        self._in_transit: deque[tuple[Plan, Delivery]] = deque()

    @property
    def is_finished(self) -> bool:
        return self.step == self.steps

    def advance(self) -> None:
        decision = self.planner.ask(self.step)
        delivery = self.market.deliver(decision.epoch.hour, decision.plan)
        self.recorder.record(self.step, decision, delivery)
        self._in_transit.append((decision.plan, self.market.report(decision.epoch.hour, delivery)))
        if len(self._in_transit) > self._lag:
            self.planner.tell(self.step - self._lag, *self._in_transit.popleft())
        self.step += 1
        if self.is_finished:
            self.recorder.close(self.planner.account)

    def save(self) -> Arrays:
        in_transit = np.array([[*plan, *report] for plan, report in self._in_transit])
        own = {"step": np.array(self.step), "in_transit": in_transit}
        return nest(own=own, planner=self.planner.save(), recorder=self.recorder.save())

    def restore(self, saved: Arrays) -> None:
        self.step = int(saved["own.step"])
        self._in_transit = deque((Plan(*held[:2]), Delivery(*held[2:])) for held in saved["own.in_transit"].copy())
        self.planner.restore(part_of(saved, "planner"))
        self.recorder.restore(part_of(saved, "recorder"))
