import numpy as np
import pandas as pd
import pytest
from planner.reports.writers import as_parquet, as_workbook

from skott_ray.errors import InputError
from skott_ray.support.files import write_csv
from skott_ray.support.tables import Column, read_table

COLUMNS = [
    Column("media_object", "text", aliases=("name",)),
    Column("ctr", "number"),
    Column("inventory", "number", required=False),
]


def test_headers_are_loose_and_rows_keep_their_lines(write):
    text = 'Market\n\nMedia Object;CTR;Owner\n007;0,35%;me\n\n"two\nlines";;me\nc;0,002;me\nTotal;0,01;\n\nSource: us\n'
    table = read_table(write(text), COLUMNS)
    assert list(table.columns) == ["media_object", "ctr"]
    assert table["media_object"].to_dict() == {4: "007", 6: "two\nlines", 8: "c"}
    np.testing.assert_array_equal(table["ctr"], [0.0035, np.nan, 0.002])


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (as_workbook(a=[["name", "ctr"], [1458, 1.234], ["912345678901234567", 2]]), ["1458", "912345678901234567"]),
        (as_parquet({"name": [1458, 912345678901234567], "ctr": [1.234, 2]}), ["1458", "912345678901234567"]),
        (as_parquet({"name": [1458.0, 12345678901234.0], "ctr": [1.234, 2]}), ["1458", "12345678901234"]),
        ('name,ctr\n="0012",1.234\nNA,2\n', ["0012", "NA"]),
    ],
    ids=["Excel", "Parquet", "Parquet floats", "CSV"],
)
def test_ids_and_fractions_stay_exact(write, content, names):
    assert read_table(write(content), COLUMNS).to_dict("list") == {"media_object": names, "ctr": [1.234, 2]}


def test_guarded_text_comes_back_as_it_was(tmp_path):
    names = ["=SUM(A1)", "-5% off", "'@home", "'tis"]
    write_csv(tmp_path / "t.csv", pd.DataFrame({"media_object": names, "ctr": 0.5}))
    assert list(read_table(tmp_path / "t.csv", COLUMNS)["media_object"]) == names


def test_the_file_itself_can_show_that_a_point_groups_thousands(write):
    assert list(read_table(write('name,ctr,inventory\na,"0,5",1.234\n'), COLUMNS)["inventory"]) == [1234]


def test_a_row_may_stop_before_an_optional_column(write):
    np.testing.assert_array_equal(
        read_table(write("name,ctr,inventory\na,1\nb,2,3\n"), COLUMNS)["inventory"], [np.nan, 3]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,ctr,inventroy\na,1,2\n", "'inventroy'; did you mean 'inventory'"),
        ("name,rate\na,1\n", "no column 'ctr'"),
        ("name,ctr\na,1\nb,high\n", "line 3, column 'ctr': 'high' is not a number"),
        ("name,ctr\na,0,5\n", "line 2.*3 cells"),
        ("name;ctr\na;1.234\n", "line 2.*fraction or a thousand times more"),
        ("name,ctr,CTR\na,1,2\n", "2 different columns"),
        ("name,ctr\n9.12E+17,1\n", "rounded"),
        ("name,ctr\n", "no rows"),
    ],
)
def test_errors_are_named(write, text, message):
    with pytest.raises(InputError, match=f"report.csv.*{message}"):
        read_table(write(text), COLUMNS)
