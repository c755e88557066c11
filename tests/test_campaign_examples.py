"""The examples in the docstrings of `Campaign` and `Plan` run, and `Campaign`'s explains every field."""

import doctest
import re

from skott_ray import Campaign, campaign


def test_the_examples_run():
    outcome = doctest.testmod(campaign)
    assert outcome.attempted
    assert not outcome.failed


def test_every_field_is_among_the_attributes():
    attributes = Campaign.__doc__.split("Attributes:")[1].split("Raises:")[0]
    assert re.findall(r"^ +(\w+): ", attributes, re.M) == list(Campaign.model_fields)
