"""A spec's grid and scenarios."""

import json
import math
from typing import Any

from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.sweep.spec.spec_text import Table, flat_grid, leaves, split_key, with_value

MAX_CASES = 10_000
_SCENARIO = "scenario"
_FOR_A_WHOLE_SWEEP = ("grid", "scenarios", "detail", "format_version", "backtest")


def grid_of(spec: Table) -> tuple[Table, list[str]]:
    """The sound keys of the grid with their values, and the faults of the others."""
    faults = []
    grid, scenarios = flat_grid(spec), spec.get("scenarios")
    if scenarios and isinstance(scenarios, dict):
        grid = {_SCENARIO: list(scenarios)} | grid
    for key, values in list(grid.items()):
        if not isinstance(values, list) or not values:
            faults.append(f"grid.{key}: must be a list of the values to try (got {values!r:.40})")
        elif split_key(key)[0] in _FOR_A_WHOLE_SWEEP:
            faults.append(f"grid.{key}: is the same for a whole sweep; set it outside the grid")
        elif len({json.dumps(value, default=repr) for value in values}) < len(values):
            faults.append(f"grid.{key}: lists a value twice; remove one")
        else:
            continue
        del grid[key]
    if (size := math.prod(map(len, grid.values()))) > MAX_CASES:
        return {}, [*faults, f"grid: has {size:,} combinations, past the limit of {MAX_CASES:,}; split the sweep"]
    return grid, faults


def varied(spec: Table, key: str, value: Any) -> Table:
    """The spec at one value of a grid key. A scenario sets several keys at once."""
    if key != _SCENARIO:
        return with_value(spec, split_key(key), value)
    scenarios = spec["scenarios"] if isinstance(spec.get("scenarios"), dict) else {}
    if not isinstance(value, str) or not isinstance(scenarios.get(value), dict):
        raise InputError(f"there is no table [scenarios.{value}]; {suggestion(str(value), scenarios)}")
    for inner_key, inner_value in leaves(scenarios[value]):
        if inner_key[0] in _FOR_A_WHOLE_SWEEP:
            raise InputError(f"scenarios.{value}.{inner_key[0]}: is the same for a whole sweep; set it outside")
        spec = with_value(
            spec, split_key(inner_key[0]) + inner_key[1:] if len(inner_key) == 1 else inner_key, inner_value
        )
    return spec
