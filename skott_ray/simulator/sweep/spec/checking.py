from skott_ray.simulator.sweep.spec.validation import check_spec as check_spec  # noqa: F401  # SHIM
