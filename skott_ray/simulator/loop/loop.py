"""The loop: an algorithm plans, an environment delivers, and the algorithm learns."""

from collections import deque

import numpy as np

from skott_ray.algorithms.agent import Agent
from skott_ray.algorithms.recipes import Algorithm
from skott_ray.algorithms.rules import Batch
from skott_ray.campaign import Delivery, Plan
from skott_ray.simulator.loop.environment import Environment, Restating
from skott_ray.simulator.loop.recorder import Recorder
from skott_ray.support.state import Arrays, nest, part_of

_AGENT = "planner"  # its key in checkpoints


class Simulation:
    """One algorithm in one environment. The recorder follows single media objects in the first `followed_rows`."""

    def __init__(
        self,
        algorithm: Algorithm,
        environment: Environment,
        batch: Batch,
        followed_rows: int = 1,
        followed_objects: int = 0,
    ) -> None:
        self.agent = Agent(algorithm, batch, expect_gaps=environment.loses_reports)
        self.environment = environment
        self._restating = environment if isinstance(environment, Restating) else None
        self.recorder = Recorder(batch, followed_rows, followed_objects)
        self.step, self.steps = 0, batch.schedule.steps
        self._lag = batch.schedule.lag(environment.report_delay)
        self._in_transit: deque[tuple[Plan, Delivery]] = deque()

    @property
    def is_finished(self) -> bool:
        return self.step == self.steps

    def advance(self) -> None:
        decision = self.agent.ask(self.step)
        delivery = self.environment.deliver(decision.epoch.hour, decision.plan)
        self.recorder.record(self.step, decision, delivery)
        self._in_transit.append((decision.plan, self.environment.report(decision.epoch.hour, delivery)))
        if len(self._in_transit) > self._lag:
            self._hand_over(self.step - self._lag)
        self.step += 1
        if self.is_finished:
            self.recorder.close(self.agent.balance)

    def _hand_over(self, step: int) -> None:
        """Give the agent a step's report, after the corrections of earlier ones that come with it."""
        if self._restating:
            for age, conversions, value in self._restating.restatements(self.agent.epoch(step).hour):
                self.agent.restate(step - age, conversions, value)
        self.agent.tell(step, *self._in_transit.popleft())

    def save(self) -> Arrays:
        in_transit = np.array([[*plan, *report] for plan, report in self._in_transit])
        own = {"step": np.array(self.step), "in_transit": in_transit}
        agent = {_AGENT: self.agent.save()}
        return nest(own=own, environment=self.environment.save(), recorder=self.recorder.save(), **agent)

    def restore(self, saved: Arrays) -> None:
        self.step = int(saved["own.step"])
        self._in_transit = deque((Plan(*held[:2]), Delivery(*held[2:])) for held in saved["own.in_transit"].copy())
        self.agent.restore(part_of(saved, _AGENT))
        self.environment.restore(part_of(saved, "environment"))
        self.recorder.restore(part_of(saved, "recorder"))
