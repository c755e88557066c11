"""The loop: an algorithm plans, an environment delivers, and the algorithm learns."""

from collections import deque

import numpy as np

from skott_ray.algorithms.agent import Agent
from skott_ray.algorithms.recipes import Algorithm
from skott_ray.algorithms.rules import Batch
from skott_ray.campaign import Delivery, Plan
from skott_ray.simulator.loop.environment import Environment, RestatingEnvironment
from skott_ray.simulator.loop.recorder import Recorder
from skott_ray.support.state import Arrays, nest, part_of


class Simulation:
    """One algorithm running against one environment, for a batch of rows.

    Args:
        algorithm: What makes the plans.
        environment: The market.
        batch: The campaign, its schedule, and each row's random key and partition.
        followed_rows: In how many rows single media objects are recorded. These are the first rows.
        followed_objects: How many media objects are recorded singly. These are the first objects.

    Attributes:
        agent: The algorithm inside the campaign's limits, with its account of money.
        recorder: What has been delivered so far.
        step: The number of steps taken.
        steps: The number of steps in all. A step is one epoch of each row.
    """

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
        self.recorder = Recorder(batch, followed_rows, followed_objects)
        self.step = 0
        self.steps = batch.schedule.steps
        # Checked once, since `isinstance` on a protocol is slow.
        self._restating = environment if isinstance(environment, RestatingEnvironment) else None
        self._report_lag = batch.schedule.lag(environment.report_delay)  # in steps
        self._delayed_reports: deque[tuple[Plan, Delivery]] = deque()

    @property
    def is_finished(self) -> bool:
        return self.step == self.steps

    def advance(self) -> None:
        """Take one step: plan, deliver, record, and tell the agent of the report that is now due, if one is."""
        decision = self.agent.ask(self.step)
        hours = decision.epoch.hour
        delivery = self.environment.deliver(hours, decision.plan)
        self.recorder.record(self.step, decision, delivery)

        report = self.environment.report(hours, delivery)
        self._delayed_reports.append((decision.plan, report))
        if len(self._delayed_reports) > self._report_lag:
            self._tell_agent(self.step - self._report_lag)

        self.step += 1
        if self.is_finished:
            self.recorder.close(self.agent.balance)

    def _tell_agent(self, step: int) -> None:
        """Give the agent a step's report, after the corrections of earlier reports that come with it."""
        if self._restating:
            hours = self.agent.epoch(step).hour
            for age, conversions, value in self._restating.restatements(hours):
                self.agent.restate(step - age, conversions, value)
        plan, report = self._delayed_reports.popleft()
        self.agent.tell(step, plan, report)

    def save(self) -> Arrays:
        """Return the whole state, for a checkpoint. The keys are part of the stored format."""
        delayed = np.array([[*plan, *report] for plan, report in self._delayed_reports])
        return nest(
            own={"step": np.array(self.step), "in_transit": delayed},
            environment=self.environment.save(),
            recorder=self.recorder.save(),
            planner=self.agent.save(),
        )

    def restore(self, saved: Arrays) -> None:
        """Go on from what `save` returned, in a simulation that was built with the same arguments."""
        self.step = int(saved["own.step"])
        self._delayed_reports = deque()
        for budgets, bids, *report in saved["own.in_transit"].copy():
            self._delayed_reports.append((Plan(budgets, bids), Delivery(*report)))
        self.agent.restore(part_of(saved, "planner"))
        self.environment.restore(part_of(saved, "environment"))
        self.recorder.restore(part_of(saved, "recorder"))
