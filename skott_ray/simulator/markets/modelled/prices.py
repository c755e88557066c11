# ruff: noqa: RUF100  # SHIM
from skott_ray.simulator.markets.prices import Histograms as Histograms  # noqa: F401  # SHIM
from skott_ray.simulator.markets.prices import PaperCurve as PaperCurve  # noqa: F401  # SHIM
