import json

import numpy as np
import pandas as pd
import pytest
from making import TWO_DSPS
from scipy import stats

import skott_ray as sr
from skott_ray.simulator.results import statistics
from skott_ray.simulator.sweep.spec import paper

SPEC = {
    "repetitions": 6,
    "algorithms": ["vnl", "skott", "dual"],
    "campaign": {"hours": 60, "budget": 1200, "media_objects": 4, "dsps": TWO_DSPS},
    "market": {"conversion_rate": 0.1},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return sr.run_sweep(SPEC, tmp_path_factory.mktemp("results"), engine="inline")


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_papers_tables_are_reached_within_8_percent(tmp_path, seed):
    overrides = {"repetitions": 200, "seed": seed, "detail": "totals"}
    ours = sr.run_sweep("paper", tmp_path, overrides=overrides, engine="inline").summary.set_index("algorithm")
    for table in paper.TABLES.values():
        baseline = ours.loc[next(iter(table)), "clicks"]
        for name, published in table.items():
            assert 100 * ours.loc[name, "clicks"] / baseline == pytest.approx(published.clicks_pct, rel=0.08), name
            assert ours.loc[name, "cpc"] == pytest.approx(published.cpc, rel=0.08), name


def test_the_papers_tables_are_printed_only_for_its_experiment(cli):
    assert cli("sweep", "--engine", "inline", "--set", "repetitions=2").count("(0.785)") == 2
    assert "paper" not in cli("sweep", "--engine", "inline", "--set", "campaign.hours=24")


def test_the_tables_agree_with_each_other(results):
    measures = ["spend", "impressions", "clicks", "conversions"]
    keys = ["algorithm", "repetition"]
    runs = results.runs.set_index(keys)[measures].sort_index()
    assert results.epochs.groupby(keys)[measures].sum().to_numpy() == pytest.approx(runs.to_numpy())
    assert results.objects.groupby(keys)[measures].sum().to_numpy() == pytest.approx(runs.loc[:, 0, :].to_numpy())
    means = runs.groupby("algorithm").mean().to_numpy()
    assert results.summary.set_index("algorithm")[measures].sort_index().to_numpy() == pytest.approx(means)
    assert results.dsps.groupby("algorithm")[measures].sum().to_numpy() == pytest.approx(means)
    assert results.epochs["hour"].tolist() == list(range(60)) * 18


def test_intervals_are_students(results):
    clicks = results.runs.query("algorithm == 'skott'")["clicks"]
    half_width = np.diff(stats.ttest_1samp(clicks, 0).confidence_interval())[0] / 2
    assert results.summary.loc[1, "clicks_ci"] == pytest.approx(half_width)
    last = results.curves.query("algorithm == 'skott'").iloc[-1]
    assert (last["cumulative_results"], last["cumulative_results_ci"]) == pytest.approx((clicks.mean(), half_width))
    assert last["cumulative_cost_ci"] == pytest.approx(results.summary.loc[1, "cpc_ci"])


def test_paired_intervals_cover_the_truth_95_times_in_100():
    random = np.random.default_rng(0)
    covered = np.zeros(2)
    for _ in range(1500):
        market = random.uniform(1, 3, 20)
        a, b, c, d = (factor * market * random.normal(1, 0.05, 20) for factor in (1.5, 1, 2, 4))
        estimates = [(statistics.ratio(a, b), 1.5), (statistics.ratio_of_ratios(a, b, c, d), 3)]
        covered += [abs(estimate.value - truth) <= estimate.half_width for estimate, truth in estimates]
    assert covered / 1500 == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize(("detail", "rows"), [("daily", 3), ("totals", 0)])
def test_coarser_detail_changes_only_the_epochs(results, tmp_path, detail, rows):
    coarse = sr.run_sweep(SPEC | {"detail": detail}, tmp_path, engine="inline")
    assert coarse.runs.equals(results.runs)
    assert coarse.summary.equals(results.summary)
    assert len(coarse.epochs) == 18 * rows
    by_day = results.epochs.groupby(["case", "algorithm", "repetition", results.epochs["hour"] // 24], sort=False)
    assert coarse.epochs["clicks"].tolist() == by_day["clicks"].sum().tolist()[: 18 * rows]


def test_a_repetition_does_not_depend_on_what_else_is_run(results, tmp_path):
    more = sr.run_sweep(
        SPEC | {"repetitions": 600, "algorithms": ["dual"], "detail": "totals"}, tmp_path, engine="inline"
    )
    assert more.runs.head(6).equals(results.runs.query("algorithm == 'dual'").reset_index(drop=True))


def test_earlier_results_are_never_overwritten(cli, tmp_path):
    tiny = ["sweep", "--engine", "inline", "--set", "campaign.hours=2"]
    assert "Results are in results." in cli(*tiny)
    assert "Results are in results-2." in cli(*tiny)
    before = (tmp_path / "results/runs.parquet").read_bytes()
    assert "already holds results" in cli(*tiny, "--set", "seed=1", "--out", "results", status=2)
    assert (tmp_path / "results/runs.parquet").read_bytes() == before
    assert "it is a file" in cli(*tiny, "--out", "results/summary.csv", status=2)
    assert not list((tmp_path / "results").glob(".*"))


def test_names_stay_text(tmp_path):
    names = ["=1+1", "NA", "-2", "'@x", "007"]
    spec = {"algorithms": names, "variants": {name: {"recipe": "vnl"} for name in names}, "campaign": {"hours": 1}}
    assert sr.run_sweep(spec, tmp_path, engine="inline").summary["algorithm"].tolist() == names
    cells = pd.read_csv(tmp_path / "summary.csv", dtype=str, keep_default_na=False)["algorithm"]
    assert cells.tolist() == ["'=1+1", "NA", "'-2", "''@x", "007"]


def test_report_prints_the_summary_and_refuses_what_it_cannot_read(cli, results, tmp_path):
    assert "% of ceiling" in cli("report", results.folder)
    assert "not a result folder" in cli("report", tmp_path, status=2)
    (tmp_path / "manifest.json").write_text(json.dumps(results.manifest | {"format_version": 99}))
    assert "upgrade skott-ray" in cli("report", tmp_path, status=2)
    (tmp_path / "manifest.json").write_text("{")
    assert "damaged" in cli("report", tmp_path, status=2)
