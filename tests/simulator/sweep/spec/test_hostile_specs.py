"""Whatever a spec holds, it is either valid or an InputError."""

import json
import random
import tomllib
from contextlib import suppress
from functools import reduce
from pathlib import Path

import pytest

import skott_ray as sr
from skott_ray.simulator.sweep.spec.presets import PRESETS, preset_names
from skott_ray.simulator.sweep.spec.tables import flatten, join_key, parse_value, read_spec, split_key, with_overrides
from skott_ray.simulator.sweep.spec.validation import check_spec

TOO_DEEP = "nested more than 32 deep"
ODD = [
    0,
    -1,
    1,
    2**63,
    10**400,
    1e308,
    1e-320,
    float("nan"),
    True,
    None,
    "",
    "a",
    "\0",
    "é" * 300,
    "a:b",
    "x.csv",
    b"a",
]
ODD += [[], {}, [[]], [{}], [0], [1, 0], ["a", 1], [None], {"a": 1}, {"": {}}, {"a": {"b": []}}, {1: 2}, {None: 1}, {1}]
ODD += ["\ud800", 1j, [[1, 2], [3]], {"1": {"frozen": True}}, "+", "vnl+"]


@pytest.mark.parametrize("depth", [40, 400, 100_000])
@pytest.mark.parametrize(
    "nested",
    [
        lambda depth: "seed = " + "[" * depth + "]" * depth,
        lambda depth: "seed = " + "{a=" * depth + "1" + "}" * depth,
        lambda depth: "seed" + ".a" * depth + " = 1",
        lambda depth: "seed" + ' . "a.b"' * depth + " = 1",
        lambda depth: "[grid" + ".a" * depth + "]",
    ],
)
def test_deep_toml_is_refused(cli, write, nested, depth):
    text = nested(depth)
    assert TOO_DEEP in cli("sweep", write(text, "deep.toml"), status=2)
    if "=" in text and len(text.partition("=")[0]) < 10_000:
        assert TOO_DEEP in cli("sweep", "--set", text, status=2)


def test_dots_and_brackets_in_text_are_no_nesting(write):
    name = "a.[{" * 50 + "a." * 50
    text = f"""# {name}\nlist = ["{name}", '{name}', \"\"\"\n"{name}\"\"\", '''\n'{name}''', "\\"{name}"]"""
    assert read_spec(write(text, "spec.toml"))[0] == tomllib.loads(text)


def test_deep_and_endless_dicts_are_refused(tmp_path):
    deep = reduce(lambda inner, _: {"a": [inner]}, range(5000), 1)
    endless = {}
    endless["a"] = endless
    for value in (deep, endless):
        for attempt in (
            lambda value: sr.run_sweep({"grid": value}, tmp_path),
            lambda value: sr.run_sweep(None, tmp_path, overrides={"market": value}),
            lambda value: sr.Campaign(objects=value),
        ):
            with pytest.raises(sr.InputError, match=TOO_DEEP):
                attempt(value)


@pytest.mark.parametrize("depth", [40, 100_000])
def test_a_deep_manifest_is_refused(cli, write, tmp_path, depth):
    write(
        '{"format_version": 1, "complete": true, "spec": ' + '{"a":' * depth + "1" + "}" * (depth + 1), "manifest.json"
    )
    assert TOO_DEEP in cli("report", tmp_path, status=2)
    assert TOO_DEEP in cli("sweep", "--resume", "--out", tmp_path, status=2)


def test_a_manifest_with_any_part_damaged_opens_or_is_refused(cli, tmp_path):
    spec = {"repetitions": 1, "algorithms": ["vnl"], "campaign": {"hours": 1}}
    valid = sr.run_sweep(spec, tmp_path, engine="inline").manifest
    for odd in (None, 1, "a", [], {"a": 1}):
        for damaged in [odd, *(valid | {key: odd} for key in valid), valid | {"spec": valid["spec"] | {"grid": odd}}]:
            (tmp_path / "manifest.json").write_text(json.dumps(damaged))
            with suppress(sr.InputError):
                assert len(sr.run_sweep(out=tmp_path, resume=True, engine="inline").summary) == 1


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"grid.campaign.max_budget": [None, 5]}, "cannot hold None"),
        ({"campaign.dsps": {"\ud800": {}}}, "is no character"),
        ({"campaign.objects": {(1, 2): {}}}, "cannot be a key"),
        ({"campaign.budget": 10**400}, "is too large"),
        ({"market.objects": "a" * 300}, "there is no file"),
    ],
)
def test_what_could_not_be_stored_is_refused_before_a_folder_is_made(tmp_path, overrides, message):
    with pytest.raises(sr.InputError, match=message):
        sr.run_sweep(None, tmp_path / "out", overrides=overrides, engine="inline")
    assert not list(tmp_path.iterdir())


def _outcome(check):
    try:
        return bool(check().sweep.cases)
    except sr.InputError as error:
        assert 0 < len(str(error)) < 50_000
        return False


def test_fuzzed_files(write):
    rng = random.Random(0)
    outcomes = set()
    presets = [(PRESETS / f"{name}.toml").read_bytes() for name in preset_names()]
    scraps = [*(bytes([byte]) for byte in b"[]{}\"'.,=#\n\r\\-0\0\xff"), b"e999", b"9" * 5000, b"1979-05-27", b'"""']
    for _ in range(200):
        content = bytearray(rng.choice(presets))
        for _ in range(rng.randint(1, 2)):
            start = rng.randrange(len(content))
            content[start : start + rng.choice([0, 1, 8])] = rng.choice([b"", *scraps])
        outcomes.add(_outcome(lambda: check_spec(*read_spec(write(bytes(content), "spec.toml")))))  # noqa: B023
    assert outcomes == {True, False}


def test_fuzzed_values():
    rng = random.Random(0)
    outcomes = set()
    spec = {"algorithms": ["vnl", "fast"], "variants": {"fast": {"recipe": "skott"}}, "scenarios": {"a": {"seed": 1}}}
    keys = [key for key, _ in flatten(check_spec(spec, Path()).resolved)]
    keys += [("market", "objects"), ("campaign", "media_objects"), ("campaign", "objects", "1", "share")]
    for _ in range(500):
        key = rng.choice(keys)
        value = rng.choice(ODD)
        key = rng.choice([key, key, key[:1], (*key, "1")])
        place, value = rng.choice([((), value), (("grid",), [value]), (("scenarios", "a"), value)])
        overrides = {join_key((*place, *key)): value}
        outcomes.add(_outcome(lambda: check_spec(with_overrides(spec, overrides), Path())))  # noqa: B023
    assert outcomes == {True, False}


def test_fuzzed_assignments():
    rng = random.Random(0)
    keys = 0
    for _ in range(3000):
        text = "".join(rng.choices("ab1. \"'[]{}=,#\n\\", k=rng.randint(0, 12)))
        value = parse_value(text)
        assert value == text or value == tomllib.loads(f"value = {text}")["value"]
        with suppress(sr.InputError):
            keys += all(split_key(text))
    assert keys > 1000
    assert split_key("""a . "b.c" .'d"'.e f""") == ("a", "b.c", 'd"', "e f")
