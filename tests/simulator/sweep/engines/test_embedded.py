"""The Ray that a sweep starts for itself."""

import ipaddress
import json
import re
import shutil
from contextlib import suppress

import psutil
from processes import contents, running, still_alive, wait_until

import skott_ray as sr

SPEC = {"repetitions": 1, "algorithms": ["skott"], "campaign": {"hours": 2, "budget": 40}}
STRACE = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,bind,sendto", "-e", "signal=none"]
PROGRAM = f"""
import json, os, signal, sys
import skott_ray as sr

def state():
    return dict(os.environ), signal.getsignal(signal.SIGTERM), sys.excepthook

before = state()
sr.run_sweep({SPEC}, "ray", actors=99)
assert state() == before, set(state()[0].items()) ^ set(before[0].items())
assert not sys.modules["ray"].is_initialized()
"""


def is_loopback(address):
    address = ipaddress.ip_address(address)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_it_is_silent_stays_on_loopback_and_leaves_all_as_it_was(tmp_path):
    temporary = tmp_path / ("too long for a socket " * 6)
    temporary.mkdir()
    inline = sr.run_sweep(SPEC, tmp_path / "inline", engine="inline")
    trace = tmp_path / "trace"
    children = set()
    listening = set()
    prefix = [*STRACE, "-o", trace] if shutil.which("strace") else []
    variables = {"TMPDIR": str(temporary), "RAY_TMPDIR": str(temporary)}
    with running(cwd=tmp_path, prefix=prefix, program=PROGRAM, variables=variables) as driver:

        def has_ended():
            with suppress(psutil.Error):
                children.update(psutil.Process(driver.pid).children(recursive=True))
                for child in still_alive(children):
                    listening.update(each.laddr.ip for each in child.net_connections() if each.status == "LISTEN")
            return driver.poll() is not None

        wait_until(has_ended, pause=0.3)
        assert (driver.returncode, *driver.communicate()) == (0, "", "")
    wait_until(lambda: not still_alive(children), 10)

    assert contents(tmp_path / "ray") == contents(inline.folder)
    assert json.loads((tmp_path / "ray/manifest.json").read_text())["execution"]["actors"] == 2  # one per partition
    traced = re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', trace.read_text()) if trace.exists() else []
    assert list(temporary.glob("ray/session_*/logs"))
    assert listening
    assert traced or not trace.exists()
    assert [address for address in {*listening, *traced} if not is_loopback(address)] == []
