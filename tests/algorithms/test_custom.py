import numpy as np
import pytest
from making import campaign, model, simulate

import skott_ray as sr

SMALL = {"repetitions": 3, "campaign": {"hours": 48, "budget": 960, "media_objects": 3}}


class FavourFirst:
    def __init__(self, campaign, weight=2.0):
        self.weights = np.r_[weight, np.ones(campaign.size - 1)]

    def split(self, step):
        return self.weights


class HalveBids:
    def bid(self, step):
        return step.bids / 2


class HalfPace:
    def pace(self, step):
        return step.target / 2


class Greedy:
    """Asks for far too much, at random bids."""

    def __init__(self, campaign):
        self.size = campaign.size
        self.heard = []

    def learn(self, outcome):
        self.heard.append(outcome.hour)

    def plan(self, step):
        assert self.heard == list(range(step.hour))
        return np.full(self.size, 1e6), step.rng.uniform(0, 100, self.size)


def test_parts_join_each_other_and_the_built_in_ones():
    plans = simulate((FavourFirst, HalveBids, HalfPace), model(hours=48, budget=960, media_objects=3)).objects
    assert plans.budget == pytest.approx(np.tile([5, 2.5, 2.5], (48, 1)))
    assert plans.bid[[0, 24], 0].tolist() == [1.85, 0.925]
    optimizer = sr.Optimizer(campaign(media_objects=2), (FavourFirst, "skt2"), settings={"FavourFirst": {"weight": 3}})
    assert optimizer.ask().budgets == pytest.approx([15, 5])


def test_a_whole_optimizer_sees_every_hour_and_is_kept_within_the_limits(tmp_path):
    results = sr.run_sweep(SMALL, tmp_path, algorithms=["vnl", Greedy], engine="inline")
    assert results.summary["algorithm"].tolist() == ["vnl", "Greedy"]
    assert results.runs["spend"].max() <= 960
    assert results.objects["bid"].max() == 37


def test_a_class_is_found_beside_the_spec_with_its_settings(cli, tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/my_rules.py").write_text(
        "class Flat:\n    def __init__(self, campaign, level): self.bids = [level] * campaign.size\n"
        "    def bid(self, step): return self.bids\n"
    )
    spec = 'repetitions = 1\nalgorithms = ["skt1+my_rules:Flat"]\n["my_rules:Flat"]\nlevel = 2\n[campaign]\nhours = 3'
    (tmp_path / "lab/spec.toml").write_text(spec)
    cli("sweep", "lab/spec.toml", "--engine", "inline")
    assert set(sr.Results("results").objects["bid"]) == {2}
    for assignment, message in [
        ('algorithms=["my_rules:Flot"]', "did you mean 'Flat'"),
        ('algorithms=["absent:Flat"]', "put absent.py in"),
        ('"my_rules:Flat".levle=1', "cannot be built"),
        ('algorithms=["pst+my_rules:Flat"]', "2 bid rules"),
    ]:
        assert message in cli("sweep", "lab/spec.toml", "--set", assignment, status=2)


@pytest.mark.parametrize(
    ("method", "answer", "message"),
    [
        ("bid", [1, np.nan, 1], r"NaN bids \(media object '2'\)"),
        ("bid", [1, 1], r"bids of the wrong shape, \(2,\)"),
        ("split", [1, 1, -1], r"negative weights \(media object '3'\)"),
        ("split", [0, 0, 0], "all 0"),
        ("split", None, "not numbers"),
        ("pace", np.inf, "infinite totals"),
        ("plan", np.ones(3), "must give a pair"),
        ("plan", ([1, 1, 1], [[1, 1], 1]), "not numbers"),
    ],
)
def test_an_invalid_plan_is_named(tmp_path, method, answer, message):
    broken = type("Broken", (), {method: lambda self, step: answer})
    with pytest.raises(
        sr.RunError, match=f"algorithm 'Broken', repetition 0: Broken.{method} at hour 0 gave .*{message}"
    ):
        sr.run_sweep(SMALL, tmp_path, algorithms=[broken], engine="inline")


def test_a_class_without_a_role_is_refused():
    with pytest.raises(sr.InputError, match="exactly one of the methods"):
        sr.Optimizer(campaign(), type("Idle", (), {}))
