"""The loop: an algorithm plans, an environment delivers, and the algorithm learns."""

import numpy as np

from skott_ray.algorithms.metrics import join_metrics
from skott_ray.algorithms.recipes import Algorithm
from skott_ray.algorithms.rules import Batch
from skott_ray.simulator.loop.advertiser import Advertiser
from skott_ray.simulator.loop.environment import Environment, EnvironmentWithMetrics
from skott_ray.simulator.loop.measures import METRICS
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
        advertiser: The algorithm at work, with the reports that are on their way to it.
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
        self.advertiser = Advertiser(algorithm, batch, environment)
        self.environment = environment
        self.recorder = Recorder(batch, followed_rows, followed_objects)
        self.step = 0
        self.steps = batch.schedule.steps

    @property
    def is_finished(self) -> bool:
        return self.step == self.steps

    def advance(self) -> None:
        """Take one step: plan, deliver, record, and report."""
        decision = self.advertiser.ask(self.step)
        hours = decision.epoch.hour
        delivery = self.environment.deliver(hours, decision.plan)
        self.recorder.record(self.step, decision, delivery)
        self.advertiser.send_report(self.step, decision.plan, self.environment.report(hours, delivery))

        self.step += 1
        if self.is_finished:
            self.recorder.close(self.advertiser.balance)

    def metrics(self) -> Arrays:
        """Return the algorithm's and the market's own metrics, as a finished campaign's trace holds them."""
        sources = [self.advertiser.metrics()]
        if isinstance(self.environment, EnvironmentWithMetrics):
            sources.append(self.environment.metrics())
        return nest(**{METRICS: join_metrics(sources)})

    def save(self) -> Arrays:
        """Return the whole state, for a checkpoint. The keys are part of the stored format."""
        own = {"step": np.array(self.step)}
        return (
            nest(own=own, environment=self.environment.save(), recorder=self.recorder.save()) | self.advertiser.save()
        )

    def restore(self, saved: Arrays) -> None:
        """Go on from what `save` returned, in a simulation that was built with the same arguments."""
        self.step = int(saved["own.step"])
        self.advertiser.restore(saved)
        self.environment.restore(part_of(saved, "environment"))
        self.recorder.restore(part_of(saved, "recorder"))
