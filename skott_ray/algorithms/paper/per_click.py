from skott_ray.algorithms.paper.skt2 import Nadam as NadamInAnyUnit  # noqa: F401  # SHIM
