import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from processes import contents

import skott_ray as sr
from skott_ray.cli import main
from skott_ray.simulator.sweep.spec.presets import preset_names
from skott_ray.simulator.sweep.spec.tables import read_spec
from skott_ray.simulator.sweep.spec.validation import check_spec

TINY = ["--engine", "inline", "--set", "repetitions=2", "--set", "campaign.hours=24"]


def test_all_errors_are_named_at_once(cli, tmp_path):
    (tmp_path / "bad.toml").write_text(
        'repetitons = 3\nalgorithms = ["skot", "lop+mab"]\n'
        "[campaign]\nbudgte = 1\nbudget = -5\ncpc_goal = nan\nmin_bid = 9\nmax_bid = 4\nhours = 100000\n"
        '[market]\nctr = [0.1, 0.01]\ntraffic = "absent.csv"\n[skt1]\nlearning_rat = 1\n'
    )
    output = cli("sweep", "bad.toml", "--actors", "0", status=2)
    for message in [
        "repetitons: unknown key; did you mean 'repetitions'?",
        "unknown algorithm 'skot'; did you mean 'skott'?",
        "2 budget rules, lop and mab",
        "campaign.budgte: unknown key; did you mean 'budget'?",
        "campaign.budget: must be greater than 0",
        "campaign.cpc_goal: must be a finite number",
        "campaign.min_bid: 9 is above max_bid, 4",
        "campaign.hours: must be at most 43,920",
        "market.ctr: is in the wrong order",
        "market.traffic: there is no file absent.csv",
        "skt1.learning_rat: unknown key; did you mean 'learning_rate'?",
        "--actors must be",
    ]:
        assert message in output
    assert [path.name for path in tmp_path.iterdir()] == ["bad.toml"]


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("budget=5", "belongs under [campaign]"),
        ("campaign.budget", "write KEY=VALUE"),
        ("campaign.budget=1,000", "must be a number"),
        ("campaign.budget=true", "must be a number"),
        ("campaign.day_parting=1", "must be a valid boolean"),
        ("campaign.hours=1.5", "valid integer"),
        ("campaign.media_objects=2000000", "limit of 1,000,000"),
        ('campaign.media_objects=["a", "a"]', "more than once"),
        ("campaign.auction=third-price", "'second-price' or 'first-price'"),
        ("campaign.kpi=value", "set market.conversion_rate"),
        ("campaign.max_cost_per_result=1", "only dual obeys it"),
        ("campaign=3", "must be a table"),
        ("seed.x=3", "not a table"),
        ("market.changes=[{hour=5, until=2, ctr=2}]", "must be after its hour"),
        ("market.changes=[{crt=2}]", "market.changes[1].crt: unknown key; did you mean 'ctr'?"),
        ('market.changes=[{dsp="x", ctr=2}]', "there is no DSP 'x'"),
        ('algorithms=["dual+skt3"]', "whole optimizer"),
        ('algorithms=["vnl", "vnl"]', "twice"),
        ("algorithms=[]", "is empty"),
        ("algorithms=vnl", "must be a list"),
        ("repetitions=1000000", 'set detail to "daily" or "totals"'),
        ("format_version=2", "upgrade skott-ray"),
        ("grid.campaign.budget=5", "must be a list"),
        ("grid.campaign.budget=[1, -1]", "campaign.budget: must be greater than 0"),
        ("grid.campaign.budgt=[1]", "did you mean 'budget'"),
        (f"grid.seed={list(range(10_001))}", "past the limit of 10,000"),
        ('grid.scenario=["calm"]', "no table [scenarios.calm]"),
        ('variants.fast={recipe="skott", lop={lower=0.5}}', "variants.fast: lop: is no part of its recipe"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_settings_are_refused(cli, assignment, message):
    assert message in cli("sweep", "--set", assignment, status=2)


def test_unreadable_specs_are_refused(cli, tmp_path):
    (tmp_path / "broken.toml").write_text("seed = = 1")
    (tmp_path / "old.toml").write_bytes("\n# Café".encode("cp1252"))
    assert "did you mean 'paper'" in cli("sweep", "papr", status=2)
    assert "line 1" in cli("sweep", "broken.toml", status=2)
    assert "line 2: this is not UTF-8" in cli("sweep", "old.toml", status=2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "spec.toml").write_bytes('[campaign]\r\nmedia_objects = ["Café"]\r\n'.encode(encoding))
    assert read_spec(tmp_path / "spec.toml")[0] == {"campaign": {"media_objects": ["Café"]}}


@pytest.mark.parametrize("preset", preset_names())
def test_init_prints_the_preset_and_help_names_it(cli, preset):
    assert f"`{preset}`" in cli("init", "--help")
    assert f"`{preset}`" in cli("sweep", "--help")
    assert check_spec(tomllib.loads(cli("init", preset)), Path()).resolved == check_spec(*read_spec(preset)).resolved


def test_every_commented_line_of_init_is_valid(cli):
    lines = cli("init").splitlines()
    for number, line in enumerate(lines):
        if line[:1] == "#" and line[1:2].isalpha() and ".csv" not in line and "my_market" not in line:
            spec = tomllib.loads("\n".join([*lines[:number], line[1:], *lines[number + 1 :]]))
            assert check_spec(spec | {"algorithms": ["dual"]}, Path()).sweep.cases


def test_the_grid_runs_every_combination_of_any_key(tmp_path):
    grid = {"campaign": {"budget": [100, 200.5]}, "market.ctr": [0.001, [0.002, 0.003]], "skt1.learning_rate": [0, 2]}
    spec = {"repetitions": 2, "algorithms": ["skt1"], "campaign": {"hours": 48}, "grid": grid}
    results = sr.run_sweep(spec, tmp_path, engine="inline")
    summary = results.summary
    assert summary["campaign.budget"].tolist() == [100] * 4 + [200.5] * 4
    assert (summary["spend"] / summary["campaign.budget"]).between(0.9, 1).all()
    assert ((summary["kld"] == 0) == (summary["skt1.learning_rate"] == 0)).all()
    for table in (results.runs, results.epochs, results.objects):
        assert set(table["market.ctr"]) == {"0.001", "[0.002, 0.003]"}


def test_setting_a_key_takes_it_off_the_grid(cli):
    cli("sweep", *TINY, "--set", "grid.campaign.budget=[1, 2]", "--set", "campaign.budget=7")
    assert set(sr.Results("results").summary["budget"]) == {7}


@pytest.mark.parametrize("key", ["seed", "repetitions", "algorithms", "campaign"])
def test_a_grid_over_a_top_level_key(tmp_path, key):
    values = {"algorithms": [["vnl"], ["lop"]], "campaign": [{"hours": 3}, {"hours": 5}]}.get(key, [1, 7])
    spec = {"repetitions": 2, "algorithms": ["vnl"], "campaign": {"hours": 48, "budget": 960}, "grid": {key: values}}
    results = sr.run_sweep(spec, tmp_path, engine="inline")
    assert results.summary[key].nunique() == results.curves[key].nunique() == results.summary["clicks"].nunique() == 2


def test_no_setting_is_overridden_in_silence(cli):
    scenario = 'scenarios.a={campaign={budget=10, auction="first-price"}}'
    cli("sweep", *TINY, "--set", scenario, "--set", "campaign.budget=7")
    assert set(sr.Results("results").summary["budget"]) == {7}
    assert sr.Results("results").manifest["spec"]["scenarios"] == {"a": {"campaign": {"auction": "first-price"}}}
    whole_table = ["sweep", "--set", "grid.market=[{price_noise=0.1}]", "--set"]
    assert "the grid sets all of market" in cli(*whole_table, "market.ctr=0.01", status=2)
    assert "set the same thing" in cli(*whole_table, "grid.market.ctr=[0.01]", status=2)
    assert "nothing to resume" in cli("sweep", "--resume", "--out", "typo", status=2)


def test_numpys_numbers_and_numbered_objects_mean_what_pythons_do(tmp_path):
    def run(whole, name, out):
        campaign = {"hours": whole(5), "objects": {name(2): {"max_budget": whole(0)}}}
        spec = {"seed": whole(3), "repetitions": whole(2), "algorithms": ["skott"], "campaign": campaign}
        overrides = {"grid.campaign.budget": [whole(50), whole(70)]}
        return sr.run_sweep(spec, tmp_path / out, overrides=overrides, engine="inline", actors=whole(1))

    usual = run(int, str, "usual")
    numpys = run(np.int64, np.uint8, "numpy")
    assert contents(numpys.folder) == contents(usual.folder)
    budgets = usual.objects.groupby("media_object")["budget"].max()
    assert budgets.index[budgets == 0].tolist() == ["2"]


def test_a_max_budget_of_zero_spends_nothing(cli):
    cli("sweep", *TINY, "--set", "campaign.max_budget=0")
    assert not sr.Results("results").epochs[["budget", "spend"]].any(axis=None)


def write_market(folder, objects="media_object,ctr,inventory\n007,0.01,1000\nb,0.02,500\n"):
    (folder / "objects.csv").write_text(objects)
    (folder / "prices.csv").write_text("media_object;price;auctions\nb;1,5;1\nb;9;3\n007;2;5\n")
    (folder / "traffic.csv").write_text(
        "hour,share\n" + "".join(f"{hour},{1 + 2 * (hour % 2)}\n" for hour in range(24))
    )
    files = "".join(f'{key} = "{key}.csv"\n' for key in ("objects", "prices", "traffic"))
    (folder / "spec.toml").write_text(f'algorithms = ["vnl"]\n[market]\n{files}')


def test_a_market_comes_from_files_and_the_folder_reproduces_it(cli, tmp_path):
    (tmp_path / "data").mkdir()
    write_market(tmp_path / "data")
    cli("sweep", "data/spec.toml", *TINY)
    first_hours = sr.Results("results").objects.head(4)
    assert first_hours["media_object"].tolist() == ["007", "b"] * 2
    assert first_hours["impressions"].tolist() == pytest.approx([500, 62.5, 1500, 187.5], abs=0.5)
    assert (1000 * first_hours["spend"] / first_hours["impressions"]).tolist() == pytest.approx([2, 1.5] * 2)
    (tmp_path / "data").rename(tmp_path / "gone")
    cli("sweep", "results/resolved-spec.toml", "--engine", "inline", "--out", "again")
    assert sr.Results("again").runs.equals(sr.Results("results").runs)


@pytest.mark.parametrize(
    ("objects", "message"),
    [
        ("media_object,ctr\n007,0.1\nb,1.5\n", "line 3: ctr is 1.5; it must be from 0 to 1"),
        ("media_object,ctr,inventory\n007,0.1,5\nb,,5\n", "line 3: ctr is blank"),
        ("media_object,ctr\nb,0.1\nb,0.2\n", "an earlier row has the same name"),
        ("media_object,ctr\nb,0.1\nc,0.2\n", "no auctions for media object 'c'"),
        ("media_object,conv_rate\nb,0.1\n", "did you mean 'conversion_rate'"),
        ("media_object,inventroy\nb,1\n", "did you mean 'inventory'"),
    ],
)
def test_bad_market_files_are_refused(cli, tmp_path, objects, message):
    write_market(tmp_path, objects)
    assert message in cli("sweep", "spec.toml", status=2)


def test_help_imports_nothing_heavy():
    program = (
        "import sys; from skott_ray.cli import main\n"
        "for command in [[], *([name] for name in main.commands)]: main([*command, '--help'], standalone_mode=False)\n"
        "sys.exit(sorted({'ray', 'numba', 'numpy', 'pandas'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Usage:") == done.stdout.count("Example") == len(main.commands) + 1
