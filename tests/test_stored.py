"""What a release stored must open in every later one. The samples in `stored` are never written again."""

import json
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skott_ray as sr

STORED = Path(__file__).parent / "stored"
CODE_PICKLED_BY = (3, 11)  # a user's class is pickled with its bytecode, which only that Python runs


def tolerance_for(algorithm):
    """dual may get better from release to release, and tucb-mae was corrected. The others go on exactly."""
    return 0.1 if algorithm in ("dual", "tucb-mae") else 1e-12


def every_sample(name):
    """Runs a test on each version that stored this kind of file."""
    versions = [path.parent for path in sorted(STORED.glob(f"*/{name}"))]
    assert versions
    return pytest.mark.parametrize("version", versions, ids=lambda path: path.name)


@every_sample("finished")
def test_a_result_folder_opens_and_its_spec_gives_the_same_runs(cli, version):
    results = sr.Results(shutil.copytree(version / "finished", "finished"))
    assert all(len(getattr(results, table)) for table in ("summary", "dsps", "runs", "epochs", "objects", "curves"))
    assert "skott" in cli("report", "finished")
    again = sr.run_sweep("finished/resolved-spec.toml", "again", engine="inline")
    papers = "algorithm != 'dual'"  # which may get better
    pd.testing.assert_frame_equal(again.runs.query(papers), results.runs.query(papers), check_like=True)


@pytest.mark.filterwarnings("ignore:These results were extended")
@every_sample("finished/records.parquet")
def test_a_result_folder_is_extended(tmp_path, version):
    folder = shutil.copytree(version, tmp_path / "grown")
    grown = sr.run_sweep(out=folder, overrides={"repetitions": 3}, extend=True, engine="inline")
    pd.testing.assert_frame_equal(grown.epochs.query("repetition < 2"), sr.Results(version).epochs)
    assert grown.advertisers["spend"].tolist() == pytest.approx(sr.Results(version).advertisers["spend"], rel=0.5)


@every_sample("unfinished")
def test_checkpoints_resume(cli, version):
    shutil.copytree(version / "unfinished", "unfinished")
    checkpoints = [path.name.partition("-")[0] for path in Path("unfinished/.unfinished").glob("*.npz")]
    assert checkpoints.count("paused") >= 3
    cli("sweep", "--resume", "--out", "unfinished", "--engine", "inline")
    runs, stored = sr.Results("unfinished").runs, sr.Results(version / "finished").runs
    assert runs["spend"].tolist() == pytest.approx(stored["spend"].tolist(), rel=0.02)
    pd.testing.assert_frame_equal(runs.query("algorithm != 'dual'"), stored.query("algorithm != 'dual'"))


@pytest.mark.parametrize("folder", sorted(STORED.glob("*/unfinished-on-*/")), ids=lambda path: path.name)
def test_every_algorithm_goes_on_from_its_checkpoint(tmp_path, folder):
    """Each algorithm was stopped two thirds of the way through."""
    parts_done = []
    out = shutil.copytree(folder, tmp_path / "resumed")
    runs = sr.run_sweep(out=out, resume=True, engine="inline", progress=lambda part, _: parts_done.append(part)).runs
    assert parts_done[0] > 0.1
    stored = pd.read_csv(folder.with_name(f"{folder.name}-runs.csv"))
    assert runs["algorithm"].tolist() == stored["algorithm"].tolist()
    for figure in ("spend", "clicks"):
        for name, now, then in zip(stored["algorithm"], runs[figure], stored[figure], strict=True):
            assert now == pytest.approx(then, rel=tolerance_for(name)), name


