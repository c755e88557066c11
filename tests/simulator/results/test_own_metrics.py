import numpy as np
import pytest
from making import Fickle
from processes import StopError, contents, stop_after
from scipy import stats

import skott_ray as sr
from skott_ray.simulator.sweep.engines import worker

SPEC = {"repetitions": 5, "campaign": {"hours": 48, "budget": 400, "media_objects": 2, "day_parting": False}}


class Counting:
    def __init__(self, campaign):
        self.seen = 0.0

    def learn(self, outcome):
        self.seen += outcome.clicks.sum()

    def bid(self, step):
        return step.bids

    def metrics(self):
        return {"seen/all": self.seen, "clicks": -1, "odd": self.seen if self.seen % 2 else None}


class CountingRows(Counting):
    vectorized = True

    def __init__(self, campaign, rows):
        self.seen = np.zeros(rows)

    def learn(self, outcome):
        self.seen += outcome.clicks.sum(axis=1)

    def metrics(self):
        return {"seen/all": self.seen}


def sweep(folder, algorithms, spec=SPEC, **options):
    return sr.run_sweep(spec, folder, algorithms=algorithms, engine="inline", **options)


def test_metrics_become_columns_with_intervals_and_overwrite_none(tmp_path):
    results = sweep(tmp_path, ["vnl", Counting, CountingRows])
    runs = results.runs.set_index("algorithm")
    summary = results.summary.set_index("algorithm")
    clicks = runs.loc["Counting", "clicks"]
    assert runs.loc["Counting", "seen/all"].tolist() == runs.loc["CountingRows", "seen/all"].tolist() == clicks.tolist()
    low, high = stats.t.interval(0.95, 4, clicks.mean(), stats.sem(clicks))
    assert summary.loc["Counting", ["seen/all", "seen/all_ci"]].tolist() == pytest.approx(
        [clicks.mean(), (high - low) / 2]
    )
    assert 0 < (clicks % 2).sum() < 5
    assert summary.loc["Counting", "odd"] == pytest.approx(clicks[clicks % 2 == 1].mean())
    assert summary.loc["Counting", "own_clicks"] == -1
    assert runs.loc["vnl", "seen/all"].isna().all()


def test_hours_of_the_day_are_averaged_through_checkpoints_and_extensions(tmp_path, monkeypatch):
    spec = SPEC | {"campaign": SPEC["campaign"] | {"day_parting": True}}
    fresh = sweep(tmp_path / "fresh", [Counting], spec)
    assert (24 * fresh.runs["seen/all"]).tolist() == pytest.approx(fresh.runs["clicks"].tolist())
    monkeypatch.setattr(worker, "SLICE_SECONDS", 0.0)
    monkeypatch.setattr(worker, "_DAY_PARTED_BATCH_CELLS", 1)
    sweep(tmp_path / "grown", [Counting], spec | {"repetitions": 2})
    with pytest.raises(StopError):
        sweep(tmp_path / "grown", [Counting], spec, extend=True, progress=stop_after(4))
    assert contents(sweep(tmp_path / "grown", [Counting], spec, resume=True).folder) == contents(fresh.folder)


def test_a_market_has_metrics_too(tmp_path):
    class Watched(Fickle):
        def metrics(self):
            return {"objects": len(self.ctr)}

    spec = SPEC | {"campaign": SPEC["campaign"] | {"day_parting": True}}
    runs = sweep(tmp_path, [Counting], spec, market=Watched).runs
    assert runs["objects"].tolist() == [2] * 5
    assert (24 * runs["seen/all"]).tolist() == pytest.approx(runs["clicks"].tolist())


@pytest.mark.parametrize(
    ("answer", "message"),
    [(3, "a dict of numbers"), ({"a": "b"}, "not numbers"), ({"a": [1, 2]}, "a single number"), ({1: 2}, "the key 1")],
)
def test_an_answer_that_is_no_dict_of_numbers_is_named(tmp_path, answer, message):
    class Odd(Counting):
        def metrics(self):
            return answer

    with pytest.raises(sr.RunError, match=f"Odd.metrics.*{message}"):
        sweep(tmp_path, [Odd])
