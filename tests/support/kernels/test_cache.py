import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import llvmlite.binding
import numba
import numpy as np
import pytest

import skott_ray
from skott_ray.support.kernels import cache, machine_code
from skott_ray.support.kernels.compiling import in_place, on_first_compile
from skott_ray.support.kernels.elementary import power

SKT1 = "skott_ray.algorithms.paper.skt1"


@pytest.fixture
def digest_after(tmp_path, monkeypatch):
    """A module's digest in a copy of the package, once a text in one file is replaced."""
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(skott_ray.__file__).parent, tmp_path / "skott_ray", ignore=ignored)

    def forget():
        for function in (cache._read_source, cache._list_imports, cache.source_digest):
            function.cache_clear()

    def digest(module, file, old="", new=""):
        source = (copy / file).read_text()
        assert old in source
        (copy / file).write_text(source.replace(old, new))
        monkeypatch.setattr(cache, "_PACKAGE", copy)
        forget()
        return cache.source_digest(module)

    yield digest
    forget()


@pytest.mark.parametrize(
    ("file", "old", "new", "is_stale"),
    [
        ("algorithms/rules.py", "SLIVER = ", "SLIVER = 2 * ", True),  # a constant in a file without kernels
        ("campaign.py", "HOURS_A_WEEK = ", "HOURS_A_WEEK = 2 * ", True),  # two imports away
        ("support/kernels/elementary.py", "_LOG_2_LOW = ", "_LOG_2_LOW = 2 * ", True),
        ("cli/sweep.py", "import click", "import  click", False),
        ("algorithms/paper/skt1.py", "", "", False),  # only moved
    ],
)
def test_machine_code_is_keyed_by_all_that_it_depends_on_and_nothing_else(digest_after, file, old, new, is_stale):
    before = cache.source_digest(SKT1)
    assert (digest_after(SKT1, file, old, new) != before) == is_stale


