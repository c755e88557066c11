"""Several reports, platforms and currencies as one."""

import numpy as np
import pandas as pd
import pytest

from skott_ray.errors import InputError
from skott_ray.planner.reports.api import read_report


def delivery(seed=0, days=12, names=("Boots", "Hats")):
    """A report as Google Ads heads it."""
    rng, size = np.random.default_rng(seed), days * len(names)
    return pd.DataFrame(
        {
            "Day": np.repeat(pd.date_range("2026-03-01", periods=days), len(names)),
            "Campaign": np.tile(names, days),
            "Impr.": rng.integers(1000, 9000, size),
            "Clicks": rng.integers(10, 90, size),
            "Cost": rng.integers(1000, 9000, size) / 100,
        }
    )


def refusal(*sources, **options):
    with pytest.raises(InputError) as caught:
        read_report(list(sources), **options)
    return str(caught.value)


WHOLE, OTHER = delivery(), delivery(seed=1)
PLAIN, PLAIN_OTHER = (frame.rename(columns={"Impr.": "Impressions"}) for frame in (WHOLE, OTHER))
SPEND, BOTH = pytest.approx(WHOLE["Cost"].sum()), pytest.approx(WHOLE["Cost"].sum() + OTHER["Cost"].sum())


@pytest.mark.parametrize(
    "frame",
    [
        WHOLE.set_index(["Day", "Campaign"]),
        WHOLE.set_index("Day").rename_axis("when"),
        WHOLE.set_index("Day").to_period("D"),
        WHOLE.astype({"Campaign": "category", "Clicks": "Int64"}).assign(Day=WHOLE["Day"].dt.date, Note=[1, "a"] * 12),
    ],
    ids=range(4),
)
def test_a_frame_in_another_form(frame):
    pd.testing.assert_frame_equal(read_report(frame).rows, read_report(WHOLE).rows)


def test_what_is_no_report_or_option():
    assert "No report" in refusal()
    assert "not a dict" in refusal({})
    assert "did you mean 'rates'" in refusal(WHOLE, rate={})
    assert "did you mean 'meta'" in refusal(WHOLE, platform="mtea")
    assert "above 0" in refusal(WHOLE, rates={"EUR": 0})


@pytest.mark.parametrize("order", [1, -1])
def test_the_download_that_reaches_further_wins(order):
    early, late = WHOLE.iloc[:16].assign(Conversions=1.0), WHOLE.iloc[6:].assign(Conversions=3.0)
    early.loc[14:, "Cost"] = 1.0
    report = read_report([early, late][::order])
    assert (report.totals["spend"], report.totals["conversions"]) == (SPEND, 6 + 18 * 3)
    assert list(report.objects.index) == ["Boots", "Hats"]
    said = report.revisions.groupby("as_of")["conversions"].sum()
    assert said.to_dict() == {pd.Timestamp("2026-03-08"): 10, pd.Timestamp("2026-03-12"): 30}


def test_on_a_tie_the_later_argument_wins():
    report = read_report([WHOLE.assign(Cost=WHOLE["Cost"] * 2), WHOLE])
    assert (report.totals["spend"], len(report.revisions)) == (SPEND, 0)


def test_equal_names_on_two_platforms_are_two_objects():
    meta = PLAIN_OTHER.rename(columns={"Clicks": "Link clicks", "Cost": "Amount spent"}).iloc[:-4]
    report = read_report([WHOLE.assign(Conversions=1), meta])
    objects = report.objects
    assert list(objects.index) == ["google-ads / Boots", "google-ads / Hats", "meta / Boots", "meta / Hats"]
    assert list(objects.loc["meta / Hats", ["name", "local_key"]]) == ["Meta / Hats", "Hats"]
    assert list(objects["last_period"].dt.day) == [12, 12, 10, 10]
    np.testing.assert_array_equal(report.dense("conversions").sum(axis=0), [12, 12, np.nan, np.nan])


def test_two_accounts_are_never_taken_for_one():
    assert "--overlap apart" in refusal(WHOLE, OTHER)
    assert read_report([WHOLE, OTHER], overlap="apart").totals["spend"] == BOTH
    assert read_report([OTHER, WHOLE], overlap="same").totals["spend"] == SPEND
    ids = {"Campaign ID": [1, 2] * 12}
    report = read_report([WHOLE.assign(Account="North", **ids), OTHER.assign(Account="South", **ids)])
    assert (report.totals["spend"], report.objects.index[0]) == (BOTH, "North / 1")


