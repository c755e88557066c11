"""A result folder holds what ran."""

import importlib
import os
import sys
from pathlib import Path

import pytest

import skott_ray as sr

RULE = "from my_share import SHARE\nclass Pace:\n    def pace(_, step): return {factor} * SHARE * step.target\n"
WEIGHED = """from pathlib import Path
SHARE = float(Path(__file__).with_name("share.txt").read_text())
class Pace:
    input_files = ["share.txt"]
    def pace(self, step):
        return SHARE * step.target
"""
CAMPAIGN = {"budget": 1, "hours": 2, "media_objects": 2}


@pytest.fixture(autouse=True)
def alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    for name in ("my_rule", "my_share"):
        sys.modules.pop(name, None)


def write(folder, factor=1, share=0.1, rule=None):
    """Keeps each file's time and size, as a quick edit of one digit does."""
    Path(folder).mkdir(exist_ok=True)
    spec = 'repetitions = 1\nalgorithms = ["my_rule:Pace"]\n[campaign]\nbudget = 1\nhours = 2\nmedia_objects = 2\n'
    rule = rule or RULE.format(factor=factor)
    files = {"spec.toml": spec, "my_rule.py": rule, "my_share.py": f"SHARE = {share}", "share.txt": str(share)}
    for name, text in files.items():
        path = Path(folder, name)
        before = path.stat() if path.exists() else None
        path.write_text(text)
        if before:
            os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    return Path(folder, "spec.toml")


def spent(spec, out=None, **options):
    return round(sr.run_sweep(spec, out, engine="inline", **options).summary["spend"][0], 2)


@pytest.mark.parametrize("edit", [{"factor": 3}, {"share": 0.3}])
@pytest.mark.parametrize("second", ["a", "b"], ids=["edited", "another spec's"])
def test_the_code_that_runs_is_that_in_the_files_and_is_kept(edit, second):
    assert spent(write("a"), "first") == 0.1
    assert spent(write(second, **edit), "second") == 0.3
    assert spent("first/resolved-spec.toml") == 0.1
    assert spent("second/resolved-spec.toml") == 0.3


def test_a_module_that_the_program_imported_and_then_edited_is_run_anew(monkeypatch):
    spec = write("a")
    monkeypatch.syspath_prepend("a")
    module = importlib.import_module("my_rule")
    write("a", share=0.3)
    assert spent(spec) == 0.3
    assert module.SHARE == 0.3


def test_a_module_that_has_not_changed_is_not_run_again():
    spent(write("a"))
    module = sys.modules["my_rule"]
    module.SHARE = 0.2
    assert spent("a/spec.toml") == 0.2


def test_a_classs_input_files_are_kept_and_compared():
    assert spent(write("a", rule=WEIGHED), "first") == 0.1
    assert spent(write("a", share=0.3, rule=WEIGHED), "second") == 0.3
    assert spent("first/resolved-spec.toml") == 0.1
    with pytest.raises(sr.InputError, match=r"the content of share\.txt has changed"):
        spent("a/spec.toml", "first", resume=True)


@pytest.mark.parametrize(
    ("names", "message"), [(["gone.npz"], "cannot read"), (["../x"], "must lie in"), ("x.npz", "must be a list")]
)
def test_input_files_that_cannot_be_kept_are_refused(names, message):
    rule = type("Rule", (), {"input_files": names, "pace": lambda _, step: step.target})
    with pytest.raises(sr.InputError, match=f"Rule.input_files: .*{message}"):
        spent({"campaign": CAMPAIGN}, algorithms=[rule])


class Level:
    def __init__(self, campaign, height=1.0):
        self.height = height

    def pace(self, step):
        return self.height * step.target


def test_a_grid_key_reaches_a_passed_class_by_its_full_name():
    spec = {"repetitions": 1, "campaign": CAMPAIGN, "grid": {f'"{__name__}:Level".height': [0.2, 0.4]}}
    assert sr.run_sweep(spec, algorithms=[Level], engine="inline").summary["spend"].round(2).tolist() == [0.2, 0.4]
    with pytest.warns(UserWarning, match="changes nothing"):
        sr.run_sweep(spec, algorithms=["vnl"], engine="inline")


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    spent(write("a"), "~/runs")
    assert sr.Results("~/runs").folder == tmp_path / "home/runs"
    assert not Path("~").exists()


@pytest.mark.parametrize("address", ["ftp://host/run", Path("gs://bucket/run")])
def test_an_unknown_scheme_is_refused_and_makes_no_folder(address):
    with pytest.raises(sr.InputError, match=":// address"):
        spent({"campaign": CAMPAIGN}, address)
    assert not list(Path().iterdir())