@pytest.fixture
def root(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setattr(cache, "_find_root", lambda: tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return tmp_path


def is_compiled_afresh(base=1.5):
    """Call a kernel as a new process would, check its result, and return whether it had to be compiled."""
    kernel = in_place(power.__wrapped__)
    notices = []
    with on_first_compile(lambda: notices.append("compiling")):
        assert kernel(base, 3) == base * base * base
    return bool(notices)


def rewrite(pattern, change):
    def damage(root):
        for file in root.rglob(pattern):
            file.write_bytes(change(file.read_bytes()))

    return damage


def delete(pattern):
    def damage(root):
        for file in list(root.rglob(pattern)):
            file.unlink()

    return damage


def swap_signatures(root):
    first, second = root.rglob("*.nbc")
    code = first.read_bytes()
    first.write_bytes(second.read_bytes())
    second.write_bytes(code)


def with_illegal_instructions(data):
    """The file is still a valid pickle, so Numba would run it."""
    return data[:300] + b"\x0f\x0b" * 200 + data[700:]


DAMAGE = {
    "truncated code": rewrite("*.nbc", lambda data: data[: len(data) // 2]),
    "empty index": rewrite("*.nbi", lambda data: b""),
    "garbage index": rewrite("*.nbi", lambda data: b"garbage"),
    "garbage seal": rewrite("*.json", lambda data: b"\xff[1"),
    "seal of another shape": rewrite("*.json", lambda data: b"[1]"),
    "illegal instructions": rewrite("*.nbc", with_illegal_instructions),
    "code of another signature": swap_signatures,
    "index without code": delete("*.nbc"),
    "code without index": delete("*.nbi"),
    "killed before sealing": delete("*.json"),
    "no copy of the source": delete("*.py"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_compiled_again_once(root, damage):
    assert [is_compiled_afresh(base) for base in (1.5, 2, 1.5, 2)] == [True, True, False, False]
    DAMAGE[damage](root)
    assert [is_compiled_afresh(), is_compiled_afresh()] == [True, False]


def test_an_entry_that_matches_its_seal_and_yet_cannot_be_loaded_is_replaced(root):
    is_compiled_afresh()
    entry = cache.find_entry(power.__wrapped__, machine_code.describe_build(), "")
    signatures = entry.signatures()
    DAMAGE["truncated code"](root)
    entry.seal(signatures)
    assert [is_compiled_afresh(), is_compiled_afresh()] == [True, False]


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (numba, "__version__", "99.0"),
        (llvmlite, "__version__", "99.0"),
        (np, "__version__", "99.0"),
        (sys, "version", "3.99"),
        (llvmlite.binding, "get_host_cpu_name", lambda: "another"),
        (llvmlite.binding, "get_host_cpu_features", lambda: SimpleNamespace(flatten=lambda: "+sse")),
        (numba.config, "CPU_NAME", "another"),
        (numba.config, "CPU_FEATURES", "+sse"),
    ],
)
def test_the_key_changes_with_the_tools_and_the_processor(root, monkeypatch, owner, name, value):
    def place():
        return cache.find_entry(power.__wrapped__, machine_code.describe_build.__wrapped__(), "").source_copy

    before = place()
    monkeypatch.setattr(owner, name, value)
    assert place() != before


def test_files_from_another_build_are_not_used_even_with_their_seal(root, monkeypatch):
    is_compiled_afresh()
    (old,) = root.iterdir()
    monkeypatch.setattr(machine_code, "describe_build", lambda: "the next release")
    assert is_compiled_afresh()
    (new,) = set(root.iterdir()) - {old}
    for pattern in ("*.nbc", "*.nbi", "*.json"):
        shutil.copy(next(old.rglob(pattern)), next(new.rglob(pattern)))
    assert [is_compiled_afresh(), is_compiled_afresh()] == [True, False]


def test_a_save_that_fails_after_the_index_harms_neither_this_run_nor_the_next(root, monkeypatch):
    replace = os.replace

    def replace_on_a_full_disk(source, destination):
        if str(destination).endswith(".nbc"):
            raise OSError("No space left on device")
        replace(source, destination)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_on_a_full_disk)
        assert is_compiled_afresh()
    assert list(root.rglob("*.nbi"))
    assert [is_compiled_afresh(), is_compiled_afresh()] == [True, False]


def test_kernels_run_where_nothing_can_be_written(root, monkeypatch):
    (root / "file").touch()
    for unwritable in (root / "file", None):
        monkeypatch.setattr(cache, "_find_root", lambda unwritable=unwritable: unwritable)
        assert [is_compiled_afresh(), is_compiled_afresh()] == [True, True]


def test_a_lock_that_is_never_released_is_given_up_on(root, monkeypatch):
    monkeypatch.setattr(cache, "_LOCK_SECONDS", 0.1)
    with cache.find_entry(power.__wrapped__, machine_code.describe_build(), "").lock():
        assert is_compiled_afresh()


PROGRAM = """
import json, sys, numba
from skott_ray.support.kernels.compiling import on_first_compile
from skott_ray.support.kernels.elementary import power

notices = []
with on_first_compile(lambda: notices.append("compiling")):
    results = [power(base, 3) for base in json.loads(sys.argv[1])]

@numba.njit(cache=True)
def users_own():
    return 1

users_own()
print(json.dumps([results, len(notices)]))
"""


@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "NUMBA_CACHE_DIR"])
def test_processes_share_the_cache_and_a_users_own_code_is_cached_where_it_was(tmp_path, variable):
    program = tmp_path / "program.py"
    program.write_text(PROGRAM)
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment[variable] = str(tmp_path / "cache")

    def start(bases):
        return subprocess.Popen([sys.executable, program, str(bases)], env=environment, stdout=subprocess.PIPE)

    def finish(process):
        return json.loads(process.communicate()[0])

    at_once = [start([1.5, 2]), start([2, 1.5])]
    first, second = map(finish, at_once)
    assert (first[0], second[0]) == ([3.375, 8], [8, 3.375])
    assert finish(start([1.5, 2])) == [[3.375, 8], 0]

    (own_index,) = tmp_path.rglob("*users_own*.nbi")
    assert own_index.parent.parent == (tmp_path if variable == "XDG_CACHE_HOME" else tmp_path / "cache")
    rewrite("power*.nbc", with_illegal_instructions)(tmp_path)
    assert finish(start([1.5, 2])) == [[3.375, 8], 1]
