import shutil
from pathlib import Path

import pytest

import skott_ray
from skott_ray.support.kernels import machine_code

SKT1 = "skott_ray.algorithms.paper.skt1"


@pytest.fixture
def digest_after(tmp_path, monkeypatch):
    """A module's digest in a copy of the package, once a text in one file is replaced."""
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(skott_ray.__file__).parent, tmp_path / "skott_ray", ignore=ignored)

    def forget():
        for function in (machine_code._source, machine_code._imports, machine_code.digest_of):
            function.cache_clear()

    def digest(module, file, old="", new=""):
        source = (copy / file).read_text()
        assert old in source
        (copy / file).write_text(source.replace(old, new))
        monkeypatch.setattr(machine_code, "_PACKAGE", copy)
        forget()
        return machine_code.digest_of(module)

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
    before = machine_code.digest_of(SKT1)
    assert (digest_after(SKT1, file, old, new) != before) == is_stale
