from skott_ray.planner.platforms.facts import currency_decimals as decimals_of  # noqa: F401  # SHIM