@every_sample("skott-ray-plans.json")
def test_a_plan_history_is_used_and_kept(cli, version):
    history = Path(shutil.copy(version / "skott-ray-plans.json", "."))
    before = json.loads(history.read_text())["plans"]
    cli("plan", version / "report.csv", "--budget", 2000, "--end", "2025-09-30", "--out", "plan.csv")
    plan = pd.read_csv("plan.csv", index_col="media_object")
    kind = "bid" if before[-1]["bid"] else "budget"
    assert plan[f"current_{kind}"].dropna().to_dict() == before[-1][kind]
    assert json.loads(history.read_text())["plans"][:-1] == before


@every_sample("own-algorithm")
@pytest.mark.skipif(sys.version_info[:2] != CODE_PICKLED_BY, reason="holds another Python's bytecode")
def test_a_checkpoint_of_a_users_own_algorithm_resumes(cli, version):
    shutil.copytree(version / "own-algorithm", "own")
    parts_done = []
    runs = sr.run_sweep(out="own", resume=True, engine="inline", progress=lambda part, _: parts_done.append(part)).runs
    assert parts_done[0] > 0.4
    stored = pd.read_csv(version / "own-algorithm-runs.csv")
    figures = ["spend", "clicks", "kld"]
    assert runs[figures].to_numpy() == pytest.approx(stored[figures].to_numpy(), rel=1e-14)


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/optimizers/*.pickle")), ids=lambda path: f"{path.parts[-3]}-{path.stem}"
)
def test_a_pickled_optimizer_goes_on_as_it_would_have(path):
    """Each was stored with a plan asked for, a report deferred and a spend missing."""
    if path.stem == "own" and sys.version_info[:2] != CODE_PICKLED_BY:
        pytest.skip("holds another Python's bytecode")
    optimizer = pickle.loads(path.read_bytes())
    optimizer.tell([900] * 3, [9] * 3, [2.5] * 3, conversions=[1] * 3, hour=5)
    optimizer.tell([None] * 3, [None] * 3, [2.0, None, None], conversions=[None] * 3, hour=6)
    while optimizer.hour < optimizer.campaign.hours - 6:
        budgets, bids = optimizer.ask()
        impressions = np.floor(np.minimum(1000 * budgets / bids, 900 * bids))
        clicks = np.floor(impressions * [0.01, 0.02, 0.04]) + optimizer.hour % 3
        optimizer.tell(impressions, clicks, impressions * bids / 1000, conversions=clicks // 4)
    stored = json.loads(path.with_name("continued.json").read_text())[path.stem]
    tolerance = tolerance_for(path.stem)
    assert optimizer.spent == pytest.approx(stored["spent"], rel=tolerance)
    assert optimizer.ask().bids == pytest.approx(stored["bids"], rel=tolerance)
    # Most of dual's budgets are only guards, whose headroom is free to change more.
    assert optimizer.ask().budgets.sum() == pytest.approx(sum(stored["budgets"]), rel=2 * tolerance)


@every_sample("dual-on-curves.pickle")
def test_a_pickled_optimizer_on_curves_goes_on_as_it_would_have(version):
    """It was stored after 15 of 30 days, with a bid per click, restated conversions and a plan asked for."""
    optimizer = pickle.loads((version / "dual-on-curves.pickle").read_bytes())
    assert optimizer.hour == 15 * 24
    while optimizer.hour < 20 * 24:
        budgets, bids = optimizer.ask()
        spend = np.minimum(budgets, [90 * bids[0], 400, 60])
        clicks = np.floor(np.array([6, 3, 9]) * spend**0.7) + optimizer.hour // 24 % 3
        optimizer.tell(clicks=clicks, spend=spend, conversions=clicks // 16)
        optimizer.tell(conversions=clicks // 10, hour=optimizer.hour - 48)
    stored, tolerance = json.loads((version / "dual-on-curves.json").read_text()), tolerance_for("dual")
    assert optimizer.spent == pytest.approx(stored["spent"], rel=tolerance)
    assert optimizer.ask().budgets == pytest.approx(stored["budgets"], rel=tolerance)
    assert optimizer.ask().bids[0] == pytest.approx(stored["bid"], rel=tolerance)
