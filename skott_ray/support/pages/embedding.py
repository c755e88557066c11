"""Data as a page's scripts read it. An array becomes its shape and its float32 numbers in base64."""

import base64
import json
from typing import Any

import numpy as np

BYTES_PER_NUMBER = 4 * 4 / 3  # a float32 in base64


def _packed(array: np.ndarray) -> dict[str, Any]:
    with np.errstate(over="ignore"):
        numbers = array.astype("<f4")
    return {"shape": array.shape, "float32": base64.b64encode(numbers.tobytes()).decode()}


def script_json(data: Any) -> str:
    """JSON that no name can break out of: without "<", nothing in it ends or opens a tag."""
    return json.dumps(data, default=_packed, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")
