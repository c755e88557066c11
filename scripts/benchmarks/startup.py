"""A second run of the paper's sweep, page included, against importing what it depends on."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.tools import against, fastest

# Ray is left out, since an inline sweep does not import it.
DEPENDENCIES = (
    "import click, filelock, jinja2, numba, numpy, pandas, pyarrow.parquet, pydantic, rich.table, scipy.special"
)


def measure() -> Iterator[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments: str) -> None:
            subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, check=True)

        sweep, imports, usage = fastest(
            lambda: python("-m", "skott_ray", "sweep", "--engine", "inline"),
            lambda: python("-c", DEPENDENCIES),
            lambda: python("-m", "skott_ray", "--help"),
            rounds=5,
        )
    yield "skott-ray sweep --engine inline", f"{sweep:.2f} s"
    yield "Importing its dependencies", f"{imports:.2f} s"
    yield "The one over the other", against(sweep / imports, at_most=3)
    yield "skott-ray --help", f"{usage:.2f} s"
