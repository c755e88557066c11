"""Validated tables of settings, built on pydantic.

A `Section` reports all of its errors at once, each under the key that the user wrote, and not in pydantic's words.
"""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, TypeAdapter, ValidationError

from skott_ray.errors import InputError, suggestion

# Amounts up to here, and their products, stay far inside what a float holds exactly enough.
LARGEST_NUMBER = 1e15
# How deep tables and lists may nest. The deepest real spec has about ten levels, and Python's stack ends near 300.
MAX_DEPTH = 32
TOO_DEEP = f"has tables or lists nested more than {MAX_DEPTH} deep, which is the limit; no setting needs that"

_MAX_VALUE_LENGTH = 60  # of a wrong value, as an error message quotes it


def _require_number(value: Any) -> Any:
    """Refuse what pydantic would otherwise accept as a number: text, booleans, NaN and infinity."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("must be a number")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError("is too large")
    if not math.isfinite(value):
        raise ValueError("must be a finite number")
    return value


def _integer_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Number = Annotated[float, BeforeValidator(_require_number)]
Positive = Annotated[Number, Field(gt=0, le=LARGEST_NUMBER)]
NonNegative = Annotated[Number, Field(ge=0, le=LARGEST_NUMBER)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_require_number), Field(ge=0)]
Name = Annotated[str, BeforeValidator(_integer_as_text), Field(min_length=1)]
Flag = StrictBool


class Entry(BaseModel):
    """An immutable table that is nested in a `Section`, which reports its errors. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Unpickle, with defaults for the keys that have been added since the pickle was written."""
        defaults = {key: field.default for key, field in type(self).model_fields.items() if not field.is_required()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})


class Section(Entry):
    """An immutable table of settings.

    Building one with bad values raises an `InputError` whose messages each start with a key. A subclass declares its
    keys as pydantic fields, and overrides `_checks` for rules that involve several keys.
    """

    def __init__(self, **values: Any) -> None:
        values = plain(values)
        errors = []
        validated = self
        try:
            super().__init__(**values)
        except ValidationError as error:
            errors = [_describe_error(type(self), details) for details in error.errors()]
            validated = self._without_invalid_values(values)
        for check in validated._checks():
            with suppress(AttributeError):  # the check needs a value that is already reported as invalid
                errors.extend(check())
        if errors:
            raise InputError(*dict.fromkeys(errors))

    def _checks(self) -> list[Callable[[], Iterator[str]]]:
        """Return the checks that involve several keys. Each yields an error message for each problem."""
        return []

    def _check_order(self, *pairs: tuple[str, str]) -> Iterator[str]:
        """Yield an error for each pair of keys whose first value is above its second. Unset keys are skipped."""
        for low_key, high_key in pairs:
            low = getattr(self, low_key, None)
            high = getattr(self, high_key, None)
            if low is not None and high is not None and low > high:
                yield f"{low_key}: {low:g} is above {high_key}, {high:g}; lower the one or raise the other"

    @classmethod
    def _without_invalid_values(cls, values: Mapping[str, Any]) -> Any:
        """Return an instance that lacks the invalid values, so that the others can be checked against each other."""
        section = cls.model_construct()
        for key in values.keys() & cls.model_fields.keys():
            try:
                annotation = cls.model_fields[key].rebuild_annotation()
                section.__dict__[key] = TypeAdapter(annotation).validate_python(values[key])
            except ValidationError:
                section.__dict__.pop(key, None)
        return section


def plain(value: Any, max_depth: int = MAX_DEPTH) -> Any:
    """Return a value as plain Python: NumPy's and pandas' values become numbers and lists, at every depth.

    Mappings become dicts, and tuples and ranges become lists.

    Raises:
        InputError: If tables and lists nest deeper than `max_depth`, as one that contains itself does.
    """
    if isinstance(value, str | int | float) and not isinstance(value, np.generic):
        return value
    if isinstance(value, Mapping | list | tuple | range) and max_depth == 0:
        raise InputError(f"a setting {TOO_DEEP}")
    if isinstance(value, Mapping):
        return {_plain_key(key): plain(item, max_depth - 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, max_depth - 1) for item in value]
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return value


def _plain_key(key: Any) -> Any:
    return plain(key) if isinstance(key, np.generic) else key


def _describe_error(section: type[BaseModel], details: Any) -> str:
    """Reword one of pydantic's errors as "key: problem (got value)". Entries of a list count from 1."""
    location = details["loc"]
    kind = details["type"]
    steps = [f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in location]
    key = "".join(steps).lstrip(".")

    if kind == "extra_forbidden":
        table = section
        if len(location) > 1:
            table = _find_nested_model(section.model_fields[location[0]].annotation) or section
        return f"{key}: unknown key; {suggestion(str(location[-1]), table.model_fields)}"
    if kind == "missing":
        return f"{key}: is required"

    if kind in ("dict_type", "model_type"):
        problem = "must be a table"
    elif kind == "tuple_type":
        problem = "must be a list"
    elif kind == "less_than_equal":
        problem = f"must be at most {details['ctx']['le']:,.0f}"
    else:
        problem = details["msg"].removeprefix("Value error, ").replace("Input should", "must")
    value = repr(details["input"])
    if len(value) > _MAX_VALUE_LENGTH:
        value = value[: _MAX_VALUE_LENGTH - 3] + "..."
    return f"{key}: {problem} (got {value})"


def _find_nested_model(annotation: Any) -> type[BaseModel] | None:
    """Return the first model inside a type such as `dict[str, Entry]`, or None if there is none."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    for argument in get_args(annotation):
        model = _find_nested_model(argument)
        if model is not None:
            return model
    return None
