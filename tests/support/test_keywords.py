"""A misspelled keyword gets a suggestion, and the function is otherwise unchanged."""

import inspect

import pytest

from skott_ray.errors import InputError
from skott_ray.support.keywords import rejects_unknown_keywords


@rejects_unknown_keywords
def scale(amount, *, factor=2, offset=0):
    """Scale an amount."""
    return amount * factor + offset


def test_the_function_keeps_its_signature_and_docstring():
    assert scale(amount=3, offset=1) == 7
    assert str(inspect.signature(scale)) == "(amount, *, factor=2, offset=0)"
    assert scale.__doc__ == "Scale an amount."


@pytest.mark.parametrize(("name", "hint"), [("facter", "did you mean 'factor'"), ("zzz", "choose from factor, offset")])
def test_an_unknown_keyword_is_refused_with_a_hint(name, hint):
    with pytest.raises(InputError, match=f"scale has no option '{name}'; {hint}"):
        scale(3, **{name: None})
