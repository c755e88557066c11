"""A spec as plain nested dicts: reading it, setting its dotted keys, its grid, and comparing two specs.

Nothing here knows which keys exist, and no function changes the spec that it is given.
"""

import codecs
import copy
import itertools
import json
import math
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.sweep.spec.presets import preset_names, preset_path
from skott_ray.support.settings import MAX_DEPTH, TOO_DEEP, plain

MAX_CASES = 10_000
_MAX_SPEC_BYTES = 200 << 20
_MAX_KEY_LENGTH = 10_000
_MAX_COMPARED_GRID_KEYS = 100  # every pair is compared

_SCENARIO = "scenario"  # the grid key whose values name the tables under [scenarios]
_SAME_IN_ALL_CASES = ("grid", "scenarios", "detail", "format_version", "backtest")

# TOML's strings and comments, in which dots mean nothing. An unclosed one runs to its end, so that the text is scanned
# only once.
_STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r"|'[^'\n]*+'?"
    r"|#.*?$",
    re.DOTALL | re.MULTILINE,
)
_TOO_DEEP_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{MAX_DEPTH}}}")
# One part of a dotted key, in double quotes, single quotes or none.
_KEY_PART = re.compile(r"""\s*+(?:"([^"]*)"\s*+|'([^']*)'\s*+|([^.]*+))(?:\.|$)""")

Table = dict[str, Any]
Key = tuple[str, ...]  # the parts of a dotted key


def read_spec(source: str | Path) -> tuple[Table, Path]:
    """Read a TOML file or, if there is no such file, the preset of that name.

    Returns the spec, and the folder that its file names are relative to.
    """
    path = Path(source)
    if os.path.isfile(path):  # noqa: PTH113 (Path's version raises on a long name)
        return _read_toml(path), path.parent
    name = str(source)
    if name in preset_names():
        return tomllib.loads(preset_path(name).read_text("utf-8")), Path.cwd()
    nearby = [str(path.with_name(other.name)) for other in path.parent.glob("*.toml")] if path.name else []
    raise InputError(f"there is no spec file or preset {name!r}; {suggestion(name, preset_names() + nearby)}")


