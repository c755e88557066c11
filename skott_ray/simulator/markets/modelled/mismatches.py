from skott_ray.simulator.markets.settings import check_market as market_faults  # noqa: F401  # SHIM
