"""An example of your own algorithm: a budget rule by Thompson sampling."""

import numpy as np


class Thompson:
    def __init__(self, campaign, sharpness=3.0):
        self.sharpness = sharpness
        self.clicks, self.budgets = np.ones(campaign.size), np.zeros(campaign.size)

    def learn(self, outcome):
        self.clicks += outcome.results
        self.budgets += outcome.budgets

    def split(self, step):
        plausible_yields = step.rng.gamma(self.clicks) / (self.budgets + step.target / len(self.budgets))
        return plausible_yields**self.sharpness
