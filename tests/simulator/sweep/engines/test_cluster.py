"""A real cluster of several nodes on loopback. The tests share it, and this process is its driver."""

import json
import os
import shutil
import socket
from pathlib import Path
from unittest import mock

import psutil
import pytest
import ray
import yaml
from making import HARD_MARKET, REACTING, TWO_DSPS
from processes import contents, running, wait_until
from ray._private import ray_constants
from ray.autoscaler._private.util import prepare_config, validate_config
from ray.autoscaler.v2.sdk import get_cluster_status
from ray.cluster_utils import Cluster

import skott_ray as sr
from skott_ray.simulator.sweep.engines import worker
from skott_ray.simulator.sweep.engines.cluster import living_nodes
from skott_ray.simulator.sweep.engines.ray_session import loopback_environment

NODE = {"num_cpus": 1, "object_store_memory": 200 << 20}
# Step by step, this is long enough to be disturbed in the middle. Its blocks are split, so the coordinator holds some.
LONG = {
    "repetitions": 210,
    "algorithms": ["skott", "dual"],
    "campaign": {"media_objects": 3, "hours": 48, "budget": 300},
}


@pytest.fixture(scope="module")
def cluster():
    quick_to_notice = {"health_check_period_ms": 500, "health_check_failure_threshold": 4}
    with (
        socket.socket() as closed_port,
        mock.patch.dict(os.environ, loopback_environment(closed_port), RAY_USAGE_STATS_ENABLED="0"),
        mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),
    ):
        nodes = Cluster()
        try:
            nodes.add_node(**NODE, num_gpus=1, include_dashboard=False, _system_config=quick_to_notice)
            nodes.add_node(**NODE)
            ray.init(address=nodes.address, log_to_driver=False)
            yield nodes
        finally:
            ray.shutdown()
            nodes.shutdown()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return contents(sr.run_sweep(LONG, tmp_path_factory.mktemp("undisturbed"), engine="inline").folder)


@pytest.fixture
def stepwise(monkeypatch):
    monkeypatch.setattr(worker, "SLICE_SECONDS", 0.0)


@pytest.fixture(autouse=True)
def at_rest(cluster):
    """The last test's actors have given back their CPUs."""
    wait_until(lambda: free_cpus() == 2, 30)


def free_cpus():
    return int(ray.available_resources().get("CPU", 0))


def actors(kind):
    """Processes of this test's own cluster."""
    found = []
    for process in psutil.Process().children(recursive=True):
        try:
            title = "".join(process.cmdline()[:1])
        except psutil.Error:
            continue
        if title.startswith(f"ray::{kind}"):
            found.append(process)
    return found


def at(*events):
    """A progress callback that does each (fraction done, action) once."""
    pending = list(events)

    def progress(fraction, activity):
        if pending and fraction >= pending[0][0]:
            pending.pop(0)[1]()

    progress.pending = pending
    return progress


def test_results_are_those_of_inline_and_nodes_need_no_files(cluster, tmp_path, monkeypatch):
    lab = tmp_path / "lab"
    lab.mkdir()
    (lab / "jitter_size.py").write_text("SIZE = 0.1")
    (lab / "jitter.py").write_text(
        "import jitter_size\n"
        "class Jitter:\n    def bid(self, step): return step.bids * step.rng.lognormal(0, jitter_size.SIZE)"
    )
    (lab / "objects.csv").write_text("media_object,ctr\na,0.001\nb,0.002\nc,0.0005\n")
    monkeypatch.chdir(lab)
    monkeypatch.setattr("skott_ray.simulator.sweep.work._MIN_ROW_GROUP", 1)
    spec = {
        "repetitions": 2,
        "algorithms": ["skott", "lop+jitter:Jitter", "dual"],
        "campaign": {"hours": 100, "budget": 600, "dsps": TWO_DSPS},
        "market": HARD_MARKET | {"objects": "objects.csv"},
    }
    modelled = {key: spec.pop(key) for key in ("campaign", "market")}
    daily = modelled | {"campaign": modelled["campaign"] | {"decisions": "daily"}}
    others = {name: {"campaign": REACTING["campaign"]} | table for name, table in REACTING["scenarios"].items()}
    spec["scenarios"] = {"hourly": modelled, "daily": daily, **others}
    inline = sr.run_sweep(spec, tmp_path / "inline", engine="inline")
    environment = dict(os.environ)
    results = sr.run_sweep(
        spec, tmp_path / "ray", progress=at((0, lambda: [path.unlink() for path in lab.glob("*.*")]))
    )
    assert contents(results.folder) == contents(inline.folder)
    assert results.manifest["execution"]["nodes"] == 2
    assert ray.is_initialized()
    assert dict(os.environ) == environment
    wait_until(lambda: not actors("Worker") and not actors("Coordinator"), 20)


