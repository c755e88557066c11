import json
import resource
import signal
import sys

import numpy as np
import psutil
import pytest
from making import HARD_MARKET, REACTING, TWO_DSPS
from processes import COMMAND, HURRIED, StopError, contents, running, still_alive, stop_after, wait_until

import skott_ray as sr
from skott_ray.simulator.loop.loop import Simulation
from skott_ray.simulator.results.aggregation import ROW_GROUP
from skott_ray.simulator.results.splicing import CONTENT
from skott_ray.simulator.sweep import checkpoints
from skott_ray.simulator.sweep.engines import worker
from skott_ray.simulator.sweep.engines.scheduler import Scheduler


class Wanderer:
    def __init__(self, campaign):
        self.factor = 1.0

    def learn(self, outcome):
        self.factor = 1.05 if outcome.clicks.sum() % 2 else 0.95

    def bid(self, step):
        return step.bids * self.factor * step.rng.uniform(0.9, 1.1)


HARD = {
    "repetitions": 2,
    "algorithms": ["skott", "lop+pst", ("mab", Wanderer), "dual"],
    "campaign": {"hours": 75, "budget": 900, "media_objects": 4, "dsps": TWO_DSPS, "kpi": "value", "max_change": 0.5},
    "market": HARD_MARKET | {"report_delay": 26},
}
# Enough rows for each block to be a row group of its own.
ROWS = {"repetitions": 140, "algorithms": ["vnl", "skt1", "skott"], "campaign.hours": 72, "campaign.media_objects": 3}
LONG = ["sweep", *(f"--set={key}={json.dumps(value)}" for key, value in ROWS.items())]
HALTING = f"""{HURRIED}
import os, signal
flush = checkpoints.Checkpoints.flush_if_due

def flush_and_halt_once(self):
    flush(self)
    if any(self.folder.glob("done-*.npz")):
        checkpoints.Checkpoints.flush_if_due = flush
        os.kill(os.getpid(), signal.SIGSTOP)

checkpoints.Checkpoints.flush_if_due = flush_and_halt_once
{COMMAND}
"""


@pytest.fixture
def stepwise(monkeypatch):
    """Pause after every step."""
    monkeypatch.setattr(worker, "SLICE_SECONDS", 0.0)
    monkeypatch.setattr(checkpoints, "FLUSH_SECONDS", 0.0)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return contents(sr.run_sweep(HARD, tmp_path_factory.mktemp("undisturbed"), engine="inline").folder)


@pytest.fixture(scope="module")
def long_undisturbed(tmp_path_factory):
    return contents(sr.run_sweep("paper", tmp_path_factory.mktemp("long"), overrides=ROWS, engine="inline").folder)


def test_stopping_again_and_again_changes_nothing_and_redoes_nothing(tmp_path, stepwise, undisturbed, monkeypatch):
    steps = []
    advance = Simulation.advance
    monkeypatch.setattr(Simulation, "advance", lambda self: (steps.append(self.step), advance(self)))
    for stops in range(100):
        try:
            sr.run_sweep(HARD, tmp_path, engine="inline", resume=True, progress=stop_after(3 if stops < 5 else 20))
            break
        except StopError:
            assert not contents(tmp_path)
    assert stops > 5
    assert len(steps) == 3 * 4 + 75
    assert contents(tmp_path) == undisturbed


@pytest.mark.parametrize("scenario", ["log among competitors", "own"])
def test_competitors_and_a_users_market_go_on_from_a_checkpoint(tmp_path, monkeypatch, scenario):
    spec = REACTING | {"algorithms": ["skott"], "grid": {"scenario": [scenario]}}
    whole = sr.run_sweep(spec, tmp_path / "whole", engine="inline")
    with monkeypatch.context() as hurried, pytest.raises(StopError):
        hurried.setattr(worker, "SLICE_SECONDS", 0.0)
        sr.run_sweep(spec, tmp_path / "parts", engine="inline", progress=stop_after(13))
    assert list(tmp_path.glob("parts/.unfinished/paused-*"))
    assert contents(sr.run_sweep(spec, tmp_path / "parts", engine="inline", resume=True).folder) == contents(
        whole.folder
    )


