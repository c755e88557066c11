"""An advertiser in a simulation: its algorithm at work, and the reports that are on their way to it."""

from collections import deque
from dataclasses import replace
from functools import reduce

import numpy as np

from skott_ray.algorithms.agent import Agent, Decision
from skott_ray.algorithms.recipes import Algorithm
from skott_ray.algorithms.rules import Balance, Batch
from skott_ray.campaign import Delivery, Plan
from skott_ray.simulator.loop.environment import Environment, RestatingEnvironment
from skott_ray.simulator.loop.measures import mean_of_given
from skott_ray.support.state import Arrays, nest, part_of


class Advertiser:
    """Plans a batch's epochs, and learns from each report when it is due.

    A day-parted algorithm usually has a row of the batch for each hour of the day. If the batch goes hour by hour
    instead, as it must in a market that has a memory, there is an agent for each hour of the day, and they take turns.

    Attributes:
        agents: The one agent, or those that take turns.
    """

    def __init__(self, algorithm: Algorithm, batch: Batch, environment: Environment) -> None:
        schedule = algorithm.schedule(batch.campaign)
        batches = [batch]
        if schedule.partitions > batch.schedule.partitions:
            turns = [np.full(batch.rows, partition) for partition in range(schedule.partitions)]
            batches = [replace(batch, schedule=schedule, partitions=partitions) for partitions in turns]
        self.agents = [Agent(algorithm, each, expect_gaps=environment.loses_reports) for each in batches]
        # Checked once, since `isinstance` on a protocol is slow.
        self._restating = environment if isinstance(environment, RestatingEnvironment) else None
        self._report_lag = batch.schedule.lag(environment.report_delay)  # in steps
        self._in_transit: deque[tuple[Plan, Delivery]] = deque()

    @property
    def balance(self) -> Balance:
        """Each row's money."""
        balances = (agent.balance for agent in self.agents)
        return Balance(*(reduce(np.add, amounts) for amounts in zip(*balances, strict=True)))

    def _locate(self, step: int) -> tuple[Agent, int]:
        """Return the agent whose turn a step is, and which of its own steps that is."""
        own_step, turn = divmod(step, len(self.agents))
        return self.agents[turn], own_step

    def ask(self, step: int) -> Decision:
        """Plan a step."""
        agent, own_step = self._locate(step)
        return agent.ask(own_step)

    def send_report(self, step: int, plan: Plan, report: Delivery) -> None:
        """Send a step's report on its way, and learn from the one that now arrives, if one does."""
        self._in_transit.append((plan, report))
        if len(self._in_transit) <= self._report_lag:
            return
        agent, own_step = self._locate(step - self._report_lag)
        if self._restating:
            for age, conversions, value in self._restating.restatements(agent.epoch(own_step).hour):
                agent.restate(own_step - age, conversions, value)
        agent.tell(own_step, *self._in_transit.popleft())

    def metrics(self) -> Arrays:
        """Return the algorithm's own metrics. Those of agents that take turns are averaged."""
        by_agent = [agent.policy.metrics() for agent in self.agents]
        missing = self.agents[0].batch.per_row(np.nan)
        names = {name for metrics in by_agent for name in metrics}
        return {name: mean_of_given(np.transpose([each.get(name, missing) for each in by_agent])) for name in names}

    def _agent_keys(self) -> list[str]:
        return ["planner", *(f"planner{turn}" for turn in range(1, len(self.agents)))]

    def save(self) -> Arrays:
        """Return the whole state, for a checkpoint. The keys are part of the stored format."""
        in_transit = np.array([[*plan, *report] for plan, report in self._in_transit])
        agents = {key: agent.save() for key, agent in zip(self._agent_keys(), self.agents, strict=True)}
        return nest(own={"in_transit": in_transit}, **agents)

    def restore(self, saved: Arrays) -> None:
        """Go on from what `save` returned."""
        self._in_transit = deque()
        for budgets, bids, *report in saved["own.in_transit"].copy():
            self._in_transit.append((Plan(budgets, bids), Delivery(*report)))
        for key, agent in zip(self._agent_keys(), self.agents, strict=True):
            agent.restore(part_of(saved, key))
