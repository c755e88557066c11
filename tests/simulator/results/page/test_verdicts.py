"""What the page says without JavaScript."""

import numpy as np
import pytest
from scipy import stats

from skott_ray.support.pages.formatting import format_percent, shorten_name


def test_names_the_winner_its_gains_and_its_share_of_the_ceiling(plain):
    summary = plain.results.summary.set_index("algorithm")
    clicks = plain.results.runs.pivot(index="repetition", columns="algorithm", values="clicks")
    lead = clicks["skott"].mean() / clicks["skt1"].mean()
    half_width = stats.sem(clicks["skott"] - lead * clicks["skt1"]) * stats.t.ppf(0.975, 7) / clicks["skt1"].mean()
    low, high = (format_percent(100 * (end - 1), "+") for end in (lead - half_width, lead + half_width))

    assert f"skott won, with {100 * (lead - 1):.1f}% more clicks than skt1" in plain.text
    assert f"against skt1, the runner-up 95% interval {low} to {high}" in plain.text
    assert f"in {(clicks['skott'] > clicks['skt1']).sum()} of 8 repetitions" in plain.text
    assert (
        f"{format_percent(summary.loc['skott', 'results_pct'] - 100, '+')} clicks against vnl, the baseline"
        in plain.text
    )
    assert f"{summary.loc['skott', 'ceiling_pct']:.1f}% of the ceiling" in plain.text


def test_says_when_a_lead_is_within_the_noise(sweep_page):
    twin = {"recipe": "skott", "skt2": {"step": 0.1501}}
    page = sweep_page(algorithms=["skott", "twin"], variants={"twin": twin}, repetitions=2)
    assert "is within the noise" in page.text
    assert " won" not in page.text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"repetitions": 1}, "may be luck"),
        ({"algorithms": ["skott"]}, "It ran alone"),
        ({"campaign": {"hours": 1}}, "vnl, skt1 and skott tied"),
        ({"market": {"ctr": [1e-12, 1e-12]}}, "No algorithm got any clicks"),
        ({"market": {"ctr": [1e-12, 1e-12]}, "grid": {"seed": [0, 1]}}, "None of the 2 cases had a winner"),
        ({"campaign": {"media_objects": 1}, "detail": "totals"}, "1 media object ·"),
        (
            {"campaign": {"kpi": "conversions", "decisions": "daily"}, "market": {"conversion_rate": [0.01, 0.1]}},
            "conversions against vnl",
        ),
        ({"grid": {"algorithms": [["vnl", "skott"], ["skt1", "skott"], ["vnl"]]}}, "1 case had no winner"),
    ],
)
def test_unusual_sweeps_get_a_true_answer(sweep_page, changes, words):
    page = sweep_page(**changes)
    assert words in page.text
    assert "nan" not in page.text


def test_several_cases_give_a_range(sweep_page):
    scenarios = {f"price {price}": {"market": {"median_price": [0.1, price]}} for price in (0.5, 1.4, 4)}
    page = sweep_page(scenarios=scenarios)
    gains = page.results.summary.query("algorithm == 'skott'")["results_pct"] - 100
    assert np.ptp(gains) > 1
    assert "skott won all 3 cases" in page.text
    assert f"{format_percent(gains.min(), '+')} to {format_percent(gains.max(), '+')} clicks against vnl" in page.text


def test_names_stay_text(marked_up, markup):
    assert all(name in marked_up.text for name in markup)
    assert [tag for tag, _ in marked_up.tags].count("b") == 1  # the product's name
    assert not any(attributes.get("href") == "#y" for _, attributes in marked_up.tags)
    assert not any("<" in text for name, text in marked_up.scripts.items() if name != "code")


def test_long_names_are_cut_and_stay_distinct():
    names = {shorten_name(f"{'a' * 100}{number}{'z' * 100}") for number in range(10)}
    assert len(names) == 10
    assert max(map(len, names)) <= 60
