"""The examples in the docstrings of the simulator's public names."""

import doctest

import pytest

import skott_ray as sr


@pytest.mark.parametrize("name", ["run_sweep", "Results", "InputError", "RunError"])
def test_a_docstrings_example_holds_and_leaves_no_file(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (examples,) = doctest.DocTestFinder(recurse=False).find(getattr(sr, name))
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted
    assert not outcome.failed
    assert not list(tmp_path.iterdir())
