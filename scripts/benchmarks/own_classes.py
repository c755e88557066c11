"""Whole inline sweeps of a user's bid rule, plain and vectorized, against the built-in `skt2` in its place."""

from collections.abc import Iterator

import numpy as np

from benchmarks.tools import against, fastest, inline, spec

OBJECTS = 10
REPETITIONS = 500


class Plain:
    def __init__(self, campaign):
        self.clicks = np.ones(campaign.size)
        self.impressions = np.full(campaign.size, 1000.0)

    def learn(self, outcome):
        self.clicks += outcome.clicks
        self.impressions += outcome.impressions

    def bid(self, step):
        return 500 * self.clicks / self.impressions


class Vectorized(Plain):
    vectorized = True

    def __init__(self, campaign, rows):
        self.clicks = np.ones((rows, campaign.size))
        self.impressions = np.full((rows, campaign.size), 1000.0)


def measure() -> Iterator[tuple[str, str]]:
    specs = [
        spec(OBJECTS, REPETITIONS) | {"algorithms": [("skt1", rule, "skt3")]} for rule in ("skt2", Plain, Vectorized)
    ]
    built_in, plain, vectorized = fastest(*map(inline, specs), rounds=3)
    yield f"A plain bid rule at {OBJECTS} objects, over skt2", against(plain / built_in, at_most=12)
    yield "A vectorized one", against(vectorized / built_in, at_most=2)
