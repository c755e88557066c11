"""NumberColumn, currencies and micros."""

import pytest
from planner.reports.writers import HEADER, with_spend


@pytest.mark.parametrize(
    ("text", "amount", "currency"),
    [
        ("$1,234.50", 1234.5, "$"),
        ("1.234,50 €", 1234.5, "EUR"),
        ("1\u202f234,5\xa0€", 1234.5, "EUR"),
        ("CHF 1'234.50", 1234.5, "CHF"),
        ("Rs.201.68", 201.68, "Rs"),
        ("₹1,23,456.00", 123456, "INR"),
        ("R$ 12,00", 12, "BRL"),
        ("￥１，２３４", 1234, "¥"),
        ("1,234円", 1234, "JPY"),
        ("Rp 15.000", 15000, "IDR"),
        ("12,- €", 12, "EUR"),
        ("($5.00)", -5, "$"),
        ("-$5.00", -5, "$"),
        ("$.50", 0.5, "$"),
        (".5", 0.5, None),
        ("0,125", 0.125, None),
        ("1.5E+02", 150, None),
        ('="12.5"', 12.5, None),
    ],
)
def test_spellings_of_money(read, text, amount, currency):
    report = read(with_spend(text, impressions=100_000, separator=";"))
    assert (report.totals["spend"], report.currency) == (amount, currency)


@pytest.mark.parametrize(
    "text", ["about 5", "5k", "<5", "1.2.3", "12,34,5", "inf", "1e999", "5%", "--5", "1 2", "5 kg"]
)
def test_what_is_not_an_amount(refusal, text):
    assert f"line 3, column 'Spend': '{text}'" in refusal(with_spend("1.50", text))


def test_a_mark_that_nothing_settles(read, refusal):
    text = with_spend("1.234", "987", impressions=100_000, separator=";")
    assert "--decimal" in refusal(text)
    assert read(text, decimal=".").totals["spend"] == 988.234
    assert read(text, decimal=",").totals["spend"] == 2221


def test_other_columns_settle_a_mark(read):
    assert read(with_spend("1.234", impressions="56.789", separator=";")).totals["spend"] == 1234
    assert read("Day;Ad set;Impr.;Clicks;Cost;CTR\n2026-05-20;a;90000;1;1,234;0,01%\n").totals["spend"] == 1.234
    assert read(HEADER + "2026-05-20,a,120.000,1.000,0.125\n").totals["impressions"] == 120


def test_marks_that_disagree(refusal):
    assert "'3,50' does not fit" in refusal(with_spend("1.50", "2.50", "3,50"))
    assert "not a whole number" in refusal(with_spend("1.50", impressions="2.58"))


@pytest.mark.parametrize(
    "text",
    [
        with_spend("$1.50", "€2.50"),
        with_spend("1.50", "€2.50", header="Spend (USD)"),
        "Date,Ad set,Impr.,Clicks,Cost,Currency\n2026-05-01,a,90,1,$1.50,USD\n2026-05-02,a,90,1,2.50,eur\n",
    ],
)
def test_mixed_currencies(read, refusal, text):
    assert "--currency" in refusal(text)
    report = read(text, currency="EUR")
    assert (report.totals["spend"], report.currency) == (2.5, "EUR")
    assert [(group.reason, group.lines) for group in report.left_out] == [("not in EUR", [2])]
    assert "only" in refusal(text, currency="GBP")


@pytest.mark.parametrize(
    ("header", "amount", "spend", "is_inferred"),
    [
        ("cost_micros", 1500, 0.0015, False),
        ("costMicros", 5_500_000, 5.5, False),
        ("Spend (cents)", 550, 5.5, False),
        ("spend", 5_500_000, 5.5, True),
        ("Spend (USD)", 1_500_000, 1.5, True),
        ("Spend (JPY)", 900_000_000, 900, True),
        ("Spend (VND)", 5_500_000, 5_500_000, False),
        ("spend", 900, 900, False),
        ("費用", 49_000, 49_000, False),
    ],
)
def test_units(read, header, amount, spend, is_inferred):
    report = read(with_spend(amount, header=header))
    assert report.totals["spend"] == report.rows["spend"].sum() == spend
    assert any("--money-unit units" in warning for warning in report.warnings) == is_inferred


def test_a_price_that_suits_dong_or_micros(read, refusal):
    text = with_spend(200_000)
    assert "--money-unit" in refusal(text)
    assert read(text, money_unit="micros").totals["spend"] == 0.2
    assert read(text, money_unit="units").totals["spend"] == read(text, currency="VND").totals["spend"] == 200_000


def test_other_money_follows_spend_only_if_it_looks_like_micros(read):
    report = read("date,ad_id,impressions,swipes,spend,value,budget\n2026-05-20,a,1000,5,5500000,12.5,20000000\n")
    assert list(report.rows.loc[0, ["spend", "value", "budget"]]) == [5.5, 12.5, 20]
