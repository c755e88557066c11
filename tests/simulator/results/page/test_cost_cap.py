"""An algorithm that broke the cost cap never comes first, and the page and the terminal say so."""

import math
import shutil

import pandas as pd
import pytest

from skott_ray import Results
from skott_ray.simulator.results.cost_cap import CapCheck, describe_cap
from skott_ray.simulator.results.page import write_page
from skott_ray.simulator.results.page.rankings import read_cases

RIVALS = {"algorithms": ["vnl", "skott", "dual"], "repetitions": 3}


@pytest.fixture(scope="module")
def capped(sweep_page):
    page = sweep_page({"max_cost_per_result": 0.08}, **RIVALS)
    summary = page.results.summary.set_index("algorithm")
    assert summary.loc["skott", "results"] > summary.loc["dual", "results"]
    assert summary.loc["skott", "cpc"] > 0.08 * 1.02 > summary.loc["dual", "cpc"]
    return page


def test_the_most_results_do_not_win_over_the_cap(capped, cli):
    excess = 100 * (capped.results.summary.loc[1, "cpc"] / 0.08 - 1)
    assert "dual won, as the only one within the cost cap" in capped.text
    assert f"The cost cap of 0.0800 was broken by skott (by {excess:.1f}%) and vnl" in capped.text
    assert [score.algorithm for score in read_cases(capped.results)[0].ranking] == ["dual", "skott", "vnl"]
    terminal = " ".join(cli("report", capped.results.folder).split())
    assert f"and skott (by {excess:.1f}%), which cannot come first" in terminal


def test_each_case_is_judged_by_its_own_cap_also_in_a_folder_of_format_1(sweep_page, tmp_path):
    scenarios = {"tight": {"campaign": {"max_cost_per_result": 0.08}}, "free": {}, "hopeless": {}}
    scenarios["hopeless"] = {"campaign.max_cost_per_result": 1e-6}
    page = sweep_page(scenarios=scenarios, **RIVALS)
    cases = read_cases(page.results)
    assert [len(case.contenders) for case in cases[:2]] == [1, 3]
    assert cases[2].winner is None
    assert "The cap could not be met in 1 case." in page.text
    assert "In 1 case, only dual was within the cost cap." in page.text
    assert "No algorithm got clicks within the cost cap" in page.text
    assert "nan" not in page.text

    earlier = shutil.copytree(page.results.folder, tmp_path / "earlier")
    summary = pd.read_csv(earlier / "summary.csv", dtype=str)
    summary.drop(columns="max_cost_per_result").to_csv(earlier / "summary.csv", index=False)
    write_page(Results(earlier))
    assert (earlier / "report.html").read_bytes() == page.path.read_bytes()


def test_a_grid_in_which_all_break_the_cap_shows_no_ones_figures(sweep_page):
    page = sweep_page({"max_cost_per_result": 1e-6, "hours": 24, "min_budget": 1}, grid={"seed": [0, 1]}, **RIVALS)
    assert "None of the 2 cases had a winner" in page.text
    assert not any(attributes.get("class") == "figures" for _, attributes in page.tags)


@pytest.mark.parametrize(
    ("cap", "spend", "results", "status", "note"),
    [
        (math.nan, 500, 0, "kept", None),
        (1, 100, 100, "kept", None),
        (1, 101.9, 100, "passed", "passed by a (by 1.9%), within the 2%"),
        (1, 102.1, 100, "broken", "broken by a (by 2.1%)"),
        (1, 5, 0, "broken", "broken by a (with no results)"),
        (1, 0, 0, "kept", "could not be met"),
    ],
)
def test_two_percent_are_allowed(cap, spend, results, status, note):
    check = CapCheck("a", cap, spend, results)
    assert check.status == status
    sentences = describe_cap([check])
    if note:
        assert note in sentences[0]
    else:
        assert not sentences
