"""A preset as a commented spec, in which the keys that it leaves out appear with their defaults."""

import re
import textwrap
from typing import Any

import tomlkit
from pydantic import BaseModel

from skott_ray.simulator.sweep.spec.schema import SECTIONS, SPEC_VERSION, TopLevel
from skott_ray.simulator.sweep.spec.spec_text import preset_path, read_spec
from skott_ray.support.settings import plain

_EXAMPLES = {
    "min_bid": "0.05",
    "max_bid": "37",
    "cpc_goal": "0.42",
    "max_cost_per_result": "0.5",
    "max_budget": "10",
    "max_change": "0.2",
    "campaign.objects": '{ "1" = { frozen = true }, "2" = { max_bid = 5 } }',
    "dsps": '{ north = { fee = 0.1 }, south = { auction = "first-price" } }',
    "conversion_rate": "[0.01, 0.1]",
    "market.objects": '"objects.csv"',
    "known": '{ "1" = { ctr = 0.001 } }',
    "prices": '"prices.csv"',
    "traffic": '"traffic.csv"',
    "changes": "[{ hour = 360, share = 0.3, ctr = 2 }]",
}
_GRID = """\
# The sweep runs every combination of the values under [grid]. Any key can go there.
# [grid]
# "campaign.budget" = [7200, 14400]
"""


def _toml(value: Any) -> str:
    """On one line, as it would be inside a list."""
    holder = tomlkit.array()
    holder.append(value)
    return holder.as_string()[1:-1]


def _section(name: str, section: type[BaseModel], given: dict[str, Any]) -> str:
    lines = [f"[{name}]"] if name else []
    for key, field in section.model_fields.items():
        lines += textwrap.wrap(field.description or "", 110, initial_indent="# ", subsequent_indent="# ")
        if key in given:
            lines.append(f"{key} = {_toml(given[key])}")
        else:
            lines.append(
                f"#{key} = {_EXAMPLES.get(f'{name}.{key}') or _EXAMPLES.get(key) or _toml(plain(field.default))}"
            )
    return "\n".join(lines) + "\n"


def commented_spec(preset: str) -> str:
    path = preset_path(preset)
    text, (spec, _) = path.read_text("utf-8"), read_spec(path)
    paragraphs = text.split("\n\n")
    return "\n".join(
        [
            "".join(re.findall("^#.*\n", paragraphs[0], re.MULTILINE))
            + "# A line such as `#key = value` shows a default, or an example where there is none.\n",
            _section("", TopLevel, {"format_version": SPEC_VERSION} | spec),
            *(_section(name, section, spec.get(name, {})) for name, section in SECTIONS.items()),
            *(
                f"{part.strip()}\n"
                for part in paragraphs
                if re.search(r"^\[(variants|scenarios)\.", part, re.MULTILINE)
            ),
            _GRID,
        ]
    )
