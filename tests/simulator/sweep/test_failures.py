import pandas as pd
import pytest
from processes import StopError, contents, stop_after

import skott_ray as sr
from skott_ray.simulator.sweep import checkpoints, work
from skott_ray.simulator.sweep.engines import worker

pytestmark = pytest.mark.filterwarnings("ignore:Results are missing")

RULE = """
class Rule:
    def __init__(self, campaign, risk=0.0):
        self.risk = risk

    def bid(self, step):
        if step.hour == 3 and step.rng.random() < self.risk:
            raise OverflowError("<diverged>")
        return step.bids
"""
SPEC = {
    "repetitions": 24,
    "algorithms": ["vnl", "risky:Rule", "skt1"],
    "campaign": {"hours": 6, "budget": 60, "media_objects": 2, "day_parting": False},
    "grid": {"risky:Rule.risk": [0, 0.1, 1e-9]},
}


def sweep(spec, folder, **options):
    return sr.run_sweep(spec, folder, engine="inline", **options)


@pytest.fixture(autouse=True)
def in_small_blocks(tmp_path, monkeypatch, write):
    """The rule then fails after some of its blocks have been written."""
    monkeypatch.chdir(tmp_path)
    write(RULE, "risky.py")
    monkeypatch.setattr(work, "_HOURLY_BLOCK_WORK", 12 * 2)


@pytest.mark.parametrize("row_group", [1, 10_000])
def test_the_rest_finishes_as_it_would_have_and_the_failure_is_named(monkeypatch, row_group):
    monkeypatch.setattr(work, "_MIN_ROW_GROUP", row_group)
    with pytest.warns(UserWarning, match="missing in 1 of 3 cases"):
        results = sweep(SPEC, "out", keep_going=True)
    [failure] = results.failures.to_dict("records")
    assert (failure["algorithm"], failure["case"]) == ("risky:Rule", 1)
    assert "OverflowError: <diverged>" in failure["error"]
    assert "repetition 0:" not in failure["error"] and "repetition 1:" not in failure["error"]
    assert results.summary.query("error != ''")["clicks"].isna().all()
    assert "&lt;diverged&gt;" in (results.folder / "report.html").read_text()
    assert results.compare("risky:Rule", "vnl")["case"].tolist() == [0, 2]

    sound = sweep(SPEC | {"grid": {"risky:Rule.risk": [0, 1e-12, 1e-9]}}, "sound")
    for table in ("runs", "epochs", "objects", "curves"):
        expected = getattr(sound, table).query("not (case == 1 and algorithm == 'risky:Rule')")
        found = getattr(results, table)
        pd.testing.assert_frame_equal(
            *(rows.drop(columns="risky:Rule.risk").reset_index(drop=True) for rows in (found, expected))
        )


def test_without_it_what_finished_is_kept_apart_and_the_rest_can_follow(monkeypatch):
    monkeypatch.setattr(work, "_MIN_ROW_GROUP", 1)
    whole = sweep(SPEC, "whole", keep_going=True)
    with pytest.raises(sr.RunError, match=r"(?s)diverged.*out/partial-results.*--resume --keep-going --out out"):
        sweep(SPEC, "out")
    with pytest.raises(sr.InputError, match=r"unfinished.*out/partial-results"):
        sr.Results("out")
    partial = sr.Results("out/partial-results")
    assert partial.failures["case"].tolist() == [1, 1, 2, 2, 2]
    assert "not finished" in partial.failures["error"][1]
    pd.testing.assert_frame_equal(partial.epochs, whole.epochs.iloc[: 4 * 24 * 6])

    with monkeypatch.context() as hurried, pytest.raises(StopError):
        hurried.setattr(worker, "SLICE_SECONDS", 0.0)
        hurried.setattr(checkpoints, "FLUSH_SECONDS", 0.0)
        sweep(None, "out", resume=True, keep_going=True, progress=stop_after(100))
    results = sweep(None, "out", resume=True, keep_going=True)
    assert contents(results.folder) == contents(whole.folder)
    assert not (results.folder / "partial-results").exists()


def test_a_case_goes_with_its_baseline_and_no_case_at_all_is_an_error():
    spec = SPEC | {"algorithms": ["risky:Rule", "vnl"], "grid": {"risky:Rule.risk": [1, 0]}}
    results = sweep(spec, "out", keep_going=True)
    assert "baseline has no results" in results.failures["error"][1]
    assert results.runs["case"].unique().tolist() == [1]
    assert results.summary.columns[:3].tolist() == ["algorithm", "risky:Rule.risk", "spent_pct"]
    with pytest.raises(sr.RunError, match="No case finished"):
        sweep(spec | {"grid": {"risky:Rule.risk": [1]}}, "none", keep_going=True)


def test_the_command_exits_with_1_and_a_mended_class_fills_the_gap(cli, write):
    write('repetitions = 2\nalgorithms = ["vnl", "risky:Rule"]\ncampaign.hours = 6\n"risky:Rule".risk = 1', "spec.toml")
    options = ("spec.toml", "--engine", "inline", "--out", "out")
    assert "diverged" in cli("sweep", *options, "--keep-going", status=1)
    assert "| risky:Rule | no result |" in cli("report", "out", "--table", "markdown")
    write(RULE.replace("== 3", "== 99"), "risky.py")
    cli("sweep", *options[1:], "--extend")
    assert "error" not in sr.Results("out").summary


def test_an_extension_never_drops_results_to_keep_going():
    before = contents(sweep(SPEC | {"repetitions": 2}, "out").folder)
    with pytest.raises(sr.RunError, match="would drop results"):
        sweep(SPEC, "out", extend=True, keep_going=True)
    assert contents(sr.Results("out").folder) == before
    more = SPEC | {"repetitions": 2, "grid": {"risky:Rule.risk": [0, 0.1, 1e-9, 1]}}
    assert sweep(more, "out", extend=True, keep_going=True).failures["case"].tolist() == [3]