def test_killed_workers_and_coordinators_are_replaced(cluster, tmp_path, undisturbed, stepwise):
    def kill(kind):
        return lambda: wait_until(lambda: actors(kind))[0].kill()

    progress = at((0.1, kill("Coordinator")), (0.3, kill("Worker")), (0.6, kill("Worker")), (0.7, kill("Coordinator")))
    assert contents(sr.run_sweep(LONG, tmp_path, progress=progress).folder) == undisturbed
    assert not progress.pending


def test_a_lost_node_is_no_crash_and_one_that_joins_is_used(cluster, tmp_path, undisturbed, stepwise, monkeypatch):
    monkeypatch.setattr("skott_ray.simulator.sweep.engines.scheduler._MAX_JOB_WORK", 1000)
    monkeypatch.setattr("skott_ray.simulator.sweep.engines.cluster.MAX_CRASHES", 1)

    def see_demand_then_replace_node():
        def demand():
            return get_cluster_status(cluster.address).resource_demands.ray_task_actor_demand

        assert wait_until(demand, 30)[0].bundles_by_count[0].bundle == {"CPU": 1}
        before = set(wait_until(lambda: len(found := actors("Worker")) == 2 and found, 60))
        cluster.remove_node(next(iter(cluster.worker_nodes)), allow_graceful=False)
        cluster.add_node(**NODE)
        wait_until(lambda: set(actors("Worker")) - before and len(living_nodes()) == 2, 60)

    results = sr.run_sweep(LONG, tmp_path, progress=at((0.1, see_demand_then_replace_node)))
    assert contents(results.folder) == undisturbed
    assert results.manifest["execution"]["nodes"] == 3


def test_an_idle_actor_is_released_and_an_exception_names_its_campaign(cluster, tmp_path, stepwise, monkeypatch):
    monkeypatch.setattr("skott_ray.simulator.sweep.engines.ray_engine._IDLE_SECONDS", 0.0)
    seen = []

    def progress(fraction, activity):
        if activity == "1 actor" and seen[-1] == "2 actors":
            wait_until(lambda: free_cpus() == 1, 20)
            seen.append("released")
        seen.append(activity)

    class Fussy:
        def bid(self, step):
            return step.bids if step.hour < 90 else 1 / 0

    spec = {"repetitions": 1, "campaign": {"day_parting": False}, "grid": {"campaign.hours": [2, 100]}}
    message = r"algorithm 'Fussy', campaign.hours = 100, repetition 0: Fussy.bid at hour 90 raised ZeroDivisionError"
    with pytest.raises(sr.RunError, match=message):
        sr.run_sweep(spec, tmp_path, algorithms=[Fussy], progress=progress)
    assert "released" in seen


