import json
import subprocess
import sys

import pytest
from click.testing import CliRunner
from planner.reports.writers import PLAIN, PLAIN_TOTALS, with_spend

from skott_ray.cli import main
from skott_ray.cli.inspect import inspect
from skott_ray.planner.reports.options import REQUIRED


def run(*arguments):
    return CliRunner().invoke(main, ["inspect", *map(str, arguments)], catch_exceptions=False)


def test_json_is_all_that_is_printed(write):
    summary = json.loads(run(write(PLAIN + "2026-05-25,Hats,0,0,n/a\nTotal,,1,1,1\n"), "--json").stdout)
    assert summary.items() >= (PLAIN_TOTALS | {"media_objects": 2, "periods": 3, "periods_without_rows": 3}).items()
    assert summary["left_out"][0]["lines"] == [6]
    assert [row["spend"] for row in summary["objects"]] == [7.25, 6.75]


def test_the_text_says_what_was_understood(write):
    output = " ".join(run(write("My title\n" + with_spend(5_512_345) + "\n" * 15)).stdout.split())
    for part in ("media_object Ad group", "Spend 5.512345", "1 above the header My title", "lines 14-18", "micros"):
        assert part in output


def test_names_are_neither_markup_nor_control_codes(write):
    output = run(write(PLAIN.replace("Hats", "[/bold]:smile:").replace("Caps", "a\x1b]0;title\x07"))).stdout
    assert "[/bold]:smile:" in output
    assert "a\\x1b]0;title\\x07" in output


def test_options_reach_the_reader(write):
    path = write("Date;Ad group;Impressions;Clicks;Paid\n03/04/2026;a;900;1;1.250\n")
    options = ["--column", "spend=Paid", "--date-order", "dmy", "--decimal", "comma", "--money-unit", "cents"]
    summary = json.loads(run(path, "--json", "--separator", "semicolon", "--currency", "eur", *options).stdout)
    assert (summary["spend"], summary["first_period"], summary["currency"]) == (12.5, "2026-04-03", "EUR")


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--column", "spend", "ROLE=HEADER"),
        ("--column", "spent=Spend", "did you mean 'spend'"),
        ("--column", "spend=", "needs a header"),
        ("--date-order", "ydm", "choose from"),
        ("--encoding", "klingon", "not an encoding"),
        ("--separator", "ab", "one character"),
        ("--period", "hour", "no hours"),
        ("--rate", "EUR", "CODE=RATE"),
        ("--sheet", "May", "no sheets"),
    ],
)
def test_bad_options_exit_with_2(write, option, value, message):
    result = run(write(PLAIN), "--json", option, value)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_help_lists_the_needed_roles():
    text = next(option.help for option in inspect.params if option.name == "column")
    assert all(role in text for role in REQUIRED)


def test_help_needs_no_heavy_import():
    code = "import sys, skott_ray.cli.inspect; print({'pandas', 'numpy', 'pyarrow'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


def test_several_reports_and_what_the_account_is(write):
    google = write("Day,Campaign,Clicks,Impr.,Cost,Currency code\n2026-05-20,Hats,3,900,2,USD\n", "google.csv")
    meta = write("Day,Campaign name,Link clicks,Amount spent (EUR)\n2026-05-20,Hats,3,4\n", "meta.csv")
    summary = json.loads(run(google, meta, "--rate", "EUR=1.5", "--json").stdout)
    assert (summary["spend"], summary["account"]["Platform"]) == (8, "Google Ads, Meta [--platform]")
    assert [row.get("impressions") for row in summary["objects"]] == [900, 0]
    assert "Meta / Hats" in run(google, meta, "--rate", "EUR=1.5").stdout
