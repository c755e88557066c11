"""How a number is spelled. Its shape is its text with every digit made a 9, and a column has few shapes."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from skott_ray.support.tables.words import BLANKS, MISSING, currency_of

OTHER_MARK = {".": ",", ",": "."}
SPACERS = " '’"

_NINES = np.frombuffer(bytes.maketrans(b"0123456789", b"9999999999"), dtype=np.uint8)
_PARTS = re.compile(
    r"(?P<before>[^9]*?)(?P<digits>(?:(?<![^\W\d])[.,])?9(?:[9.,'’ ]*9)?(?:[eE][-+]?9+)?)(?P<after>[^9]*)"
)
_WRAPPER = re.compile(r"""^[\s'\u200b\u200e\u200f\ufeff]*(?:=")?|"?[\s\u200b\u200e\u200f]*$""")


@dataclass(frozen=True)
class Shape:
    kind: Literal["number", "blank", "missing", "bad"]
    digits: slice | None = None
    """Where the number itself is, within signs and units."""
    decimal_marks: str = ""
    """The decimal marks under which the digits make sense."""
    mark: str = ""
    """The point or comma that the digits hold, if any."""
    negative: bool = False
    percent: bool = False
    currency: str | None = None


def shapes_of(values: pa.Array) -> pa.Array:
    """Replace the digits in an array of strings. Working on its bytes is many times faster than a pattern."""
    validity, offsets, text = values.buffers()
    nines = pa.py_buffer(_NINES[np.frombuffer(text or b"", dtype=np.uint8)])
    return pa.Array.from_buffers(values.type, len(values), [validity, offsets, nines], offset=values.offset)


def read_shape(shape: str) -> Shape:
    bare = _WRAPPER.sub("", shape).casefold()
    if bare in BLANKS:
        return Shape("blank")
    if bare.replace("9", "0") in MISSING:
        return Shape("missing")
    parts = _PARTS.fullmatch(shape) if len(shape) < 400 else None
    if not parts:
        # An accounting format writes zero as "$ -".
        return Shape("blank" if "-" in bare and currency_of(bare.replace("-", "")) else "bad")

    digits = parts["digits"]
    marks = "".join(mark for mark in ".," if _fits(digits, mark))
    around = _WRAPPER.sub("", f"{parts['before']} {parts['after']}")
    unit, minuses = re.subn(r"[-−–]", "", around.replace(",-", "").replace(".-", ""))
    if bracketed := unit.count("(") == unit.count(")") == 1:
        unit = unit.replace("(", "").replace(")", "")
    unit = unit.strip(" +")
    currency = currency_of(unit) or currency_of(unit.strip("$€£¥ "))
    if not marks or minuses + bracketed > 1 or not (currency or unit in ("", "%", ".")):
        return Shape("bad")
    mark = next((mark for mark in ".," if mark in digits), "")
    negative = bool(minuses or bracketed or ".-" in parts["before"])
    return Shape("number", slice(*parts.span("digits")), marks, mark, negative, unit == "%", currency)


def _fits(digits: str, decimal: str) -> bool:
    """Whether the digits are well grouped, in thousands or in the Indian way, when `decimal` is the decimal mark."""
    group = f"([{OTHER_MARK[decimal]}{SPACERS}])"
    fraction = f"(?:[{decimal}]9+)?"
    plain = f"9*{fraction}(?:[eE][-+]?9+)?"
    grouped = f"9{{1,3}}{group}(?:(?:999\\1)*|(?:99\\1)*)999{fraction}"
    return re.fullmatch(f"{plain}|{grouped}", digits) is not None