def test_a_cluster_with_no_free_cpu_says_so_and_is_given_up(cluster, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("skott_ray.simulator.sweep.engines.cluster._WARN_AFTER_SECONDS", 0.0)

    def progress(fraction, activity):
        if activity == "waiting for a free CPU":
            monkeypatch.setattr("skott_ray.simulator.sweep.engines.cluster._GIVE_UP_AFTER_SECONDS", 0.0)

    taken = ray.util.placement_group([{"CPU": 1}] * 2)
    try:
        wait_until(lambda: taken.wait(30) and not free_cpus())
        with pytest.raises(sr.RunError, match=r"the cluster has 2 CPUs, and none free.* --resume"):
            sr.run_sweep(LONG, tmp_path, progress=progress)
    finally:
        ray.util.remove_placement_group(taken)
    assert "No actor has started: the cluster has 2 CPUs, and none free" in caplog.text


class Talker:
    def plan(self, step):
        if step.hour == 719:
            print("last hour")
        return step.budgets + 1, step.bids


def test_an_algorithm_that_crashes_its_actor_is_given_up_and_others_are_heard(cluster, tmp_path, monkeypatch, capsys):
    class Crash:
        def plan(self, step):
            os._exit(1)

    monkeypatch.setattr("skott_ray.simulator.sweep.engines.cluster.MAX_CRASHES", 2)
    with pytest.warns(UserWarning, match="Results are missing"):
        results = sr.run_sweep(
            {"repetitions": 1}, tmp_path, algorithms=["vnl", Crash, Talker], actors=1, keep_going=True
        )
    [error] = results.failures["error"]
    assert "algorithm 'Crash', repetition 0: its actor died 2 times" in error
    assert results.runs["algorithm"].tolist() == ["vnl", "Talker"]
    assert "last hour\n" in capsys.readouterr().out


def test_an_actor_gets_the_gpus_that_were_asked_for(cluster, tmp_path):
    class Placed(Talker):
        def metrics(self):
            return ray.get_runtime_context().get_assigned_resources()

    runs = sr.run_sweep({"repetitions": 1}, tmp_path, algorithms=[Placed], gpus_per_actor=0.5).runs
    assert runs[["CPU", "GPU"]].to_numpy().tolist() == [[1, 0.5]]


def test_the_command_joins_by_address(cluster, tmp_path):
    command = ["sweep", "--address", cluster.address, "--set", "campaign.hours=24", "--set", 'algorithms=["vnl"]']
    with running(*command, "--out", "good", cwd=tmp_path) as driver:
        assert "Results are in good" in driver.communicate(timeout=120)[0]
    assert json.loads((tmp_path / "good/manifest.json").read_text())["execution"]["nodes"] == 2


def test_a_node_of_another_version_is_refused(cluster, tmp_path):
    other = shutil.copytree(Path(sr.__file__).parent, tmp_path / "other/skott_ray")
    (other / "version.py").write_text((other / "version.py").read_text().replace(sr.__version__, "0.0.1"))
    with mock.patch.dict(os.environ, PYTHONPATH=str(other.parent)):
        node = cluster.add_node(**NODE)
    try:
        with running("sweep", "--address", cluster.address, "--out", "bad", cwd=tmp_path) as driver:
            assert "has skott-ray 0.0.1" in driver.communicate(timeout=120)[1]
    finally:
        cluster.remove_node(node)
    assert driver.returncode == 2
    assert not (tmp_path / "bad").exists()


def test_cluster_yaml_fits_rays_schema_and_opens_nothing():
    text = (Path(__file__).parents[4] / "cluster.yaml").read_text()
    config = prepare_config(yaml.safe_load(text))
    validate_config(config)
    assert config["auth_mode"] == "token"
    assert "security_group" not in config["provider"]  # Ray's own admits SSH and the cluster's nodes
    assert "resolve:ssm" not in json.dumps(config)  # the head's role could not start workers from it
    assert "0.0.0.0" not in json.dumps(config)
    assert (
        config["available_node_types"]["worker"]["max_workers"]
        > config["available_node_types"]["worker"]["min_workers"]
    )
