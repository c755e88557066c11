"""report.html: a sweep's results as one page that works offline. The same results give the same bytes."""

from skott_ray.errors import InputError
from skott_ray.simulator.results.folder import PAGE, SPEC, Results
from skott_ray.simulator.results.page.document import render
from skott_ray.support.files import replacing


def write_page(results: Results) -> None:
    try:
        page = render(results)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        # Each file can be read and yet lack a column, or rows that another file promises.
        raise InputError(
            f"the results in {results.folder} are damaged ({type(error).__name__}: {error}); "
            f"restore them, or run the sweep again from {results.folder / SPEC}"
        ) from error
    with replacing(results.folder / PAGE) as file:
        file.write(page)
