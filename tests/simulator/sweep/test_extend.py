import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from making import HARD_MARKET, REACTING, TWO_DSPS
from processes import StopError, contents, stop_after

import skott_ray as sr
from skott_ray.simulator.sweep import checkpoints, output, work
from skott_ray.simulator.sweep.engines import worker

CAMPAIGN = {"hours": 30, "budget": 300, "media_objects": 3}
SMALL = {
    "repetitions": 3,
    "algorithms": ["vnl", "skott"],
    "campaign": CAMPAIGN,
    "grid": {"campaign.budget": [200, 300]},
}
LARGE = SMALL | {"repetitions": 7, "algorithms": ["dual", "vnl", "skott"], "grid": {"campaign.budget": [200, 250, 300]}}


def sweep(spec, folder, **options):
    return sr.run_sweep(spec, folder, engine="inline", **options)


@pytest.fixture
def ran(monkeypatch):
    """Counts the campaigns that are simulated, by algorithm."""
    counts = Counter()
    start = worker._ShardRun._start_batch

    def counting(run):
        counts[run.case.algorithms[run.shard.block.algorithm].name] += len(run._batch)
        return start(run)

    monkeypatch.setattr(worker._ShardRun, "_start_batch", counting)
    return counts


@pytest.fixture
def small(tmp_path):
    return sweep(SMALL, tmp_path / "out").folder


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    return contents(sweep(LARGE, tmp_path_factory.mktemp("large")).folder)


def test_only_what_is_lacking_runs_and_the_bytes_are_a_fresh_sweeps(small, large, ran):
    assert contents(sweep(LARGE, small, extend=True).folder) == large
    assert ran == {"dual": 21, "vnl": 15, "skott": 15}
    assert not [path for path in small.iterdir() if path.name.startswith(".")]
    ran.clear()
    assert contents(sweep(LARGE, small, extend=True).folder) == large
    assert not ran


@pytest.mark.parametrize(("detail", "hours"), [("hourly", 30), ("daily", 30), ("totals", 1)])
def test_blocks_and_curves_go_on_where_they_ended(tmp_path, monkeypatch, detail, hours):
    monkeypatch.setattr(work, "_MIN_ROW_GROUP", 1)
    monkeypatch.setattr(work, "_HOURLY_BLOCK_WORK", 3 * hours * 12)
    monkeypatch.setattr(work, "CURVE_REPETITIONS", 30)
    campaign = CAMPAIGN | {"hours": hours, "dsps": TWO_DSPS, "kpi": "value"}
    spec = {"algorithms": ["skott", "dual"], "campaign": campaign, "detail": detail}
    spec["market"] = HARD_MARKET | {"changes": []}
    for repetitions in (9, 23, 32, 50):
        sweep(spec | {"repetitions": repetitions}, tmp_path / "grown", extend=repetitions > 9)
    assert contents(tmp_path / "grown") == contents(sweep(spec | {"repetitions": 50}, tmp_path / "fresh").folder)


def test_logs_competitors_and_own_markets_are_extended(tmp_path):
    scenarios = dict(list(REACTING["scenarios"].items())[1:])
    sweep(REACTING | {"scenarios": scenarios, "repetitions": 1, "algorithms": ["dual"]}, tmp_path / "grown")
    grown = sweep(REACTING, tmp_path / "grown", extend=True)
    assert contents(grown.folder) == contents(sweep(REACTING, tmp_path / "fresh").folder)


def test_a_key_may_join_the_grid_and_a_new_case_may_bring_columns(tmp_path, ran):
    spec = SMALL | {"grid": {}}
    sweep(spec, tmp_path / "grown")
    scenarios = {"as before": {"campaign.budget": 300.0}, "converting": {"market.conversion_rate": 0.1}}
    spec |= {"scenarios": scenarios, "algorithms": ["vnl", "skott", "mine"], "variants": {"mine": {"recipe": "pid"}}}
    ran.clear()
    grown = sweep(spec, tmp_path / "grown", extend=True)
    assert ran == {"vnl": 3, "skott": 3, "mine": 6}
    assert contents(grown.folder) == contents(sweep(spec, tmp_path / "fresh").folder)


