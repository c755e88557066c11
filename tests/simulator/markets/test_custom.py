"""A user's own market."""

from pathlib import Path

import numpy as np
import pytest

import skott_ray as sr

SMALL = {"repetitions": 3, "algorithms": ["vnl", "skott"], "campaign": {"budget": 300, "hours": 30, "media_objects": 2}}
TIRING = """
import numpy as np

class Tiring:
    def __init__(self, campaign, rng, appeal=1.0):
        self.appeal = appeal
        self.hours = []

    def deliver(self, hour, budgets, bids):
        self.hours.append(hour)
        assert self.hours == list(range(hour + 1))
        return {"impressions": 100 * budgets, "clicks": self.appeal * budgets / 2 ** hour, "spend": budgets}

    def ceiling(self):
        return 300 * self.appeal
"""


def answering(**changes):
    class Odd:
        def __init__(self, campaign, rng):
            self.rng = rng

        def deliver(self, hour, budgets, bids):
            answer = {"impressions": [9, 9], "clicks": self.rng.integers(9, size=2), "spend": budgets}
            return {key: value for key, value in (answer | changes).items() if value is not None}

    return Odd


def test_a_named_class_gets_its_settings_a_grid_and_every_hour_in_order_and_is_kept(cli):
    Path("tiring.py").write_text(TIRING)
    spec = SMALL | {"market": {"model": "tiring:Tiring"}, "grid": {'"tiring:Tiring".appeal': [1, 3]}}
    results = sr.run_sweep(spec, "out", engine="inline")
    carried_on = results.summary.query("algorithm == 'vnl'")
    assert carried_on["clicks"].tolist() == pytest.approx([20, 60])
    assert carried_on["ceiling_pct"].tolist() == pytest.approx([100 / 15] * 2)
    assert results.epochs["clicks"][2] == 2.5
    assert Path("out/inputs/tiring.py").read_text() == TIRING
    assert list(results.manifest["classes"]) == ["tiring:Tiring"]


def test_all_algorithms_meet_the_same_luck_and_without_a_ceiling_none_is_shown(cli):
    results = sr.run_sweep(SMALL | {"grid": {"seed": [0, 1]}}, "out", market=answering(), engine="inline")
    clicks = results.runs["clicks"].to_numpy().reshape(2, 2, 3)
    assert (clicks[:, 0] == clicks[:, 1]).all()
    assert len(np.unique(clicks)) > 3
    assert results.summary["ceiling_pct"].isna().all()
    assert "ceiling" not in cli("report", "out")
    assert "ceiling" not in Path("out/report.html").read_text().partition("<script")[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spend": [1, 5.1]}, r"a spend of 5.1, past the budget of 5 \(media object '2'\)"),
        ({"spend": None}, "no 'spend'"),
        ({"clicks": [1, np.nan]}, "NaN amounts of clicks"),
        ({"clicks": [1, -1]}, "negative amounts of clicks"),
        ({"clicks": [1, 10]}, "10 clicks on 9 impressions"),
        ({"clicks": 3}, "amounts of clicks of the wrong shape"),
        ({"impressions": ["9", "9"]}, "amounts of impressions that are not numbers"),
        ({"convertions": [0, 0]}, "the unknown key 'convertions'; did you mean 'conversions'"),
    ],
)
def test_nonsense_stops_the_sweep_with_the_markets_name(tmp_path, changes, message):
    with pytest.raises(sr.RunError, match=f"repetition 0: Odd.deliver at hour 0 gave {message}"):
        sr.run_sweep(SMALL, tmp_path, market=answering(**changes), engine="inline")


@pytest.mark.parametrize(
    ("market", "overrides", "message"),
    [
        (int, {}, "int is no market"),
        ("mine", {}, 'must name a class as "module:Class"'),
        (answering(), {"Odd.size": 1}, "Odd cannot be built as"),
        (answering(), {"market.daily_cycle": 0.5}, "market.daily_cycle: cannot be used with market.model"),
        (answering(), {"competitors.x.count": 1}, "competitors: cannot be used with market.model"),
    ],
)
def test_a_market_that_cannot_run_is_refused_before_any_work(tmp_path, market, overrides, message):
    with pytest.raises(sr.InputError, match=message):
        sr.run_sweep(SMALL, tmp_path, market=market, overrides=overrides, engine="inline")
