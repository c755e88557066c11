"""Reports whose rows are not what they seem, each with the spend or the plan that is right."""

import pandas as pd
import pytest

import skott_ray as sr

MONTH = {"budget": 2800, "start": "2026-03-16", "end": "2026-04-12"}


def report(names=("Boots", "Hats"), **columns):
    """Two weeks in which each campaign spends 50 a day."""
    days = pd.date_range("2026-03-02", periods=14).repeat(len(names)).strftime("%Y-%m-%d")
    rows = pd.DataFrame({"Day": days, "Campaign": list(names) * 14, "Impressions": 20_000, "Clicks": 40, "Cost": 50.0})
    return rows.assign(
        **{name: values * 14 if isinstance(values, list) else values for name, values in columns.items()}
    )


@pytest.mark.parametrize(
    "copies",
    [
        [{"action_type": "purchase", "action_value": 3}, {"action_type": "lead", "action_value": 9}],
        [{"_airbyte_extracted_at": "2026-03-16"}, {"_airbyte_extracted_at": "2026-03-17"}],
    ],
)
def test_spend_that_is_only_repeated_counts_once(copies):
    read = sr.read_report(pd.concat([report(**columns) for columns in copies]))
    assert (read.totals["spend"], read.rows["spend"].sum(), read.totals["clicks"]) == (1400, 1400, 28 * 40)
    assert any("counted once" in warning for warning in read.warnings)


def test_segments_that_happen_to_be_equal_all_count():
    rows = pd.concat([report(Device=device, action_type="purchase") for device in ("Mobile", "Desktop")])
    assert sr.read_report(rows).totals["spend"] == 2800


def test_a_total_above_the_rows_names_the_spend_that_no_row_has(write):
    totals = ",Total: Account,840000,1680,2100\n,Total: Search,560000,1120,1400\n,Total: Other,280000,560,700\n"
    [warning] = sr.read_report(write(report().to_csv(index=False) + totals)).warnings
    assert "700.00 of its spend is in no row" in warning


def test_results_of_different_kinds_are_not_added_up():
    def read(*kinds):
        rows = report(Results=5, **{"Result indicator": list(kinds)})
        return sr.read_report(rows, columns={"conversions": "Results"})

    assert read("actions:lead", "actions:lead").totals["conversions"] == 140
    with pytest.raises(sr.InputError, match="actions:lead, actions:view"):
        read("actions:lead", "actions:view")


def test_ads_that_are_shown_but_never_spend_get_no_money():
    rows = report(("Main", "Tail"), Impressions=[20_000, 4], Clicks=[40, 0], Cost=[100.0, 0.0])
    table = sr.make_plan(rows, platform="amazon", **MONTH).table.set_index("name")
    assert table.loc["Main", "budget"] == pytest.approx(100, rel=0.02)
    assert table.loc["Tail", "expected_spend"] == 0


def test_a_forgotten_start_is_refused_and_pauses_nothing():
    with pytest.raises(sr.InputError, match=r"1,400\.00 of spend.*--start"):
        sr.make_plan(report(), budget=900, end="2026-03-31")


@pytest.mark.parametrize(
    ("rows", "has_bids"),
    [
        (report(), True),
        (report(("Research panel", "Hats")), True),
        (report(("Search_Brand", "Hats")), False),
        (report(Impressions=[500, 20_000]), False),
        (report(Conversions=2.37), False),
    ],
)
def test_search_reports_under_plain_headers_get_no_cpm_bids(rows, has_bids):
    plan = sr.make_plan(rows, **MONTH)
    assert plan.table["bid"].notna().any() == has_bids
    assert any("--bidding" in warning for warning in plan.warnings) == has_bids
    assert sr.make_plan(rows, bidding="cpm", **MONTH).table["bid"].notna().all()


def test_ad_date_and_leads_need_no_flag():
    assert sr.read_report(report(leads=2).rename(columns={"Day": "ad_date"})).totals["conversions"] == 56
