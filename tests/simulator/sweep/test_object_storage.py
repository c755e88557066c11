"""Results at an s3:// address, against moto's S3 server on loopback."""

import logging
import threading
import time
from pathlib import Path

import boto3
import pandas as pd
import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from processes import COMMAND, HURRIED, StopError, contents, running, wait_until
from werkzeug.serving import make_server

import skott_ray as sr
from skott_ray.simulator.sweep import checkpoints, destination, work
from skott_ray.simulator.sweep.engines import worker
from skott_ray.support.storage import lease
from skott_ray.support.storage.store import Store

SPEC = {"repetitions": 4, "algorithms": ["vnl", "skott", "pid"], "campaign": {"hours": 48, "media_objects": 3}}
# It stops itself once the store has a finished block, so that it is killed in the middle.
HALTING = f"""{HURRIED}
import os, signal, time
from skott_ray.simulator.sweep import destination, work
work._MIN_ROW_GROUP = 1

def check(self):
    if any(self.folder.glob(".unfinished/done-*")):
        self.publish()
        print("halting", flush=True)
        os.kill(os.getpid(), signal.SIGSTOP)

destination._Mirror.check = check
{COMMAND}
"""


class Server:
    """Moto's S3, which refuses every request for which `refuses(method, path)` is true."""

    def __init__(self):
        self.application = DomainDispatcherApplication(create_backend_app)
        self.refuses = None

    def __call__(self, request, respond):
        if self.refuses and self.refuses(request["REQUEST_METHOD"], request["PATH_INFO"]):
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond("403 Forbidden", [])
            return [b"<Error><Code>AllAccessDisabled</Code><Message>Out of order</Message></Error>"]
        return self.application(request, respond)


@pytest.fixture(scope="module")
def server():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    application = Server()
    listener = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=listener.serve_forever, daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{listener.server_port}")
        patch.setenv("AWS_ACCESS_KEY_ID", "test")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "test")
        patch.setattr(work, "_MIN_ROW_GROUP", 1)
        patch.setattr(lease, "LEASE_SECONDS", 3.0)
        patch.setattr(destination, "UPLOAD_SECONDS", 0.05)
        patch.setattr(destination, "OUTAGE_SECONDS", 0.3)
        boto3.client("s3", region_name="us-east-1").create_bucket(Bucket="bucket")
        yield application
    listener.shutdown()


@pytest.fixture
def address(server, request, tmp_path, monkeypatch):
    server.refuses = None
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))
    return f"s3://bucket/runs/{request.node.name}"


@pytest.fixture(scope="module")
def local(server, tmp_path_factory):
    return sweep(SPEC, tmp_path_factory.mktemp("local"))


def sweep(spec, out, **options):
    return sr.run_sweep(spec, out, engine="inline", **options)


def assert_holds(address, results, folder):
    store = Store(address)
    assert sorted(store.list_files(is_recursive=True)) == sorted(path.name for path in results.folder.iterdir())
    for name in store.list_files():
        store.download(name, folder / "copy" / name)
    assert contents(folder / "copy") == contents(results.folder)


def test_results_are_written_extended_and_read_there(address, local, cli, tmp_path):
    smaller = sweep(SPEC | {"repetitions": 2}, address)
    assert list((tmp_path / "temporary").iterdir()) == [smaller.folder]
    with pytest.raises(sr.InputError, match=f"{address} already holds results"):
        sweep(SPEC, address)
    cli("sweep", "--extend", "--set", "repetitions=4", "--engine", "inline", "--out", address)
    with pytest.raises(sr.InputError, match="changed since they were opened"):
        _ = smaller.epochs
    Store(address).delete("report.html")
    assert f"Results are in {address}" in cli("report", address)
    assert not Path("s3:").exists()
    assert_holds(address, local, tmp_path)
    pd.testing.assert_frame_equal(sr.Results(Path(address)).epochs, local.epochs)


def test_a_killed_driver_is_resumed_from_another_machine(address, local, tmp_path):
    settings = ["repetitions=4", 'algorithms=["vnl","skott","pid"]', "campaign={hours=48,media_objects=3}"]
    (tmp_path / "empty.toml").touch()
    arguments = ["sweep", "empty.toml", "--engine=inline", f"--out={address}", *(f"--set={each}" for each in settings)]
    with running(*arguments, cwd=tmp_path, program=HALTING, variables={"TMPDIR": str(tmp_path)}) as process:
        assert process.stdout.readline() == "halting\n", process.stderr.read()
    with pytest.raises(sr.InputError, match=f"--resume --out {address}"):
        sr.Results(address)
    fractions = []
    sweep(None, address, resume=True, progress=lambda fraction, _: fractions.append(fraction))
    assert fractions[0] > 0.3
    assert_holds(address, local, tmp_path)


def test_a_server_that_fails_midway_stops_the_sweep_and_nothing_is_lost(address, server, local, tmp_path, monkeypatch):
    def fail_once_it_has_a_block(fraction, activity):
        if fraction > 0.4:
            if not server.refuses:
                wait_until(lambda: Store(address).list_files(".unfinished/done-"))
            server.refuses = lambda method, path: True
            time.sleep(0.1)

    with monkeypatch.context() as hurried, pytest.raises(sr.RunError, match=r"Out of order.*All the work so far is"):
        hurried.setattr(worker, "SLICE_SECONDS", 0.0)
        hurried.setattr(checkpoints, "FLUSH_SECONDS", 0.0)
        sweep(SPEC, address, progress=fail_once_it_has_a_block)
    [kept] = (tmp_path / "temporary").iterdir()
    assert contents(sweep(None, kept, resume=True).folder) == contents(local.folder)

    server.refuses = lambda method, path: method == "PUT" and path.endswith("runs.parquet")
    with pytest.raises(sr.RunError, match="The finished results are on this machine"):
        sweep(None, address, resume=True)
    with pytest.raises(sr.InputError, match="unfinished"):
        sr.Results(address)
    assert Store(address).list_files(".unfinished/done-")

    refusals = iter([True, True])
    server.refuses = lambda method, path: method == "PUT" and path.endswith("runs.parquet") and next(refusals, False)
    sweep(None, address, resume=True)
    assert_holds(address, local, tmp_path)


def test_a_second_sweep_is_refused_and_one_that_lost_its_lock_stops(address):
    def start_another(fraction, activity):
        with pytest.raises(sr.InputError, match="another sweep is writing"):
            sweep(SPEC, address, resume=True)
        raise StopError

    with pytest.raises(StopError):
        sweep(SPEC, address, progress=start_another)

    def take_over(fraction, activity):
        while not fraction and (held := Store(address).read(".lock")).content != b"another":
            Store(address).write_over(".lock", b"another", held)
            time.sleep(1)

    with pytest.raises(sr.RunError, match="another sweep has taken it over"):
        sweep(SPEC, address, resume=True, progress=take_over)
    assert sorted(Store(address).list_files()) == [".lock", "manifest.json", "resolved-spec.toml"]


def test_of_two_that_both_found_no_lock_only_one_gets_it(address):
    first, second = (lease.Lease(Store(address), ".lock") for _ in range(2))
    assert first._write_over(None)
    assert not second._write_over(None)


def test_a_wrong_address_is_refused_before_any_work(address):
    for wrong, message in {"s3://missing/run": "NoSuchBucket", "s3://bucket/../run": "form", "s3://": "form"}.items():
        with pytest.raises(sr.InputError, match=message):
            sweep(SPEC, wrong, progress=lambda *_: pytest.fail("work began"))
    with pytest.raises(sr.InputError, match=f"{address} is not a result folder"):
        sr.Results(address)
