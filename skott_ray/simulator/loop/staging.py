from skott_ray.simulator.loop.factory import build_ceiling as ceiling_of  # noqa: F401  # SHIM
from skott_ray.simulator.loop.factory import build_environment as environment_of  # noqa: F401  # SHIM
from skott_ray.simulator.loop.factory import build_simulation as simulation_of  # noqa: F401  # SHIM
