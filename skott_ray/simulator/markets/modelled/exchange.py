from skott_ray.simulator.markets.modelled.market import ModelledMarket as Market  # noqa: F401  # SHIM
