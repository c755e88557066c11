"""Containers, jobs, dead addresses and other versions of Ray. No Ray is started here."""

import socket
import sys
import threading
from importlib import metadata

import numpy as np
import psutil
import pytest
import ray
from ray._private import ray_constants

import skott_ray as sr
from skott_ray.simulator.sweep.engines import machine, ray_internals
from skott_ray.simulator.sweep.engines.cluster import FailureLog

TINY = ["sweep", "--set", "campaign.hours=2", "--set", 'algorithms=["vnl"]']
GB = 1 << 30


@pytest.fixture(autouse=True)
def no_ray(monkeypatch):
    monkeypatch.setattr(ray, "init", lambda **_: pytest.fail("Ray was started"))


@pytest.fixture
def confine(tmp_path, monkeypatch):
    """A machine of 64 CPUs and 256 GB, with these files of control groups."""

    def confine(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (path := tmp_path / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")
        monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path / "groups")
        monkeypatch.setattr(machine, "_CGROUP_MEMBERSHIP", tmp_path / "groups/membership")

    memory = psutil.virtual_memory()._replace(total=256 * GB)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    return confine


@pytest.mark.parametrize(
    ("membership", "files", "cpus", "memory", "actors"),
    [
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64, 256 * GB, 64),
        ("0::/", {"cpu.max": "250000 100000", "memory.max": 8 * GB}, 3, 8 * GB, 3),
        ("0::/", {"cpu.max": "5000 100000"}, 1, 256 * GB, 1),
        ("0::/job/step", {"job/memory.max": 2 * GB, "job/step/memory.max": "max"}, 64, 2 * GB, 4),
        ("0::/mine", {"other/memory.max": GB, "mine/cpu.max": "nonsense"}, 64, 256 * GB, 64),
        (
            "4:memory:/docker/1\n3:cpu,cpuacct:/docker/1",  # version 1, whose container sees its own group at the top
            {"cpu/cpu.cfs_quota_us": 400000, "cpu/cpu.cfs_period_us": 100000, "memory/memory.limit_in_bytes": GB // 2},
            4,
            GB // 2,
            1,
        ),
        (
            "4:memory:/\n3:cpu:/",
            {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000, "memory/memory.limit_in_bytes": 2**63 - 4096},
            64,
            256 * GB,
            64,
        ),
    ],
)
def test_a_containers_limits_are_kept(confine, membership, files, cpus, memory, actors):
    confine(membership, files)
    assert (machine.usable_cpus(), machine.memory_bytes(), machine.default_actors()) == (cpus, memory, actors)


def test_more_actors_than_a_container_holds_are_refused(cli, confine):
    confine("0::/", {"memory.max": GB})
    assert "use at most 6" in cli("sweep", "--actors", 7, status=2)
    with pytest.raises(sr.InputError, match="--actors 7 would not fit"):
        sr.run_sweep(actors=np.int64(7))


@pytest.mark.parametrize("name", ["ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"])
def test_a_ray_that_lacks_a_guard_is_not_started(cli, monkeypatch, tmp_path, name):
    monkeypatch.delattr(ray_constants, name)
    assert f"has no ray._private.ray_constants.{name}" in cli(*TINY, status=2)
    assert not list(tmp_path.iterdir())


def test_a_ray_that_cannot_be_silenced_is_left_as_it_is(monkeypatch):
    monkeypatch.delattr(ray._private.worker, "print_to_stdstream")
    with ray_internals.silence_actor_deaths():
        assert not hasattr(ray._private.worker, "print_to_stdstream")


def test_without_ray_the_inline_engine_runs_and_the_other_says_so(cli, monkeypatch):
    version = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: version("not-installed" if name == "ray" else name))
    monkeypatch.setitem(sys.modules, "ray", None)
    assert "Ray is not installed" in cli(*TINY, status=2)
    cli(*TINY, "--engine", "inline")
    assert "ray" not in sr.Results("results").manifest["versions"]


def test_an_address_with_no_cluster_is_refused(cli, tmp_path):
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as stranger:
        closed.bind(("127.0.0.1", 0))
        threading.Thread(target=lambda: stranger.accept()[0].sendall(b"HTTP/1.1 400 Bad"), daemon=True).start()
        for address in [*(f"127.0.0.1:{each.getsockname()[1]}" for each in (closed, stranger)), "nonsense"]:
            assert f"cannot join the Ray cluster at {address}" in cli(*TINY, "--address", address, status=2)
    assert not list(tmp_path.iterdir())


def test_a_jobs_results_outlast_its_working_folder(cli, tmp_path, monkeypatch, caplog):
    (copy := tmp_path / "ray/session_1/runtime_resources/working_dir_files/_ray_pkg_1").mkdir(parents=True)
    monkeypatch.chdir(copy)
    monkeypatch.setenv("HOME", str(tmp_path))
    kept = tmp_path / "skott-ray-results/results"
    assert f"Results are in {kept}." in cli(*TINY, "--engine", "inline")
    assert f"writes its results to {kept}, on the node" in caplog.text
    (kept / ".unfinished").mkdir()
    assert f"Results are in {kept}." in cli("sweep", "--resume", "--engine", "inline")
    assert not list(copy.iterdir())
    cli(*TINY, "--engine", "inline", "--out", "here")
    assert f"{copy / 'here'} is in this job's working folder, which Ray deletes" in caplog.text


def test_only_deaths_on_living_nodes_are_crashes():
    failures = FailureLog()
    for node in range(49):  # each node still seems alive when its actor's death is heard of
        failures.record("unlucky", str(node))
        assert failures.reason_to_give_up("unlucky", {"head", str(node)}) is None
    failures.record("unlucky", None)
    assert "its node was lost 50 times" in failures.reason_to_give_up("unlucky", {"head"})
    for _ in range(5):
        assert failures.reason_to_give_up("crashing", {"head"}) is None
        failures.record("crashing", "head")
    assert "died 5 times" in failures.reason_to_give_up("crashing", {"head"})
    failures.reset("crashing")
    assert failures.reason_to_give_up("crashing", {"head"}) is None
