"""Users' own metrics: the numbers that an algorithm's or a market's `metrics()` returns at a campaign's end.

They travel as arrays by name, with a value for each row. NaN stands for a value that was not given.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from skott_ray.algorithms.answers import InvalidAnswerError, check_shape, reporting_errors
from skott_ray.algorithms.packing import AlgorithmError
from skott_ray.support.state import Arrays


def collect_metrics(instances: Sequence[Any], rows: int, hour: int, *, is_vectorized: bool = False) -> Arrays:
    """Return the metrics of a class's instances: one for each row, or a vectorized one for all rows."""
    cls = type(instances[0])
    if not callable(getattr(cls, "metrics", None)):
        return {}
    metrics: Arrays = {}
    for row, instance in enumerate(instances):
        with reporting_errors(cls, "metrics", row, hour):
            answer = instance.metrics()
            if not isinstance(answer, Mapping):
                raise InvalidAnswerError(f"{answer!r:.60}; it must give a dict of numbers")
            for name, value in answer.items():
                if not isinstance(name, str) or not name.strip() or not name.isprintable():
                    raise InvalidAnswerError(f"the key {name!r:.60}; a column's name must be one line of text")
                values = metrics.setdefault(name, np.full(rows, np.nan))
                if is_vectorized:
                    values[:] = check_shape(value, f"values of {name!r}", (rows,), has_rows=True)
                elif value is not None:
                    values[row] = check_shape(value, f"values of {name!r}", ())
    return metrics


def join_metrics(sources: Iterable[Arrays]) -> Arrays:
    """Return the metrics of several classes together. Raises `AlgorithmError` if two have one of the same name."""
    joined: Arrays = {}
    for metrics in sources:
        if shared := sorted(joined.keys() & metrics.keys()):
            raise AlgorithmError(f"two of its classes both give the metric {shared[0]!r}; rename one")
        joined |= metrics
    return joined
