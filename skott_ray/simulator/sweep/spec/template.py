"""The commented spec that `skott-ray init` prints."""

import re
import textwrap
from typing import Any

import tomlkit

from skott_ray.simulator.sweep.spec.presets import preset_path
from skott_ray.simulator.sweep.spec.schema import SECTIONS, SPEC_VERSION, TopLevel
from skott_ray.simulator.sweep.spec.tables import Table, read_spec
from skott_ray.support.settings import Section, plain

_COMMENT_WIDTH = 110
_LEGEND = "# A line such as `#key = value` shows a default, or an example where there is none.\n"
# Values to show for keys that have no default, or an empty one. A key that two tables have is given with its table.
_EXAMPLES = {
    "media_objects": "10",
    "min_bid": "0.05",
    "max_bid": "37",
    "cpc_goal": "0.42",
    "max_cost_per_result": "0.5",
    "max_budget": "10",
    "max_change": "0.2",
    "min_change": "0.1",
    "campaign.objects": '{ "1" = { frozen = true }, "2" = { max_bid = 5 } }',
    "dsps": '{ north = { fee = 0.1 }, south = { auction = "first-price" } }',
    "conversion_rate": "[0.01, 0.1]",
    "market.objects": '"objects.csv"',
    "known": '{ "1" = { ctr = 0.001 } }',
    "prices": '"prices.csv"',
    "traffic": '"traffic.csv"',
    "log": '"auctions.csv"',
    "auctions_per_hour": "3000",
    "model": '"my_market:MyMarket"',
    "changes": "[{ hour = 360, share = 0.3, ctr = 2 }]",
}
_GRID_EXAMPLE = """\
# The sweep runs every combination of the values under [grid]. Any key can go there.
# [grid]
# "campaign.budget" = [7200, 14400]
"""


def render_commented_spec(preset: str) -> str:
    """Return a preset as TOML in which every key is explained. The keys that it leaves out are commented out."""
    path = preset_path(preset)
    spec, _ = read_spec(path)
    paragraphs = path.read_text("utf-8").split("\n\n")
    introduction = "".join(re.findall("^#.*\n", paragraphs[0], re.MULTILINE))

    blocks = [introduction + _LEGEND, _render_section("", TopLevel, {"format_version": SPEC_VERSION} | spec)]
    for name, section in SECTIONS.items():
        blocks.append(_render_section(name, section, spec.get(name, {})))
    for paragraph in paragraphs:  # these tables are copied as they are, with their comments
        if re.search(r"^\[(competitors|variants|scenarios)\.", paragraph, re.MULTILINE):
            blocks.append(f"{paragraph.strip()}\n")
    blocks.append(_GRID_EXAMPLE)
    return "\n".join(blocks)


def _render_section(name: str, section: type[Section], values: Table) -> str:
    """Return one table, with a comment above each key. The top level has no name."""
    lines = [f"[{name}]"] if name else []
    for key, field in section.model_fields.items():
        lines += textwrap.wrap(field.description or "", _COMMENT_WIDTH, initial_indent="# ", subsequent_indent="# ")
        if key in values:
            lines.append(f"{key} = {_format_toml(values[key])}")
        else:
            example = _EXAMPLES.get(f"{name}.{key}") or _EXAMPLES.get(key) or _format_toml(plain(field.default))
            lines.append(f"#{key} = {example}")
    return "\n".join(lines) + "\n"


def _format_toml(value: Any) -> str:
    """Return a value as TOML on one line, which is how it is written inside a list."""
    array = tomlkit.array()
    array.append(value)
    return array.as_string().removeprefix("[").removesuffix("]")
