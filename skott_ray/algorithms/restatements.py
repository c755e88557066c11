"""Restatements: conversions, and their value, that are reported after their epoch's own report.

Totals here have the shape (2, rows, media objects): conversions, and then results in the campaign's KPI.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.rules import Batch
from skott_ray.support.state import Arrays, Stateful

_MAX_DAYS = 90  # the longest conversion window that platforms offer
_MAX_STEPS = 30 * 24  # their usual window, in hourly steps


class Revision(NamedTuple):
    """A change to one step's totals. Both totals are 0 where either is not known."""

    ages: tuple[float, float]  # the days from the step's own report to the earlier totals, and to the new ones
    before: np.ndarray
    after: np.ndarray


class _State(NamedTuple):
    """The first three fields are a ring buffer of the latest steps."""

    steps: np.ndarray  # the step that each slot holds, or -1
    as_of: np.ndarray  # the latest step that had been reported when a slot's totals were told
    totals: np.ndarray  # for each slot; NaN where none were told
    unlearned: np.ndarray  # totals that came late, and go to the rules with the next report


class Restatements(Stateful):
    """Keeps the totals of the latest steps, so that a restatement can be turned into a change."""

    state: _State

    def __init__(self, batch: Batch) -> None:
        self._stride = batch.schedule.stride
        slots = min(batch.schedule.steps, _MAX_DAYS * 24 // self._stride, _MAX_STEPS)
        shape = (2, batch.rows, batch.campaign.size)
        self.state = _State(
            steps=np.full(slots, -1),
            as_of=np.zeros(slots, np.int64),
            totals=np.zeros((slots, *shape)),
            unlearned=np.zeros(shape),
        )

    def _slot(self, step: int) -> int:
        return step % len(self.state.steps)

    def holds(self, step: int) -> bool:
        """Return whether a step has been reported, and recently enough to be restated."""
        return bool(self.state.steps[self._slot(step)] == step)

    def note(self, step: int, totals: np.ndarray) -> None:
        """Record the totals of a step's own report, or of the part of it that came after a gap."""
        state = self.state
        slot = self._slot(step)
        if state.steps[slot] == step:
            np.copyto(state.totals[slot], totals, where=np.isnan(state.totals[slot]))
        elif state.steps[slot] < step:
            state.steps[slot] = step
            state.totals[slot] = totals
            state.as_of[slot] = state.steps.max()

    def revise(self, step: int, totals: np.ndarray) -> Revision | None:
        """Record new totals for a step, and return the change. Returns None if the step is not held."""
        if not self.holds(step):
            return None
        state = self.state
        slot = self._slot(step)
        is_known = ~np.isnan(state.totals[slot] + totals).any(axis=0)
        before = np.where(is_known, state.totals[slot], 0.0)
        after = np.where(is_known, totals, 0.0)
        then = int(state.as_of[slot])
        now = int(state.steps.max())
        if now == then:  # what has changed since the latest report belongs to the one that is about to be told
            now += 1
        np.copyto(state.totals[slot], totals, where=is_known)
        state.as_of[slot] = now
        ages = ((then - step) * self._stride / 24, (now - step) * self._stride / 24)
        return Revision(ages, before, after)

    def add_to(self, totals: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """Return a report's totals plus what came late, where the report is measured.

        No total goes below 0: a larger downward restatement waits for the next report.
        """
        added = np.where(measured, np.maximum(self.state.unlearned, -totals), 0.0)
        self.state.unlearned[...] -= added
        return totals + added

    def restore(self, saved: Arrays) -> None:
        if saved:  # version 0.1 kept none
            super().restore(saved)