@pytest.mark.parametrize("detail", ["hourly", "daily", "totals"])
@pytest.mark.parametrize("min_row_group", [1, 10**6])
def test_work_that_was_divided_for_many_actors_resumes_on_one(tmp_path, stepwise, monkeypatch, detail, min_row_group):
    monkeypatch.setattr("skott_ray.simulator.sweep.work._MIN_ROW_GROUP", min_row_group)
    monkeypatch.setattr("skott_ray.simulator.sweep.work.CURVE_REPETITIONS", 1)
    spec = HARD | {"algorithms": ["skott"], "detail": detail}
    whole = sr.run_sweep(spec, tmp_path / "whole", engine="inline")
    with monkeypatch.context() as many, pytest.raises(StopError):
        many.setattr(Scheduler, "workers", property(lambda self: 3, lambda self, value: None), raising=False)
        sr.run_sweep(spec, tmp_path / "parts", engine="inline", progress=stop_after(34))
    assert contents(sr.run_sweep(spec, tmp_path / "parts", engine="inline", resume=True).folder) == contents(
        whole.folder
    )


def test_a_damaged_checkpoint_is_done_again(tmp_path, stepwise, undisturbed):
    with pytest.raises(StopError):
        sr.run_sweep(HARD, tmp_path, engine="inline", progress=stop_after(30))
    for path in [next(tmp_path.glob(".unfinished/done-*")), next(tmp_path.glob(".unfinished/paused-*"))]:
        path.write_bytes(path.read_bytes()[:300])
    assert contents(sr.run_sweep(HARD, tmp_path, engine="inline", resume=True).folder) == undisturbed


def _flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) * 3 // 4] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "damage", "steps_again"),
    [
        ("epochs.rows", lambda path: None, 0),
        ("epochs.rows", lambda path: path.write_bytes(path.read_bytes() + b"half a row group" * 50_000), 0),
        ("epochs.rows", lambda path: path.write_bytes(path.read_bytes()[:-1]), 3),
        ("epochs.rows", _flip_a_bit, 3),
        ("epochs.rows", lambda path: path.unlink(), 6),
        ("done-0.npz", _flip_a_bit, 3),
    ],
)
def test_rows_are_kept_once_and_only_damaged_ones_are_done_again(
    tmp_path, stepwise, long_undisturbed, monkeypatch, name, damage, steps_again
):
    with pytest.raises(StopError):
        sr.run_sweep("paper", tmp_path, overrides=ROWS, engine="inline", progress=stop_after(6))
    assert not any(f"{ROW_GROUP}.{CONTENT}".encode() in path.read_bytes() for path in has_progress(tmp_path))
    damage(tmp_path / ".unfinished" / name)
    steps = []
    advance = Simulation.advance
    monkeypatch.setattr(Simulation, "advance", lambda self: (steps.append(self.step), advance(self)))
    assert contents(sr.run_sweep(out=tmp_path, engine="inline", resume=True).folder) == long_undisturbed
    assert len(steps) == 3 + steps_again


def test_blocks_that_came_before_their_turn_are_kept_with_their_rows(tmp_path, long_undisturbed, monkeypatch):
    next_job = Scheduler.next_job
    with monkeypatch.context() as patch, pytest.raises(StopError):
        patch.setattr(Scheduler, "next_job", lambda self: next_job(self) and next_job(self))  # the first stays out
        sr.run_sweep("paper", tmp_path, overrides=ROWS, engine="inline", progress=stop_after(1))
    fractions = []
    sr.run_sweep(out=tmp_path, engine="inline", resume=True, progress=lambda fraction, _: fractions.append(fraction))
    assert fractions[0] == pytest.approx(1 / 3)
    assert contents(tmp_path) == long_undisturbed


