from skott_ray.support.pages.formatting import format_amount as amount  # noqa: F401  # SHIM
from skott_ray.support.pages.formatting import format_list as listed  # noqa: F401  # SHIM
from skott_ray.support.pages.formatting import shorten_name as short  # noqa: F401  # SHIM
