"""The numbers behind the plots agree with the result files."""

import base64
import json

import numpy as np
from numpy.testing import assert_allclose


def data(page, name):
    def unpack(value):
        if "float32" not in value:
            return value
        return np.frombuffer(base64.b64decode(value["float32"]), "<f4").reshape(value["shape"])

    return json.loads(page.scripts[name], object_hook=unpack)


def test_timelines_end_at_the_summary(plain):
    summary = plain.results.summary
    timelines = data(plain, "plots-0")["timelines"]
    assert [(timeline["unit"], len(timeline["x"])) for timeline in timelines] == [("day", 10), ("hour", 240)]
    for timeline in timelines:
        assert_allclose(timeline["cumulative_results"][:, :, -1], summary[["clicks", "clicks_ci"]], rtol=1e-5)
        assert_allclose(timeline["cumulative_cost"][:, 0, -1], summary["cpc"], rtol=1e-5)
        assert_allclose(timeline["spend_ahead"][:, 0, -1], summary["spend"] - summary["budget"], atol=1e-2)
        assert_allclose(timeline["spend"][:, 0].mean(axis=1) * 240, summary["spend"], rtol=1e-5)


def test_hours_of_the_day_follow_the_clock_and_a_last_short_day_is_a_mean(sweep_page):
    page = sweep_page({"start_hour": 7, "hours": 250}, market={"daily_cycle": 0.7})
    plots = data(page, "plots-0")
    curves = page.results.curves.query("algorithm == 'skott'")
    assert_allclose(plots["day"]["results"][2, 0], curves.groupby("hour_of_day")["results"].mean(), rtol=1e-5)
    assert_allclose(plots["timelines"][0]["spend"][2, 0, -1], curves["spend"].tail(10).mean(), rtol=1e-5)


def test_each_object_has_its_own_line(plain):
    objects = data(plain, "plots-0")["objects"]
    rows = plain.results.objects.query("algorithm == 'skott' and media_object == '4'")
    daily = rows.groupby(rows["hour"] // 24)[["bid", "budget_share"]].mean()
    assert objects["names"][3] == "4"
    assert_allclose(objects["bid"][2, 3], daily["bid"], rtol=1e-5)
    assert_allclose(objects["share_pct"][2, 3], 100 * daily["budget_share"], rtol=1e-5)


def test_dsps_are_those_of_their_case(marked_up, markup):
    dsps = data(marked_up, "plots-3")["dsps"]
    rows = marked_up.results.dsps.query("case == 3")
    assert dsps["names"] == markup
    assert_allclose(dsps["results"][:, 0].ravel(), rows["results"], rtol=1e-5)


def test_a_grid_key_shows_the_mean_and_the_range_over_the_others(sweep_page):
    page = sweep_page(repetitions=2, grid={"campaign.budget": [4000, 1000, 2000], "seed": [0, 1, 2]})
    sweep = data(page, "sweep")
    names = {look["id"]: look["name"] for look in sweep["looks"]}
    along = sweep["grid"]["keys"][0]
    assert along["numbers"] == [1000, 2000, 4000]
    for look, (mean, below, above) in zip(sweep["grid"]["algorithms"], along["measures"]["results"], strict=True):
        own = page.results.summary[page.results.summary["algorithm"] == names[look]]
        expected = own.groupby("campaign.budget")["results"].agg(["min", "mean", "max"])
        assert_allclose(np.transpose([mean - below, mean, mean + above]), expected, rtol=1e-5)
