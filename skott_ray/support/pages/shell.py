"""The frame of a page that works offline: templates/shell.html, its style sheet, and the plotting library."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from skott_ray.errors import RunError, counted
from skott_ray.support.pages import phrases

_HERE = Path(__file__).parent


def page_templates(folder: Path, **shared: Any) -> Environment:
    """The templates in `folder`, which escape what they show.

    A page extends "shell.html" and fills the blocks `title`, `body` and, if it has rules of its own, `style`.
    Every template sees `shared`, `say` (the phrases), `counted` and the filter `short`.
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
    templates.globals |= {"say": phrases, "counted": counted, "shared_style": style, **shared}
    templates.filters["short"] = phrases.short
    return templates


def plotly_js() -> bytes:
    """Found without importing plotly, which is slow."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise RunError("the page needs the plotly package; install it, then run: skott-ray report DIR")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_bytes()
