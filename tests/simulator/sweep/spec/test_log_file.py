"""Logs of auctions as people save them, and traffic for each media object."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from auction_logs import random_log, world_of

import skott_ray as sr
from skott_ray.simulator.sweep.spec.log_file import read_log
from skott_ray.simulator.sweep.spec.validation import check_spec

LOG = random_log(rows=300)
HEADER = "hour,media_object,price,click\n"
START = pd.Timestamp("2026-03-11 07:00")


def with_times(form):
    times = START + pd.to_timedelta(LOG["hour"] * 60 + 59, "min")
    return LOG.drop(columns="hour").assign(time=form(times))


SAVES = {
    "gzip": lambda path: path.write_bytes(gzip.compress(LOG.to_csv(index=False).encode())),
    "parquet": lambda path: LOG.astype({"click": bool, "media_object": "category"}).to_parquet(path),
    "with an index": lambda path: LOG.astype({"click": bool}).to_csv(path),
    "german": lambda path: LOG.rename(columns=str.title).to_csv(path, sep=";", decimal=",", index=False),
    "utf-16": lambda path: LOG.to_csv(path, sep="\t", encoding="utf-16", index=False),
    "blank floors": lambda path: LOG.replace({"floor": {0: np.nan}}).to_csv(path, index=False),
    "iso times": lambda path: with_times(lambda times: times).to_csv(path, index=False),
    "offsets": lambda path: with_times(lambda times: times.dt.tz_localize("UTC").dt.tz_convert("+05:30")).to_csv(path),
    "unix times": lambda path: with_times(lambda times: times.dt.as_unit("ms").astype(int)).to_csv(path),
    "german times": lambda path: with_times(lambda times: times.dt.strftime("%d.%m.%Y %H:%M")).to_csv(path),
    "timestamps": lambda path: with_times(lambda times: times).to_parquet(path),
}


@pytest.mark.parametrize("save", SAVES)
def test_a_log_is_the_same_however_it_is_saved(tmp_path, save):
    SAVES[save](tmp_path / "log")
    log = read_log(tmp_path / "log", "log")
    rows = LOG.assign(hour_of_day=LOG["hour"] % 24).sort_values(["hour_of_day", "media_object", "hour"])
    expected = [rows[["price", "floor"]].max(axis=1), rows["click"], rows["conversion"], rows["value"]]
    assert [column.tolist() for column in log.auctions] == [column.tolist() for column in expected]
    assert (log.names, log.hours) == (("a", "b", "c"), 30)
    assert log.clock == ((3, 7) if "time" in save or save == "offsets" else None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "0,a,1,0\n\n0,a,-1,0\n", "line 4: price is -1"),
        (HEADER + "0,a,1,0\n0,a,cheap,0\n", "line 3.*cheap"),
        (HEADER + "0,a,1,0\n0,a,,0\n", "line 3: price is blank"),
        (HEADER + "0,a,1,0\n0,,1,0\n", "line 3: media_object is blank"),
        (HEADER + "0,a,1,0.3\n", "line 2: click is 0.3; it must be 0 or 1, and a chance goes under click_chance"),
        (HEADER + "2026031107,a,1,0\n", "line 2: hour is 2026031107.*a date goes under time"),
        (HEADER, "no rows"),
        ("time,media_object,price,click\n2026-03-11,a,1,0\n", "line 2: time is '2026-03-11'"),
        ("time,media_object,price,click\n03/04/2026 10:00,a,1,0\n", "day or month could come first"),
        ("hour,media_object,price\n0,a,1\n", "no column 'click' or 'click_chance'"),
        ("hour,media_object,price,click,click_chance\n0,a,1,0,0.1\n", "both 'click' and 'click_chance'"),
        ("hour,media_object,price,click,value\n0,a,1,0,3\n", "no 'conversion' or 'conversion_chance'"),
    ],
)
def test_a_bad_row_is_named_by_its_line(write, content, message):
    with pytest.raises(sr.InputError, match=f"market.log: .*{message}"):
        check_spec({"market": {"log": str(write(content))}}, Path())


def test_a_log_past_the_limit_is_refused_from_its_footer(tmp_path, monkeypatch):
    monkeypatch.setattr("skott_ray.simulator.sweep.spec.log_file.MAX_AUCTIONS", 100)
    LOG.to_parquet(tmp_path / "log")
    with pytest.raises(sr.InputError, match=f"has {len(LOG)} rows, and the limit is 100"):
        read_log(tmp_path / "log", "log")


def test_a_log_gives_the_campaign_its_objects_length_and_clock_and_is_kept_with_the_results(cli):
    with_times(lambda times: times).to_parquet("my log.parquet")
    spec = {"repetitions": 2, "algorithms": ["vnl", "skott"], "campaign": {"budget": 0.3}}
    results = sr.run_sweep(spec | {"market": {"log": "my log.parquet"}}, "first", engine="inline")
    assert results.curves["hour_of_day"].tolist() == [(7 + hour) % 24 for hour in range(30)] * 2
    assert set(results.objects["media_object"]) == {"a", "b", "c"}
    assert results.summary["same_clicks"].all()
    page = Path("first/report.html").read_text()
    assert "came first on this log" in page
    assert "beyond the noise" not in page
    Path("my log.parquet").unlink()
    assert sr.run_sweep("first/resolved-spec.toml", "again", engine="inline").runs.equals(results.runs)


def test_what_is_probably_not_meant_is_warned_of(cli, write):
    write("price,auctions,hour,click\n1,5,0,0\n2,5,1,1\n", "prices.csv")
    write(HEADER + "0,a,90,0\n", "log.csv")
    tiny = ["sweep", "--engine=inline", "--set=repetitions=1", '--set=algorithms=["vnl"]', "--set=campaign.hours=2"]
    assert "Warning: market.prices is a histogram, so it ignores 'hour' and 'click'" in cli(
        *tiny, "--set=market.prices=prices.csv"
    )
    assert "name the file as market.log" in cli(*tiny, "--set=market.prices=log.csv", status=2)
    spec = {"repetitions": 1, "algorithms": ["vnl"], "campaign": {"hours": 2}, "market": {"log": "log.csv"}}
    with pytest.warns(UserWarning) as caught:
        sr.run_sweep(spec, engine="inline")
    low_bids, too_long = (str(warning.message) for warning in caught)
    assert "No bid may pass 37, and the median price in log.csv is 90" in low_bids
    assert "lasts 2 hours, and log.csv ends after 1" in too_long


def traffic_spec(write, rows, names=("night", "day")):
    path = write("media_object,hour,share\n" + "".join(f"{name},{hour},{share}\n" for name, hour, share in rows))
    market = {"traffic": str(path), "inventory": 1000, "median_price": 1e-9, "ctr": 0.5}
    campaign = {"media_objects": list(names), "hours": 48, "start_hour": 3}
    return {"repetitions": 1, "algorithms": ["vnl"], "campaign": campaign, "market": market}


TRAFFIC = [(name, hour, int((hour < 6) == (name == "night"))) for hour in range(24) for name in ("day", "night")]


def test_each_object_has_its_own_hours_and_none_has_traffic_in_the_dark(write, tmp_path):
    results = sr.run_sweep(traffic_spec(write, TRAFFIC), tmp_path / "out", engine="inline")
    impressions = results.objects.pivot(index="hour", columns="media_object", values="impressions")
    is_night = (impressions.index + 3) % 24 < 6
    assert impressions["night"].to_numpy() == pytest.approx(4000 * is_night, abs=1)
    assert impressions["day"].to_numpy() == pytest.approx(1333.3 * ~is_night, abs=1)
    assert results.runs["ceiling"].item() == pytest.approx(48_000, rel=1e-3)


@pytest.mark.parametrize(
    ("rows", "names", "message"),
    [
        (TRAFFIC[:-1], ["day"], "has 23 rows for 'night'"),
        (TRAFFIC + TRAFFIC[:1], ["day"], "line 50: .*the same media_object and hour"),
        (TRAFFIC, ["days"], "has no rows for media object 'days'.*did you mean 'day'"),
    ],
)
def test_traffic_with_a_gap_is_refused(write, rows, names, message):
    with pytest.raises(sr.InputError, match=message):
        world_of(traffic_spec(write, rows, names))
