# ruff: noqa: RUF100  # SHIM
from skott_ray.simulator.markets.settings import FILE_KEYS as FILE_KEYS  # noqa: F401  # SHIM
from skott_ray.simulator.markets.settings import MAX_INVENTORY as MAX_INVENTORY  # noqa: F401  # SHIM
from skott_ray.simulator.markets.settings import Change as Change  # noqa: F401  # SHIM
from skott_ray.simulator.markets.settings import KnownObject as KnownObject  # noqa: F401  # SHIM
from skott_ray.simulator.markets.settings import MarketSettings as MarketSettings  # noqa: F401  # SHIM
