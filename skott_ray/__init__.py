"""Split an advertising budget and set bids."""

from skott_ray.version import __version__

__all__ = ["__version__"]