def test_a_case_that_loses_or_gains_its_curves_is_as_in_a_fresh_sweep(tmp_path, monkeypatch):
    monkeypatch.setattr(work, "_MAX_CASES_WITH_CURVES", 1)
    spec = SMALL | {"repetitions": 4, "grid": {"campaign.budget": [300, 200]}}
    sweep(SMALL, tmp_path / "grown")
    assert contents(sweep(spec, tmp_path / "grown", extend=True).folder) == contents(sweep(spec, tmp_path / "b").folder)


def test_a_real_change_is_refused_by_name(small):
    before = contents(small)
    changes = {
        "seed was 0 and is now 1": {"seed": 1},
        "repetitions was 3 and is now 2": {"repetitions": 2},
        "no longer lists 'skott'": {"algorithms": ["vnl", "dual"]},
        "campaign.budget was 200 and is now 300": {"grid": {"campaign.budget": [300]}},
        "skt1.learning_rate was .* and is now 0.123": {"skt1": {"learning_rate": 0.123}},
        "detail was 'hourly' and is now 'daily'": {"detail": "daily"},
    }
    for message, change in changes.items():
        with pytest.raises(sr.InputError, match=message):
            sweep(SMALL | change, small, extend=True)
    assert contents(small) == before
    assert not (small / ".extending").exists()


def test_the_command_extends_the_folders_own_spec_and_notices_other_code_or_data(cli, write):
    write("class Rule:\n    def bid(self, step): return step.bids * 1.01", "rule.py")
    write("media_object,ctr\na,0.01\nb,0.02\n", "objects.csv")
    write(
        'repetitions = 2\nalgorithms = ["rule:Rule"]\ncampaign.hours = 5\nmarket.objects = "objects.csv"', "spec.toml"
    )
    inline = ("--engine", "inline", "--out", "out")
    assert "no results in out" in cli("sweep", "spec.toml", "--extend", *inline, status=2)
    cli("sweep", "spec.toml", *inline)
    assert "3 repetitions" in cli("sweep", "out/resolved-spec.toml", "--extend", "--set", "repetitions=3", *inline)
    write("class Rule:\n    def bid(self, step): return step.bids * 1.02", "rule.py")
    write("media_object,ctr\na,0.01\nb,0.03\n", "objects.csv")
    more = ("--extend", "--set", "repetitions=4", *inline)
    assert "the code of rule:Rule has changed" in cli("sweep", "spec.toml", *more, status=2)
    assert "the code of rule:Rule has changed" in cli("sweep", *more, status=2)
    Path("rule.py").unlink()
    assert "4 repetitions" in cli("sweep", *more)
    write("class Rule:\n    def bid(self, step): return step.bids * 1.01", "rule.py")
    assert "market.objects was" in cli("sweep", "spec.toml", *more, status=2)


def test_an_edit_to_a_notebooks_class_is_noticed(tmp_path):
    def define(factor):
        cell = {"__name__": "notebook"}
        exec(f"class Rule:\n    def bid(self, step): return step.bids * {factor}", cell)
        return [cell["Rule"]]

    spec = {"campaign": CAMPAIGN, "repetitions": 1}
    sweep(spec, tmp_path, algorithms=define(1.01))
    assert len(sweep(spec | {"repetitions": 2}, tmp_path, algorithms=define(1.01), extend=True).runs) == 2
    with pytest.raises(sr.InputError, match="the code of Rule has changed"):
        sweep(spec | {"repetitions": 3}, tmp_path, algorithms=define(1.02), extend=True)