def _read_toml(path: Path) -> Table:
    """Read a TOML file as any editor may have saved it: in UTF-8 or UTF-16, with any line endings."""
    try:
        if path.stat().st_size > _MAX_SPEC_BYTES:
            raise InputError(f"{path} is over {_MAX_SPEC_BYTES >> 20} MB; put long lists of media objects in a table")
        content = path.read_bytes()
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        return _parse_toml(re.sub("\r\n?", "\n", text), str(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text; save the spec as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. `skott-ray init` prints a spec to start from") from None


def _parse_toml(text: str, source: str) -> Table:
    """Parse TOML, and refuse what is nested too deep. `source` names the text in error messages."""
    # This is checked first, since tomllib's time and memory grow with the square of a dotted key's parts.
    if _TOO_DEEP_KEY.search(_STRINGS_AND_COMMENTS.sub("", text)):
        raise InputError(f"{source} {TOO_DEEP}")
    try:
        return plain(tomllib.loads(text))
    except (RecursionError, InputError):
        raise InputError(f"{source} {TOO_DEEP}") from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError(f"{source} has a number of thousands of digits; correct it") from None


def parse_value(text: str) -> Any:
    """Parse the value of a `--set`. A shell strips quotes, so whatever is not a TOML value counts as text."""
    try:
        return _parse_toml(f"value = {text}", "a value of --set")["value"]
    except tomllib.TOMLDecodeError:
        return text


def split_key(dotted: str) -> Key:
    """Split a dotted key into its parts. Quotes protect dots, so `campaign.objects."a.b".frozen` has four."""
    if not isinstance(dotted, str) or len(dotted) > _MAX_KEY_LENGTH:
        raise InputError(f"{dotted!r:.40} is not a key, which is text of at most {_MAX_KEY_LENGTH:,} characters")
    matches = _KEY_PART.findall(dotted.strip())[:-1]  # the last match is the empty one at the end
    key = tuple(double_quoted + single_quoted + bare.rstrip() for double_quoted, single_quoted, bare in matches)
    if not key or not all(key):
        raise InputError(f"{dotted!r} is not a key; write one such as campaign.budget")
    if len(key) > MAX_DEPTH:
        raise InputError(f"the key {dotted!r:.40} {TOO_DEEP}")
    return key


def join_key(key: Key) -> str:
    """Undo `split_key`."""
    return ".".join(f'"{part}"' if "." in part else part for part in key)


def _keys_overlap(first: Key, second: Key) -> bool:
    """Return whether two keys are the same, or one lies inside the other."""
    return all(one == other for one, other in zip(first, second, strict=False))


def flatten(table: Mapping[str, Any], prefix: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Yield each value in nested tables, with its full key. A list or an empty table counts as one value."""
    for name, value in table.items():
        key = (*prefix, name)
        if isinstance(value, Mapping) and value:
            yield from flatten(value, key)
        else:
            yield key, value


def _with_value(table: Any, key: Key, value: Any) -> Any:
    """Return a copy of a table with one key set. A number in the key picks an entry of a list, counting from 1."""
    head = key[0]
    index: Any
    if isinstance(table, dict):
        index = head
        inner = table.get(head, {})
    elif isinstance(table, list) and head.isdecimal() and len(head) < 10 and 1 <= int(head) <= len(table):
        index = int(head) - 1
        inner = table[index]
    else:
        raise InputError(f"cannot set {join_key(key)} inside {table!r:.40}, which is not a table")
    changed = copy.copy(table)
    changed[index] = _with_value(inner, key[1:], value) if len(key) > 1 else value
    return changed


def _without_key(table: Any, key: Key) -> Any:
    """Return a scenario's table without one key, whether it is nested or dotted there. Emptied tables go too."""
    if not isinstance(table, dict):
        return table
    head = key[0]
    kept = {name: value for name, value in table.items() if name not in (head, join_key(key))}
    if len(key) > 1 and head in table:
        inner = _without_key(table[head], key[1:])
        if inner:
            kept[head] = inner
    return kept


def with_overrides(spec: Table, overrides: Mapping[str, Any]) -> Table:
    """Return a spec with dotted keys set. Setting a key takes it off the grid and out of the scenarios."""
    spec = _as_toml_data(plain(spec))
    for dotted, value in _as_toml_data(plain(overrides)).items():
        key = split_key(dotted)
        grid = _flatten_grid(spec)
        if key[0] == "grid" and len(key) > 1:
            name = _grid_name(key[1:])
            name = next((known for known in grid if split_key(known) == split_key(name)), name)  # quotes may differ
            spec = spec | {"grid": grid | {name: value}}
            continue
        # Grid keys at or below this one give way to it. One above it would silently undo it.
        grid = {name: values for name, values in grid.items() if split_key(name)[: len(key)] != key}
        for name in grid:
            if _keys_overlap(split_key(name), key):
                raise InputError(f"{dotted}: the grid sets all of {name}; change it there")
        scenarios = spec.get("scenarios")
        if key[0] != "scenarios" and isinstance(scenarios, dict):
            spec = spec | {"scenarios": {name: _without_key(table, key) for name, table in scenarios.items()}}
        spec = _with_value(spec | {"grid": grid}, key, value)
    return spec


def _as_toml_data(value: Any) -> Any:
    """Refuse what a dict from Python may hold but a stored spec cannot: None in a list, and keys that are not text.

    Integer keys become text, so that a media object can be named by its number.
    """
    if isinstance(value, list):
        if any(item is None for item in value):
            raise InputError("a list in a spec cannot hold None; to run with and without a setting, use scenarios")
        return [_as_toml_data(item) if isinstance(item, dict | list) else item for item in value]
    if not isinstance(value, dict):
        return value
    for key in value:
        if type(key) is not int and not isinstance(key, str):
            raise InputError(f"{key!r:.40} cannot be a key of a spec; write it as text")
    return {str(key): _as_toml_data(item) for key, item in value.items()}


def _grid_name(key: Key) -> str:
    """Return the dotted name of a key under `[grid]`. A key of one part may hold dots already, in quotes."""
    return key[0] if len(key) == 1 else join_key(key)


def _flatten_grid(spec: Table) -> Table:
    """Return the grid by dotted keys, so that `campaign.budget = [...]` means the same with or without quotes."""
    grid = spec.get("grid", {})
    if not isinstance(grid, dict):
        raise InputError("grid: must be a table of keys and their lists of values")
    entries = [(_grid_name(key), values) for key, values in flatten(grid)]
    names = [name for name, _ in entries[:_MAX_COMPARED_GRID_KEYS]]
    for first, second in itertools.combinations(names, 2):
        if _keys_overlap(split_key(first), split_key(second)):
            raise InputError(f"grid: {first} and {second} set the same thing; keep one")
    return dict(entries)


def read_grid(spec: Table) -> tuple[Table, list[str]]:
    """Return the grid's valid keys with their lists of values, and an error message for each of the others.

    Scenarios form one more key, which comes first.
    """
    listed = _flatten_grid(spec)
    scenarios = spec.get("scenarios")
    if scenarios and isinstance(scenarios, dict):
        listed = {_SCENARIO: list(scenarios)} | listed
    grid = {}
    errors = []
    for key, values in listed.items():
        if not isinstance(values, list) or not values:
            errors.append(f"grid.{key}: must be a list of the values to try (got {values!r:.40})")
        elif split_key(key)[0] in _SAME_IN_ALL_CASES:
            errors.append(f"grid.{key}: is the same for a whole sweep; set it outside the grid")
        elif len({json.dumps(value, default=repr) for value in values}) < len(values):
            errors.append(f"grid.{key}: lists a value twice; remove one")
        else:
            grid[key] = values
    cases = math.prod(len(values) for values in grid.values())
    if cases > MAX_CASES:
        errors.append(f"grid: has {cases:,} combinations, past the limit of {MAX_CASES:,}; split the sweep")
        return {}, errors
    return grid, errors


def with_grid_value(spec: Table, grid_key: str, value: Any) -> Table:
    """Return the spec at one value of a grid key. A scenario sets all the keys of its table."""
    if grid_key != _SCENARIO:
        return _with_value(spec, split_key(grid_key), value)
    scenarios = spec["scenarios"] if isinstance(spec.get("scenarios"), dict) else {}
    if not isinstance(value, str) or not isinstance(scenarios.get(value), dict):
        raise InputError(f"there is no table [scenarios.{value}]; {suggestion(str(value), scenarios)}")
    for key, setting in flatten(scenarios[value]):
        if key[0] in _SAME_IN_ALL_CASES:
            raise InputError(f"scenarios.{value}.{key[0]}: is the same for a whole sweep; set it outside")
        if len(key) == 1:  # it may be a dotted key in quotes
            key = split_key(key[0])
        spec = _with_value(spec, key, setting)
    return spec


def describe_differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Return "KEY was X and is now Y" for each key in which two specs differ. An empty table is the same as none."""
    old = dict(flatten(before))
    new = dict(flatten(now))

    def show(values: dict[Key, Any], key: Key) -> str:
        return f"{values[key]!r:.60}" if key in values else "not set"

    changed = [key for key in old | new if old.get(key, {}) != new.get(key, {})]
    return [f"{join_key(key)} was {show(old, key)} and is now {show(new, key)}" for key in changed]