def test_two_unrecognized_platforms_are_told_apart_by_their_layouts():
    report = read_report([PLAIN, PLAIN_OTHER.rename(columns={"Cost": "Spend"})])
    assert (report.totals["spend"], report.objects["name"].nunique()) == (BOTH, 4)


@pytest.mark.parametrize(
    "copy",
    [
        PLAIN.rename(columns={"Cost": "Spend"}),
        WHOLE.assign(**{"Campaign ID": [7, 8] * 12}),
        WHOLE.assign(Account="Ours"),
    ],
    ids=["other headers", "ids", "an account"],
)
def test_the_same_delivery_with_other_columns_counts_once(copy):
    report = read_report([WHOLE, copy])
    assert (report.totals["spend"], list(report.objects["platform"])) == (SPEND, ["google-ads"] * 2)


def test_two_levels_of_the_same_campaigns_are_refused():
    groups = WHOLE.assign(**{"Ad group": "Exact"})
    assert "count twice" in refusal(WHOLE, groups)
    assert "count twice" in refusal(PLAIN, groups.drop(columns="Campaign"))
    assert len(read_report([delivery(names=["Socks"]), groups]).objects) == 3


def test_hours_beside_days_are_summed():
    hours = pd.concat([delivery(days=2, names=["Socks"]).assign(Hour=hour, Cost=2.0) for hour in (7, 8)])
    report = read_report([WHOLE, hours])
    assert (report.step, list(report.dense("spend")[:3, 2])) == ("day", [4, 4, 0])


def test_a_column_applies_to_the_reports_that_have_it():
    paid = delivery(names=["Socks"]).rename(columns={"Cost": "Paid"})
    assert len(read_report([WHOLE, paid], columns={"spend": "Paid"}).objects) == 3


@pytest.mark.parametrize("joined", [list, lambda frames: [pd.concat(frames)]], ids=["two tables", "one table"])
def test_currencies_need_a_rate(joined):
    dollars = WHOLE.assign(Currency="USD", Budget=50)
    euros = delivery(names=["Socks"]).assign(Currency="EUR", Cost=10.0, Budget=20)
    sources = joined([dollars, euros])
    assert "--rate" in refusal(*sources)
    report = read_report(sources, rates={"eur": 1.5})
    assert (report.currency, report.totals["spend"] - 180) == ("USD", SPEND)
    assert list(report.objects.loc["Socks", ["currency", "rate"]]) == ["EUR", 1.5]
    assert list(report.dense("budget")[0]) == [50, 50, 30]
    assert "--currency" in refusal(*sources, rates={"EUR": 1.5, "USD": 2})
    assert read_report(sources, rates={"EUR": 1.5, "USD": 2}, currency="CHF").currency == "CHF"


def test_a_rate_is_never_ignored_in_silence():
    assert "states no currency" in refusal(WHOLE, rates={"EUR": 1.5})
    assert "not used" in read_report(WHOLE.assign(Currency="USD"), rates={"EUR": 1.5}).warnings[0]


def test_a_shared_sign_is_not_just_any_currency():
    dollars = delivery(names=["Socks"]).assign(Cost="$10.00")
    assert read_report([WHOLE.assign(Currency="CAD"), dollars]).currency == "CAD"
    assert "--rate" in refusal(WHOLE.assign(Currency="EUR"), dollars)
    assert read_report([WHOLE.assign(Currency="EUR"), dollars], rates={"USD": 0.5}).totals["spend"] - 60 == SPEND


def test_one_name_in_two_currencies_is_two_objects():
    dollars, euros = WHOLE.assign(Currency="USD", Market="US"), WHOLE.assign(Currency="EUR", Market="DE")
    assert len(read_report([dollars, euros], rates={"EUR": 1.01}).objects) == 4
    both = pd.concat([dollars, euros])
    assert "--column account_name" in refusal(both, rates={"EUR": 1.01})
    assert len(read_report(both, rates={"EUR": 1.01}, columns={"account_name": "Market"}).objects) == 4
