import subprocess
import sys

from skott_ray.simulator.sweep.engines.ray_session import find_cluster_on_this_node


def test_a_cluster_is_found_only_while_its_node_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    assert find_cluster_on_this_node() is None
    (tmp_path / "ray").mkdir()
    (tmp_path / "ray/ray_current_cluster").write_text("127.0.0.1:1")
    command = [sys.executable, "-c", "print(flush=True); input()", "--gcs-address=127.0.0.1:1"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as raylet:
        raylet.stdout.readline()
        assert find_cluster_on_this_node() == "127.0.0.1:1"
        raylet.communicate(b"\n")
    assert find_cluster_on_this_node() is None
