"""Random numbers for a vectorized class: each row draws from its own generator, as its plain twin would."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

# The methods of NumPy's generator that are offered, each with the number of its parameters that come before `size`.
_PARAMETERS = {
    "beta": 2,
    "binomial": 2,
    "exponential": 1,
    "gamma": 2,
    "integers": 2,
    "lognormal": 2,
    "normal": 2,
    "poisson": 1,
    "random": 0,
    "standard_normal": 0,
    "uniform": 2,
}


class RowGenerators:
    """Draws like a NumPy generator, but only arrays with a leading axis of rows. No row's draws depend on another."""

    def __init__(self, generators: Sequence[np.random.Generator]) -> None:
        self._generators = generators

    def __getattr__(self, method: str) -> Callable[..., np.ndarray]:
        if method not in _PARAMETERS:
            raise AttributeError(f"a vectorized step's rng has no {method}; use one of {', '.join(_PARAMETERS)}")
        return partial(self._draw, method)

    def _draw(self, method: str, *arguments: Any, size: Any = None, **keywords: Any) -> np.ndarray:
        if len(arguments) > _PARAMETERS[method]:
            size = arguments[-1]
            arguments = arguments[:-1]
        if size is None:
            shape = np.broadcast_shapes(*map(np.shape, [*arguments, *keywords.values()]))
        else:
            shape = tuple(np.atleast_1d(size))
        rows = len(self._generators)
        if shape[:1] != (rows,):
            raise ValueError(f"rng.{method} must draw an array whose first axis has the {rows} rows (got {shape})")

        def of_row(value: Any, row: int) -> Any:
            return np.broadcast_to(value, shape)[row] if np.ndim(value) else value

        draws = []
        for row, generator in enumerate(self._generators):
            own_arguments = [of_row(value, row) for value in arguments]
            own_keywords = {name: of_row(value, row) for name, value in keywords.items()}
            draws.append(getattr(generator, method)(*own_arguments, **own_keywords, size=shape[1:] or None))
        return np.array(draws)
