"""A spec as plain tables: from a file or a preset, with single keys set, and compared with another."""

import codecs
import copy
import itertools
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.sweep.spec.preset_files import PRESETS, preset_names
from skott_ray.support.settings import MOST_DEPTH, TOO_DEEP, plain

_MOST_SPEC_BYTES = 200 << 20
_MOST_KEY_LENGTH = 10_000
# Text and comments, in which dots mean nothing. An unclosed one runs to its end, so that no place is looked at twice.
_QUOTED = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|' r"'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#.*?$",
    re.DOTALL | re.MULTILINE,
)
_LONG_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{MOST_DEPTH}}}")

Table = dict[str, Any]
Key = tuple[str, ...]


def preset_path(name: str) -> Path:
    if name not in preset_names():
        raise InputError(f"there is no preset {name!r}; {suggestion(name, preset_names())}")
    return PRESETS / f"{name}.toml"


def read_spec(source: str | Path) -> tuple[Table, Path]:
    """A spec's tables, and the folder that its file names are relative to."""
    path = Path(source)
    if not os.path.isfile(path):  # noqa: PTH113 (Path's version raises on a long name)
        if str(source) in preset_names():
            return tomllib.loads(preset_path(str(source)).read_text("utf-8")), Path.cwd()
        nearby = [str(path.with_name(other.name)) for other in path.parent.glob("*.toml")] if path.name else []
        raise InputError(
            f"there is no spec file or preset {str(source)!r}; {suggestion(str(source), preset_names() + nearby)}"
        )
    try:
        if path.stat().st_size > _MOST_SPEC_BYTES:
            raise InputError(f"{path} is over {_MOST_SPEC_BYTES >> 20} MB; put long lists of media objects in a table")
        content = path.read_bytes()
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        return _parse(re.sub("\r\n?", "\n", text), str(path)), path.parent
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text; save the spec as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. `skott-ray init` prints a spec to start from") from None


def _parse(text: str, source: str) -> Table:
    """tomllib recurses into lists and tables, and its time and memory go with the square of a dotted key's parts."""
    if _LONG_KEY.search(_QUOTED.sub("", text)):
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
    """A TOML value. A shell strips quotes, so any other word counts as text."""
    try:
        return _parse(f"value = {text}", "a value of --set")["value"]
    except tomllib.TOMLDecodeError:
        return text


def split_key(dotted: str) -> Key:
    """`campaign.objects."a.b".frozen` has four parts."""
    if not isinstance(dotted, str) or len(dotted) > _MOST_KEY_LENGTH:
        raise InputError(f"{dotted!r:.40} is not a key, which is text of at most {_MOST_KEY_LENGTH:,} characters")
    parts = re.findall(r"""\s*+(?:"([^"]*)"\s*+|'([^']*)'\s*+|([^.]*+))(?:\.|$)""", dotted.strip())[:-1]
    key = tuple(double + single + bare.rstrip() for double, single, bare in parts)
    if not key or not all(key):
        raise InputError(f"{dotted!r} is not a key; write one such as campaign.budget")
    if len(key) > MOST_DEPTH:
        raise InputError(f"the key {dotted!r:.40} {TOO_DEEP}")
    return key


def join_key(key: Key) -> str:
    return ".".join(f'"{part}"' if "." in part else part for part in key)


def with_value(table: Any, key: Key, value: Any) -> Any:
    """A copy with that key set. A number picks an entry of a list, counting from 1."""
    head, rest = key[0], key[1:]
    place: Any = head
    if isinstance(table, list) and head.isdecimal() and len(head) < 10 and 1 <= int(head) <= len(table):
        place = int(head) - 1
    elif not isinstance(table, dict):
        raise InputError(f"cannot set {join_key(key)} inside {table!r:.40}, which is not a table")
    changed = copy.copy(table)
    inner = table.get(place, {}) if isinstance(table, dict) else table[place]
    changed[place] = with_value(inner, rest, value) if rest else value
    return changed


def leaves(table: Mapping[str, Any], above: Key = ()) -> Iterator[tuple[Key, Any]]:
    for name, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from leaves(value, (*above, name))
        else:
            yield (*above, name), value


def flat_grid(spec: Table) -> Table:
    """`campaign.budget = [...]` under `[grid]` means the same with or without quotes."""
    grid = spec.get("grid", {})
    if not isinstance(grid, dict):
        raise InputError("grid: must be a table of keys and their lists of values")
    pairs = [(key[0] if len(key) == 1 else join_key(key), values) for key, values in leaves(grid)]
    for (one, _), (other, _) in itertools.combinations(pairs[:100], 2):
        if _overlap(split_key(one), split_key(other)):
            raise InputError(f"grid: {one} and {other} set the same thing; keep one")
    return dict(pairs)


def _overlap(one: Key, other: Key) -> bool:
    return all(part == other_part for part, other_part in zip(one, other, strict=False))


def _without(table: Any, key: Key) -> Any:
    """A scenario's table, less what it says of that key."""
    if not isinstance(table, dict):
        return table
    kept = {name: value for name, value in table.items() if name not in (key[0], join_key(key))}
    return kept | (
        {key[0]: inner} if key[1:] and key[0] in table and (inner := _without(table[key[0]], key[1:])) else {}
    )


def _as_in_toml(value: Any) -> Any:
    """A dict may hold what a stored spec cannot. It may name a media object by its number, though."""
    if isinstance(value, list):
        if any(item is None for item in value):
            raise InputError("a list in a spec cannot hold None; to run with and without a setting, use scenarios")
        return [_as_in_toml(item) if isinstance(item, dict | list) else item for item in value]
    if not isinstance(value, dict):
        return value
    if odd := [key for key in value if type(key) is not int and not isinstance(key, str)]:
        raise InputError(f"{odd[0]!r:.40} cannot be a key of a spec; write it as text")
    return {str(key): _as_in_toml(item) for key, item in value.items()}


def with_overrides(spec: Table, overrides: Mapping[str, Any]) -> Table:
    """Setting a key takes it off the grid and out of the scenarios."""
    spec, overrides = _as_in_toml(plain(spec)), _as_in_toml(plain(overrides))
    for dotted, value in overrides.items():
        key, grid = split_key(dotted), flat_grid(spec)
        if key[0] == "grid" and len(key) > 1:
            spec = spec | {"grid": grid | {key[1] if len(key) == 2 else join_key(key[1:]): value}}
        else:
            kept = {name: values for name, values in grid.items() if split_key(name)[: len(key)] != key}
            if around := [name for name in kept if _overlap(split_key(name), key)]:
                raise InputError(f"{dotted}: the grid sets all of {around[0]}; change it there")
            if key[0] != "scenarios" and isinstance(scenarios := spec.get("scenarios"), dict):
                spec = spec | {"scenarios": {name: _without(table, key) for name, table in scenarios.items()}}
            spec = with_value(spec | {"grid": kept}, key, value)
    return spec


def differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    old, new = dict(leaves(before)), dict(leaves(now))

    def show(values: dict[Key, Any], key: Key) -> str:
        return f"{values[key]!r:.60}" if key in values else "not set"

    changed = [key for key in old | new if old.get(key, {}) != new.get(key, {})]
    return [f"{join_key(key)} was {show(old, key)} and is now {show(new, key)}" for key in changed]
