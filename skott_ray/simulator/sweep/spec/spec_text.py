from skott_ray.simulator.sweep.spec.tables import read_spec as read_spec  # noqa: F401  # SHIM
from skott_ray.simulator.sweep.spec.tables import with_overrides as with_overrides  # noqa: F401  # SHIM
