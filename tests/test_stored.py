"""What a release stored must open in every later one. The samples in `stored` are never written again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import skott_ray as sr

STORED = Path(__file__).parent / "stored"
every_version = pytest.mark.parametrize("version", sorted(STORED.iterdir()), ids=lambda path: path.name)


@every_version
def test_a_result_folder_opens_and_its_spec_gives_the_same_runs(cli, version):
    results = sr.Results(shutil.copytree(version / "finished", "finished"))
    assert all(len(getattr(results, table)) for table in ("summary", "dsps", "runs", "epochs", "objects", "curves"))
    assert "skott" in cli("report", "finished")
    again = sr.run_sweep("finished/resolved-spec.toml", "again", engine="inline")
    papers = "algorithm != 'dual'"  # which may get better
    pd.testing.assert_frame_equal(again.runs.query(papers), results.runs.query(papers), check_like=True)


@every_version
def test_checkpoints_resume(cli, version):
    shutil.copytree(version / "unfinished", "unfinished")
    checkpoints = [path.name.partition("-")[0] for path in Path("unfinished/.unfinished").glob("*.npz")]
    assert checkpoints.count("paused") >= 3
    cli("sweep", "--resume", "--out", "unfinished", "--engine", "inline")
    runs, stored = sr.Results("unfinished").runs, sr.Results(version / "finished").runs
    assert runs["spend"].tolist() == pytest.approx(stored["spend"].tolist(), rel=0.02)
    pd.testing.assert_frame_equal(runs.query("algorithm != 'dual'"), stored.query("algorithm != 'dual'"))


@every_version
def test_a_plan_history_is_used_and_kept(cli, version):
    history = Path(shutil.copy(version / "skott-ray-plans.json", "."))
    before = json.loads(history.read_text())["plans"]
    cli("plan", version / "report.csv", "--budget", 2000, "--end", "2025-09-30", "--out", "plan.csv")
    assert pd.read_csv("plan.csv", index_col="media_object")["current_bid"].to_dict() == before[-1]["bid"]
    assert json.loads(history.read_text())["plans"][:-1] == before
