from skott_ray.simulator.markets.self_serve.ceiling import SelfServeCeiling as PlatformCeiling  # noqa: F401  # SHIM
