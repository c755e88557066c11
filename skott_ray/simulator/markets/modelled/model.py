# ruff: noqa: RUF100  # SHIM
from skott_ray.simulator.markets.model import MarketModel as MarketModel  # noqa: F401  # SHIM
from skott_ray.simulator.markets.settings import MarketData as MarketData  # noqa: F401  # SHIM
from skott_ray.simulator.markets.settings import has_conversions as has_conversions  # noqa: F401  # SHIM
