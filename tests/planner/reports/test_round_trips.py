"""Write a known table in many ways, and read it back."""

import csv
import gzip
from collections import defaultdict
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planner.reports.writers import as_parquet, as_text, as_workbook, as_zip

from skott_ray.support.tables import Column, read_table

HEADERS = [
    ["Date", "Line item", "Impressions", "Clicks", "Spend"],
    ["TAG", "Anzeigengruppe", "Impr.", "Klicks", "Kosten"],
    ["Jour", "Groupe d'annonces", "Impressions", "Clics", "Coût"],
    ["Fecha", "Grupo de anuncios", "Impresiones", "Clics", "Coste"],
    ["Dia", "Campanha", "Impressões", "Cliques", "Custo"],
    ["日付", "キャンペーン", "表示回数", "クリック数", "費用"],
]
NAMES = [
    "Hats, wool",
    'The "best"; really',
    "Café",
    "春の帽子",
    "912345678901234567",
    "007",
    "Total Care",
    "a|b\tc",
    "x\ny",
]
DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%b %d, %Y", "%d %B %Y", "%Y年%m月%d日"]
HOURS = [" %H:%M", " %H:%M:%S", " %I:%M %p", "|%H"]
MARKS = [("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ","), ("'", ".")]


@st.composite
def deliveries(draw):
    """Rows of (start, name, impressions, clicks, cents). The 13th of a month shows which number is the day."""
    step = draw(st.sampled_from([timedelta(hours=1), timedelta(days=1)]))
    first = datetime(2026, draw(st.integers(1, 12)), 13)
    figures = st.tuples(
        st.sampled_from(NAMES), st.integers(1000, 9_999_999), st.integers(0, 1000), st.integers(0, 999_999)
    )
    offsets = [0, 1, *draw(st.lists(st.integers(-5, 25), max_size=8))]
    return step, [(first + offset * step, *draw(figures)) for offset in offsets]


@st.composite
def text_files(draw, rows):
    text = as_text(
        rows,
        separator=draw(st.sampled_from(",;\t|")),
        line_end=draw(st.sampled_from(["\n", "\r\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    data = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])))
    return draw(st.sampled_from([bytes, gzip.compress, lambda data: as_zip({"a/r.csv": data})]))(data)


def spelled(number, decimals, marks):
    return f"{number:,.{decimals}f}".translate({ord(","): marks[0], ord("."): marks[1]})


def assert_holds(report, step, delivery):
    expected = defaultdict(lambda: [0, 0, 0])
    for start, name, *figures in delivery:
        expected[start, name] = [sum(pair) for pair in zip(expected[start, name], figures, strict=True)]
    found = {
        (row.period, row.media_object): [row.impressions, row.clicks, round(row.spend * 100)]
        for row in report.rows.itertuples()
    }
    assert found == expected
    assert report.period_length == step
    assert report.dense("spend").sum() == pytest.approx(report.totals["spend"])


@settings(max_examples=80)
@given(deliveries(), st.data())
def test_a_report_as_text(read, known, data):
    step, delivery = known

    def pick(choices):
        return data.draw(st.sampled_from(choices))

    time = pick(DAYS) + (pick(HOURS) if step < timedelta(days=1) else "")
    marks, money = pick(MARKS), pick(["{}", "${}", "{} €", "EUR {}"])
    zero = pick(["", "0", " --"])
    rows = [
        [
            start.strftime(time),
            name,
            spelled(seen, 0, marks),
            spelled(clicks, 0, marks) if clicks else zero,
            money.format(spelled(cents / 100, 2, marks)),
        ]
        for start, name, seen, clicks, cents in delivery
    ]
    total = [pick(["Total", "", "Gesamt: Konto"]), "", sum(row[2] for row in delivery), 1, 1]
    order = data.draw(st.permutations(range(5)))
    table = [[row[at] for at in order] for row in (pick(HEADERS), *rows, *pick([[], [total]]))]
    titles = pick([[], [["Report, by day"], ["Date", "May"], []]])
    footer = pick([[], [[], ["Report Time:", "2026/03/15"], ["© Us"]]])
    assert_holds(read(data.draw(text_files([*titles, *table, *footer]))), step, delivery)


@settings(max_examples=15)
@given(deliveries(), st.sampled_from(HEADERS), st.booleans())
def test_a_report_as_excel_or_parquet(read, known, header, is_excel):
    step, delivery = known
    rows = [[*row[:-1], row[-1] / 100] for row in delivery]
    columns = dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))
    assert_holds(read(as_workbook(a=[["Title"], header, *rows]) if is_excel else as_parquet(columns)), step, delivery)


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.sampled_from(NAMES), st.integers(-(10**9), 10**9)), min_size=1),
    st.sampled_from(MARKS),
    st.data(),
)
def test_a_market_table(write, rows, marks, data):
    cells = [["Media object", "PRICE"], *([name, spelled(price / 10**4, 4, marks)] for name, price in rows)]
    table = read_table(write(data.draw(text_files(cells))), [Column("media_object", "text"), Column("price", "number")])
    assert table.to_numpy().tolist() == [[name, price / 10**4] for name, price in rows]
