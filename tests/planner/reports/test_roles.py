"""Which column takes which role, and what counts as one media object."""

from pathlib import Path

import pytest
from planner.reports.writers import PLAIN, PLAIN_TOTALS, as_workbook

from skott_ray.planner.reports.options import ROLES

BODY = PLAIN.partition("\n")[2]
FIGURES = "Impressions,Clicks,Spend"


@pytest.mark.parametrize(
    "header",
    [
        "Tag,Name der Anzeigengruppe,Impressionen,Link-Klicks,Ausgegebener Betrag (EUR)",
        "Datum,Kampagnenname,Impr.,Klicks,Kosten in €",
        "Jour,Nom de l’ensemble de publicités,Impressions,Clics sur un lien,Montant dépensé (EUR)",
        "Día,Campaña,Impresiones,Clics,Coste",
        "Data,Nome do conjunto de anúncios,Impressões,Cliques no link,Valor usado (BRL)",
        "日,広告グループ名,表示回数,クリック数,費用（円）",
        "segments.date,ad_group.name,metrics.impressions,metrics.clicks,metrics.cost",
        "Start Date (in UTC),Campaign Name,Impressions,Clicks,Total Spent",
        "DATE,LINE_ITEM,IMPS,SWIPES,spendUSD",
        "Date,Line Item,Impressions,Clicks,Revenue (Adv Currency)",
    ],
)
def test_vocabulary(read, header):
    report = read(f"{header}\n{BODY}")
    assert report.totals == PLAIN_TOTALS
    assert list(report.objects.index) == ["Caps", "Hats"]


@pytest.mark.parametrize(
    ("columns", "role", "header"),
    [
        ("Clicks,Last Year Spend,Spend", "spend", "Spend"),
        ("Clicks,Revenue (USD),Spend", "value", "Revenue (USD)"),
        ("Clicks,Media Cost (USD),Revenue (USD)", "spend", "Revenue (USD)"),
        ("Clicks,Advertiser Cost (USD),Advertiser Cost (Adv Currency)", "spend", "Advertiser Cost (Adv Currency)"),
        ("Clicks,Cost / conv.,Cost", "spend", "Cost"),
        ("Clicks (%),Clicks,Spend", "clicks", "Clicks"),
        ("Clicks (all),Link clicks,Spend", "clicks", "Link clicks"),
    ],
)
def test_the_better_of_two_columns(read, columns, role, header):
    assert read(f"Date,Line Item,Impressions,{columns}\n2026-05-20,a,900,3,2,1\n").columns[role] == header


def test_revenue_is_not_spend_elsewhere(refusal):
    assert "no spend column" in refusal(PLAIN.replace("Spend", "Revenue (USD)"))


@pytest.mark.parametrize(("second", "choice"), [("Cost", "Cost"), ("Media cost", "Media cost"), ("Spend", "#6")])
def test_two_plausible_spend_columns(read, refusal, second, choice):
    text = f"Date,Campaign,{FIGURES},{second}\n2026-05-20,a,900,3,2,"
    assert f"--column 'spend={choice}'" in refusal(text + "1")
    assert read(text + "1", columns={"spend": choice}).totals["spend"] == 1
    assert read(text + "2").totals["spend"] == read(text).totals["spend"] == 2


def test_renamed_headers_are_named_by_option(read, refusal):
    text = "Our report\nWhen,What,Seen,Hit,Paid\n" + BODY
    columns = {"date": "when", "media_object": "What", "impressions": "Seen", "clicks": "Hit", "spend": "Paid"}
    message = refusal(text)
    assert all(f"--column {role}=HEADER" in message for role in columns if role != "impressions")
    assert read(text, columns=columns).totals == PLAIN_TOTALS
    assert "did you mean 'Paid'" in refusal(text, columns=columns | {"spend": "Payd"})
    assert "two roles" in refusal(text, columns=columns | {"spend": "Hit"})


def test_a_rate_does_not_stand_in_for_clicks(refusal):
    assert "too rounded" in refusal(PLAIN.replace("Clicks", "CTR"))


def test_keys_do_not_depend_on_the_other_rows(read):
    first = f"Date,Campaign,Ad group,{FIGURES}\n2026-05-20,Spring,Hats,900,3,2\n"
    more = read(first + "2026-05-21,Summer,Hats,900,3,2\n2026-05-21,a / b,c,9,3,2\n2026-05-21,a,b / c,9,3,2\n")
    assert read(first).objects["name"].to_dict() == {"Spring / Hats": "Hats"}
    assert more.objects.loc["Spring / Hats", "name"] == "Spring / Hats"
    assert len(more.objects) == more.objects["name"].nunique() == 4


def test_an_id_outlasts_a_new_name(read):
    text = f"Date,Ad set ID,Ad set name,{FIGURES}\n2026-05-21,912345678901234567,New,9,3,2\n"
    report = read(text + '2026-05-20,="912345678901234567",Old,9,3,2\n2026-05-20,912345678901234568,Other,9,3,2\n')
    assert report.objects["name"].to_dict() == {"912345678901234567": "New", "912345678901234568": "Other"}
    assert "is both 'Old' and 'New'" in report.warnings[0]


@pytest.mark.parametrize("rounded", ["9.12346E+17", "912345678901234000", 912345678901234567])
def test_rounded_ids_give_way_to_names(read, rounded):
    rows = [["2026-05-20", rounded, name, 9, 3, 2] for name in ("Hats", "Caps")]
    report = read(as_workbook(a=[["Date", "Ad set ID", "Ad set", *FIGURES.split(",")], *rows]))
    assert list(report.objects.index) == ["Caps", "Hats"]
    assert "rounded" in report.warnings[0]


def test_rounded_ids_without_names_are_refused(refusal):
    assert "rounded" in refusal(f"Date,Ad set ID,{FIGURES}\n2026-05-20,9E+17,9,3,2\n")


def test_names_that_nearly_match_are_pointed_out(read):
    assert "count as two media objects" in read(PLAIN.replace("Caps", "HATS")).warnings[0]


def test_two_plausible_media_object_columns(read, refusal):
    text = f"Date,Ad group,Line item,{FIGURES}\n2026-05-20,a,x,9,3,2\n2026-05-20,a,y,9,3,2\n"
    assert "--column 'media_object=Line item'" in refusal(text)
    assert list(read(text, columns={"media_object": "Line item"}).objects.index) == ["x", "y"]


def test_a_nearly_empty_column_gives_way_to_a_full_one(read):
    rows = [f"2026-05-20,c{number},{'' if number else 'x'},900,40,2,{int(not number)}\n" for number in range(30)]
    report = read(f"Date,Campaign,Ad group,{FIGURES},Link clicks\n" + "".join(rows))
    assert (report.columns["clicks"], report.columns["media_object"]) == ("Clicks", "Campaign")


def test_a_breakdown_is_not_the_media_object(read, refusal):
    rows = "2026-05-20,Feed,a,9,3,2\n2026-05-20,Instagram Stories,a,9,3,2\n"
    assert list(read(f"Date,Placement,Ad name,{FIGURES}\n{rows}").objects.index) == ["a"]
    assert "--column media_object" in refusal(f"Date,Placement,Promotion,{FIGURES}\n{rows}")
    bought = f"Date,Placement,Creative,{FIGURES}\n2026-05-20,Home page 300x250,a,9,3,2\n"
    assert list(read(bought).objects.index) == ["Home page 300x250"]


def test_the_manual_lists_every_role():
    manual = (Path(__file__).parents[3] / "docs/reports.md").read_text(encoding="utf-8")
    assert [role for role in ROLES if f"`{role}`" not in manual] == []
