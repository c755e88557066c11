from skott_ray.simulator.markets.self_serve.market import SelfServeMarket as SelfServe  # noqa: F401  # SHIM
