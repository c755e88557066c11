"""The frame of a page that works offline: its templates and style sheet, its embedded data and the plotting library."""

import base64
import json
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from skott_ray.errors import RunError, counted
from skott_ray.support.pages import formatting

BYTES_PER_NUMBER = 4 * 4 / 3  # what `script_json` takes for each number of an array: a float32 in base64

_HERE = Path(__file__).parent


def page_templates(folder: Path, **shared: Any) -> Environment:
    """Return a Jinja environment for the templates in `folder`, which escapes all that they show.

    A page extends "shell.html" and fills the blocks `title`, `body` and, if it has rules of its own, `style`.
    Every template sees `shared`, the module `formatting`, the function `counted` and the filter `short`.
    """
    templates = Environment(
        loader=FileSystemLoader([folder, _HERE / "templates"]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # each template is rendered once, and optimizing takes longer than that
    )
    style = (_HERE / "static" / "page.css").read_text("utf-8")
    templates.globals |= {"formatting": formatting, "counted": counted, "shared_style": style, **shared}
    templates.filters["short"] = formatting.shorten_name
    return templates


def script_json(data: Any) -> str:
    """Return data as JSON that is safe inside a script element.

    Every "<" is escaped, so no text in the data can end or open a tag. A NumPy array becomes an object with its `shape`
    and, under `float32`, its numbers in base64.
    """
    text = json.dumps(data, default=_encode_array, ensure_ascii=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")


def _encode_array(array: np.ndarray) -> dict[str, Any]:
    with np.errstate(over="ignore"):
        numbers = array.astype("<f4")
    return {"shape": array.shape, "float32": base64.b64encode(numbers.tobytes()).decode()}


def read_plotly_js() -> bytes:
    """Return Plotly's JavaScript bundle. It is found without importing plotly, which is slow."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise RunError("the page needs the plotly package; install it, then run: skott-ray report DIR")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_bytes()
