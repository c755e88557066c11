"""The platforms' facts and words, which are data."""

import re
import tomllib
from collections import defaultdict
from importlib.resources import files

import pytest

from skott_ray.planner.platforms.currencies import decimals_of
from skott_ray.planner.platforms.facts import PLATFORMS, platform_named
from skott_ray.planner.platforms.jargon import bidding_of, budget_type_of, status_of, word_key


def test_no_word_has_two_meanings():
    for table in tomllib.loads(
        files("skott_ray.planner.platforms").joinpath("jargon.toml").read_text("utf-8")
    ).values():
        meanings = defaultdict(set)
        for meaning, words in table.items():
            for word in re.split(r"[|\n]", words.strip()):
                meanings[word_key(word)].add(meaning)
        assert not {word: each for word, each in meanings.items() if len(each) > 1 or not word}


def test_every_name_leads_to_its_own_platform():
    for platform in PLATFORMS.values():
        assert {platform_named(name).key for name in (platform.title, *platform.aliases.split("|"))} == {platform.key}
    assert (platform_named("Our own DSP").key, platform_named("Our own DSP").day_multiple) == ("", None)


@pytest.mark.parametrize(
    ("meaning_of", "word", "meaning"),
    [
        (status_of, "Eligible", "active"),
        (status_of, "Not eligible", "blocked"),
        (status_of, "Limited by budget", "limited"),
        (status_of, "CAMPAIGN_PAUSED", "paused"),
        (status_of, "Sleepy", None),
        (status_of, " --", ""),
        (bidding_of, "Manual CPC (enhanced)", "cpc"),
        (bidding_of, "Cost cap", "auto"),
        (budget_type_of, "Using campaign budget", "parent"),
    ],
)
def test_words(meaning_of, word, meaning):
    assert meaning_of(word) == meaning


def test_currencies_have_the_decimals_that_can_be_typed_in():
    assert [decimals_of(code) for code in ("USD", "JPY", "KRW", "HUF", "KWD", None, "€")] == [2, 0, 0, 0, 2, 2, 2]