def test_other_weights_are_never_mixed_in_silence(cli, write):
    def trained(weight):
        class Policy:
            def bid(self, step):
                return step.bids * weights

        weights = np.full(3, weight)
        return [Policy]

    spec = {"campaign": CAMPAIGN, "repetitions": 1}
    sweep(spec, "passed", algorithms=trained(1.01))
    assert not sweep(spec | {"repetitions": 2}, "passed", algorithms=trained(1.01), extend=True).manifest["warnings"]
    with pytest.warns(UserWarning, match="a value that the class Policy uses"):
        sweep(spec | {"repetitions": 3}, "passed", algorithms=trained(1.02), extend=True)

    code = 'class Policy:\n    input_files = ["w.txt"]\n    def bid(self, step): return step.bids'
    write(code, "old.py"), write("1", "w.txt")
    sweep(spec, "named", algorithms=["old:Policy"])
    write(code, "new.py"), write("2", "w.txt")
    Path("old.py").unlink()
    with pytest.raises(sr.InputError, match=r"both called w\.txt"):
        sweep(None, "named", algorithms=["old:Policy", "new:Policy"], extend=True)


def test_stating_a_default_is_no_change(tmp_path, ran):
    class Level:
        def __init__(self, campaign, height=1.0):
            self.height = height

        def bid(self, step):
            return 0 * step.bids + self.height

    spec = {"repetitions": 1, "campaign": {"hours": 2}, "competitors": {"rival": {"algorithm": "vnl"}}}
    sweep(spec, tmp_path, algorithms=[Level])
    grid = {'"Level".height': [1], "competitors.rival.count": [0, 1], "campaign.media_objects": [10]}
    ran.clear()
    sweep(spec | {"grid": grid}, tmp_path, overrides={"grid.Level.height": [1, 2]}, algorithms=[Level], extend=True)
    assert ran == {"Level": 3}


def test_a_stopped_extension_leaves_the_results_and_goes_on(small, large, monkeypatch):
    before = contents(small)
    with monkeypatch.context() as hurried:
        hurried.setattr(worker, "SLICE_SECONDS", 0.0)
        hurried.setattr(checkpoints, "FLUSH_SECONDS", 0.0)
        for _ in range(2):
            with pytest.raises(StopError):
                sweep(LARGE, small, extend=True, progress=stop_after(20))
    assert list(small.glob(".extending/.unfinished/done-*"))
    assert contents(sr.Results(small).folder) == before
    assert contents(sweep(None, small, resume=True).folder) == large


def test_a_kill_while_the_files_are_replaced_loses_nothing(small, large, monkeypatch):
    replace = output.replace_with

    def replace_some(path, source):
        if path.name == "runs.parquet":
            raise StopError
        replace(path, source)

    with monkeypatch.context() as killing, pytest.raises(StopError):
        killing.setattr(output, "replace_with", replace_some)
        sweep(LARGE, small, extend=True)
    assert contents(sr.Results(small).folder) == large
    assert sweep(LARGE, small, extend=True).folder == small
    assert contents(small) == large


def test_another_version_is_named_and_a_damaged_or_older_folder_is_refused(small, tmp_path):
    manifest = json.loads((small / "manifest.json").read_text())
    (small / "manifest.json").write_text(json.dumps(manifest | {"source": "other"}))
    for repetitions in (4, 5):
        with pytest.warns(UserWarning, match="the version of skott-ray"):
            results = sweep(SMALL | {"repetitions": repetitions}, small, extend=True)
        assert len(results.manifest["warnings"]) == 1
    shutil.copy(small / "objects.parquet", small / "epochs.parquet")
    with pytest.raises(sr.InputError, match=r"cannot read .*epochs\.parquet"):
        sweep(LARGE, small, extend=True)
    older = shutil.copytree(Path(__file__).parents[2] / "stored/version-2/finished", tmp_path / "older")
    with pytest.raises(sr.InputError, match="earlier releases"):
        sweep(None, older, overrides={"repetitions": 99}, extend=True)
