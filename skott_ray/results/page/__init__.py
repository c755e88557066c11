"""report.html: a sweep's results as one page that works offline."""

from skott_ray.files import write_text
from skott_ray.results.folder import PAGE, Results


def write_page(results: Results) -> None:
    table = results.summary.head(1000).to_html(index=False)
    write_text(results.folder / PAGE, f'<!doctype html><meta charset="utf-8"><title>skott-ray</title>{table}')
