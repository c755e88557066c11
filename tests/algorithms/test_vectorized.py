import numpy as np
import pandas as pd
import pytest

import skott_ray as sr

CAMPAIGN = {"hours": 60, "budget": 1200, "media_objects": 4, "profile": [0] * 3 + [1] * 21}
ANSWERS = {
    "bid": lambda rate, step: 500 * rate * step.rng.lognormal(0, 0.1, step.bids.shape),
    "split": lambda rate, step: step.rng.beta(1000 * rate, 2),
    "pace": lambda rate, step: step.target * step.rng.uniform(0.5, 1, size=np.shape(step.target) or None),
    "plan": lambda rate, step: (rate * 5000, step.bids * (0.9 + 0.2 * step.rng.random(rate.shape))),
}


def twins(method):
    class Plain:
        def __init__(self, campaign):
            self.clicks = np.ones(campaign.size)
            self.impressions = np.full(campaign.size, 1000.0)

        def learn(self, outcome):
            self.clicks = self.clicks + outcome.clicks
            self.impressions = self.impressions + outcome.impressions

    setattr(Plain, method, lambda self, step: ANSWERS[method](self.clicks / self.impressions, step))

    class Vectorized(Plain):
        vectorized = True

        def __init__(self, campaign, rows):
            self.clicks = np.ones((rows, campaign.size))
            self.impressions = np.full((rows, campaign.size), 1000.0)

    return Plain, Vectorized


def runs(tmp_path, algorithms, repetitions):
    spec = {"repetitions": repetitions, "campaign": CAMPAIGN}
    return sr.run_sweep(spec, tmp_path / str(repetitions), algorithms=algorithms, engine="inline").runs


@pytest.mark.parametrize("method", ANSWERS)
def test_it_gives_what_its_plain_twin_does_in_any_batch(tmp_path, method):
    plain, vectorized = twins(method)
    both = runs(tmp_path, [plain, vectorized], 4).set_index(["algorithm", "repetition"])[["spend", "clicks"]]
    pd.testing.assert_frame_equal(both.loc["Plain"], both.loc["Vectorized"], check_exact=True)
    assert runs(tmp_path, [vectorized], 1)["spend"][0] == both.loc["Plain", "spend"][0]


def test_it_runs_in_an_optimizer():
    plain, vectorized = (sr.Optimizer(CAMPAIGN | {"profile": [], "initial_bid": 1}, twin) for twin in twins("bid"))
    assert plain.ask().bids.tolist() == vectorized.ask().bids.tolist()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda step: step.bids[0], r"wrong shape, \(4,\); it must give one for each row and media object"),
        (lambda step: np.where(step.hour[:, None] == 5, np.nan, step.bids), "at hour 5 gave NaN bids"),
        (lambda step: step.bids * step.rng.random(), "first axis has the 48 rows"),
        (lambda step: step.rng.choice(3), "has no choice; use one of beta"),
    ],
)
def test_a_wrong_answer_is_named(tmp_path, answer, message):
    rule = type("Rule", (), {"vectorized": True, "bid": lambda _, step: answer(step)})
    with pytest.raises(sr.RunError, match=message):
        runs(tmp_path, [rule], 2)


def test_a_constructor_without_rows_is_refused():
    rule = type("Rule", (twins("bid")[0],), {"vectorized": True})
    with pytest.raises(sr.InputError, match=r"Rule\(campaign, rows, \*\*settings\)"):
        sr.Optimizer(CAMPAIGN | {"initial_bid": 1}, rule)
