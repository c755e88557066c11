"""The specs that come with the package. Help texts list them, so this module imports nothing slow."""

from pathlib import Path

from skott_ray.errors import InputError, suggestion

PRESETS = Path(__file__).parents[2] / "presets"
# The log of the `replay` preset, which scripts/example_log.py generates, and the name by which any spec can use it.
EXAMPLE_LOG = PRESETS / "example-log.csv.gz"
EXAMPLE_LOG_NAME = "example"


def preset_names() -> list[str]:
    """Return the presets' names, in alphabetical order."""
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def preset_path(name: str) -> Path:
    """Return a preset's file. Raises `InputError` if there is no such preset."""
    if name not in preset_names():
        raise InputError(f"there is no preset {name!r}; {suggestion(name, preset_names())}")
    return PRESETS / f"{name}.toml"
