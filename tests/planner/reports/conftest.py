import pytest

from skott_ray.errors import InputError
from skott_ray.planner.reports import ReadOptions, load_report


@pytest.fixture
def read(write):
    return lambda content, **options: load_report(write(content), ReadOptions(**options))


@pytest.fixture
def refusal(read):
    """The message with which a report is refused."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal
