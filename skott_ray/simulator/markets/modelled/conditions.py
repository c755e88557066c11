from skott_ray.simulator.markets.conditions import GroundTruth as Truth  # noqa: F401  # SHIM
