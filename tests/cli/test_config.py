"""A morning's run from a file of options."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from buyer import LAST_DAY, download

STORED = Path(__file__).parents[1] / "stored/version-3/account.toml"


@pytest.fixture
def config(cli):
    Path("shop").mkdir()
    download(Budget=100).rename(columns={"Cost": "Paid"}).to_csv("shop/report.csv", index=False)
    return Path(shutil.copy(STORED, "shop"))


def test_a_config_does_what_its_flags_would_and_a_flag_overrides_it(cli, config):
    cli("plan", "--config", config)
    flags = [
        "--kpi",
        "conversions",
        "--max-change",
        0.3,
        "--column",
        "spend=Paid",
        "--ignore",
        "2026-03-09..2026-03-10",
    ]
    dates = ["--start", "2026-03-01", "--end", "2026-03-31"]
    cli("plan", "shop/report.csv", "--budget", 12000, *dates, *flags, "--out", "flags.csv")
    assert Path("shop/plan.csv").read_text() == Path("flags.csv").read_text()
    assert "13,000.00" in cli("plan", "--config", config, "--budget", 13000)
    assert "12,000.00" in cli("forecast", "--config", config)
    assert "12,000.00" not in cli("forecast", "--config", config, "--target", 10)


def test_the_month_rolls_over(cli, config):
    cli("plan", "--config", config)
    later = download(Budget=100, days=30).rename(columns={"Cost": "Paid"})
    later.assign(Day=later["Day"] + (pd.Timestamp("2026-03-31") - LAST_DAY)).to_csv("shop/report.csv", index=False)
    output = " ".join(cli("plan", "--config", config).split())
    assert "2026-04-01 to 2026-04-30 Spent 0.00" in output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("max_chnage = 0.1", "did you mean 'max-change'"),
        ("min-budget = 'ten'", "min-budget: 'ten' is not a valid float"),
        ("min-budget = true", "not a valid float"),
        ("min-budget = [1, 2]", "takes one value"),
        ("max-change = 0.1", "given twice"),
        ("end = 2026-03-31", "leave out one of the two"),
        ("history = C:\\plans.json", "not valid TOML"),
    ],
)
def test_a_fault_in_the_file_is_named(cli, config, line, message):
    config.write_text(f"{line}\n{config.read_text()}")
    assert message in cli("plan", "--config", config, status=2)
