"""report.html: a sweep's results as one page that works offline. The same results give the same bytes.

`rankings` decides who won, `verdicts` puts that into words, `plots` and `timelines` prepare the plotted numbers, and
`document` puts it all together. The scripts in static/ draw the plots in the browser.
"""

from skott_ray.errors import InputError
from skott_ray.simulator.results.folder import PAGE, SPEC, Results
from skott_ray.simulator.results.page.document import render_page
from skott_ray.support.files import atomic_write
from skott_ray.support.storage.store import STORAGE_ADVICE, StorageError, Store


def write_page(results: Results) -> None:
    """Write report.html into the result folder. If the tables are damaged, raise `InputError` and keep the old page."""
    try:
        page = render_page(results)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        # Each file can be read and yet lack a column, or rows that another file promises.
        raise InputError(
            f"the results in {results.folder} are damaged ({type(error).__name__}: {error}); "
            f"restore them, or run the sweep again from {results.folder / SPEC}"
        ) from error
    with atomic_write(results.folder / PAGE) as file:
        file.write(page)
    if results.address:
        try:
            Store(results.address).upload(PAGE, results.folder / PAGE)
        except StorageError as error:
            raise InputError(f"cannot write {results.address}/{PAGE}: {error}. {STORAGE_ADVICE}") from None