def test_a_stop_after_the_last_table_loses_no_work(tmp_path, long_undisturbed, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(StopError):
        patch.setattr("skott_ray.simulator.sweep.finishing.write_page", lambda results: stop_after(0)(1.0, ""))
        sr.run_sweep("paper", tmp_path, overrides=ROWS, engine="inline")
    monkeypatch.delattr(Simulation, "advance")
    assert contents(sr.run_sweep(out=tmp_path, engine="inline", resume=True).folder) == long_undisturbed


def test_a_folder_of_format_1_goes_on_in_todays(tmp_path, stepwise, long_undisturbed, monkeypatch):
    with monkeypatch.context() as earlier, pytest.raises(StopError):
        earlier.setattr("skott_ray.simulator.sweep.work._MIN_ROW_GROUP", 10**6)
        earlier.setattr("skott_ray.simulator.sweep.output.FORMAT_VERSION", 1)
        sr.run_sweep("paper", tmp_path, overrides=ROWS, engine="inline", progress=stop_after(7))
    assert sr.run_sweep(out=tmp_path, engine="inline", resume=True).manifest["format_version"] == 3
    assert contents(tmp_path) == long_undisturbed


def test_another_spec_or_other_data_is_named_and_refused(cli, tmp_path):
    (tmp_path / "objects.csv").write_text("media_object,ctr\na,0.001\nb,0.0012345678901234567\n")
    (tmp_path / "spec.toml").write_text('algorithms = ["vnl"]\n[market]\nobjects = "objects.csv"')
    with pytest.raises(StopError):
        sr.run_sweep("spec.toml", engine="inline", progress=stop_after(0))
    again = ["sweep", "spec.toml", "--engine", "inline", "--out", "results"]
    assert "go on with --resume" in cli(*again, status=2)
    assert "is unfinished" in cli("report", "results", status=2)
    assert "campaign.budget was 14400 and is now 5" in cli(*again, "--resume", "--set", "campaign.budget=5", status=2)
    (tmp_path / "objects.csv").write_text("media_object,ctr\na,0.001\nb,0.5\n")
    assert "the content of objects.csv has changed" in cli(*again, "--resume", status=2)
    assert "Results are in results." in cli("sweep", "--resume", "--engine", "inline")
    assert sr.Results("results").runs.eval("clicks / impressions").max() < 0.002


def test_a_users_module_is_kept_with_the_folder_and_a_change_to_it_is_refused(cli, tmp_path):
    (tmp_path / "lab").mkdir()
    module = "BID = {}\nclass Flat:\n    def bid(self, step): return 0 * step.bids + BID"
    (tmp_path / "lab/flat.py").write_text(module.format(1))
    (tmp_path / "lab/spec.toml").write_text('repetitions = 1\nalgorithms = ["flat:Flat"]\ncampaign.hours = 2')

    def sweep(*arguments, status=0):
        try:
            return cli("sweep", *arguments, "--engine", "inline", "--out", "out", status=status)
        finally:
            sys.modules.pop("flat", None)  # as in a new process

    assert "Results are in out" in sweep("lab/spec.toml")
    (tmp_path / "lab/flat.py").write_text(module.format(9.0))
    assert "the code of flat:Flat has changed" in sweep("lab/spec.toml", "--resume", status=2)
    assert "Results are in out" in sweep("--resume")


def has_progress(folder):
    return list(folder.glob(".unfinished/*.npz"))


@pytest.mark.parametrize(("engine", "death"), [("ray", "SIGKILL"), ("ray", "SIGINT"), ("inline", "SIGTERM")])
def test_a_killed_driver_leaves_nothing_behind_and_resumes(cli, tmp_path, long_undisturbed, engine, death):
    out = tmp_path / "out"
    with running(*LONG, "--engine", engine, "--actors", 1, "--out", out, cwd=tmp_path, program=HALTING) as driver:
        wait_until(lambda: psutil.Process(driver.pid).status() == psutil.STATUS_STOPPED)
        children = psutil.Process(driver.pid).children(recursive=True)
        assert "another sweep is writing" in cli(*LONG, "--out", out, "--resume", status=2)
        driver.send_signal(getattr(signal, death))
        driver.send_signal(signal.SIGCONT)
        _, errors = driver.communicate(timeout=60)
    assert death == "SIGKILL" or (driver.returncode == 130 and "--resume" in errors and "Traceback" not in errors)
    wait_until(lambda: not still_alive(children), 30)
    assert not contents(out)
    for path in has_progress(out):
        with np.load(path) as archive:
            assert dict(archive)
    cli("sweep", "--resume", "--out", out, "--engine", "inline")
    assert contents(out) == long_undisturbed


def test_a_full_disk_leaves_no_half_written_file_and_resumes(cli, tmp_path, long_undisturbed):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (330_000, 330_000))  # room for the first block's rows alone

    program = f"{HURRIED}worker.SLICE_SECONDS = 60\n{COMMAND}"
    out = tmp_path / "out"
    with running(
        *LONG, "--engine", "inline", "--out", out, cwd=tmp_path, program=program, preexec_fn=limit_files
    ) as driver:
        _, errors = driver.communicate(timeout=120)
    assert driver.returncode == 1
    assert "go on with --resume" in errors
    assert "Traceback" not in errors
    assert has_progress(out)
    assert not list(out.rglob("*.draft"))
    assert contents(out).items() <= long_undisturbed.items()
    cli("sweep", "--resume", "--out", out, "--engine", "inline")
    assert contents(out) == long_undisturbed
