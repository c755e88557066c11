"""The two tables that Micchi, Soheily-Khah and Turner published, and whether a sweep is their experiment."""

from typing import NamedTuple

from skott_ray.simulator.sweep.spec.presets import preset_path
from skott_ray.simulator.sweep.spec.schema import with_defaults
from skott_ray.simulator.sweep.spec.tables import Table, read_spec


class Published(NamedTuple):
    """One algorithm's row in one of the paper's tables.

    Attributes:
        spent_pct: The percentage of the budget that it spent.
        clicks_pct: Its clicks, as a percentage of those in the table's first row.
        cpc: Its cost per click.
        kld: The KL divergence of its budget split from an even one.
    """

    spent_pct: float
    clicks_pct: float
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


def is_paper_experiment(spec: Table) -> bool:
    """Return whether a resolved spec has the campaign and the market of the `paper` preset, and no grid."""
    preset, _ = read_spec(preset_path("paper"))
    paper = with_defaults(preset)
    for name in ("campaign", "market"):
        # A key that the spec lacks is no difference, since it may have been added after the spec was stored.
        if any(key not in paper[name] or value != paper[name][key] for key, value in spec[name].items()):
            return False
    return not spec["grid"] and not spec.get("competitors")
