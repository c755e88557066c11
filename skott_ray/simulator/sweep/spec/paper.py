"""The two tables of Micchi, Soheily-Khah and Turner, and whether a sweep is their experiment."""

from typing import Any, NamedTuple

from skott_ray.simulator.sweep.spec.schema import with_defaults
from skott_ray.simulator.sweep.spec.spec_text import preset_path, read_spec


class Published(NamedTuple):
    spent_pct: float
    clicks_pct: float  # against the table's first row
    cpc: float
    kld: float


TABLES = {
    "Table 1, budget partitioning": {
        "vnl": Published(91.2, 100.0, 0.990, 0.000),
        "mab": Published(91.0, 102.6, 0.979, 0.005),
        "lop": Published(84.5, 137.7, 0.664, 0.503),
        "skt1": Published(96.2, 132.5, 0.785, 0.095),
    },
    "Table 2, base bids and pacing": {
        "skt1": Published(96.2, 100.0, 0.785, 0.095),
        "skt1+pst": Published(90.2, 136.9, 0.538, 0.071),
        "skt1+skt2": Published(84.8, 231.0, 0.300, 0.086),
        "skott": Published(99.8, 251.6, 0.324, 0.085),
    },
}


def is_paper_experiment(spec: dict[str, Any]) -> bool:
    """Whether a resolved spec has the campaign and the market of the `paper` preset, and no grid."""
    paper = with_defaults(read_spec(preset_path("paper"))[0])
    same = all(
        spec[table].get(key, value) == value for table in ("campaign", "market") for key, value in paper[table].items()
    )
    more = any(spec[table].keys() - paper[table].keys() for table in ("campaign", "market"))
    return same and not more and not spec["grid"]
