"""The specs that come with the package. Help texts list them, so this imports nothing slow."""

from pathlib import Path

PRESETS = Path(__file__).parents[2] / "presets"


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))
