"""The platforms' facts and words, which are data."""

import re
import tomllib
from collections import defaultdict
from importlib.resources import files

import pytest

from skott_ray.planner.platforms.facts import PLATFORMS, currency_decimals, find_platform
from skott_ray.planner.platforms.jargon import parse_bidding, parse_budget_type, parse_status, word_key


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
        assert {find_platform(name).key for name in (platform.title, *platform.aliases.split("|"))} == {platform.key}
    assert (find_platform("Our own DSP").key, find_platform("Our own DSP").day_multiple) == ("", None)


@pytest.mark.parametrize(
    ("parse", "word", "meaning"),
    [
        (parse_status, "Eligible", "active"),
        (parse_status, "Not eligible", "blocked"),
        (parse_status, "Limited by budget", "limited"),
        (parse_status, "CAMPAIGN_PAUSED", "paused"),
        (parse_status, "Sleepy", None),
        (parse_status, " --", ""),
        (parse_bidding, "Manual CPC (enhanced)", "cpc"),
        (parse_bidding, "Cost cap", "auto"),
        (parse_budget_type, "Using campaign budget", "parent"),
    ],
)
def test_words(parse, word, meaning):
    assert parse(word) == meaning


def test_currencies_have_the_decimals_that_can_be_typed_in():
    assert [currency_decimals(code) for code in ("USD", "JPY", "KRW", "HUF", "KWD", None, "€")] == [2, 0, 0, 0, 2, 2, 2]
