"""Row groups that were encoded apart make one file, which pyarrow reads as it would its own."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from skott_ray.simulator.results import footer
from skott_ray.simulator.results.parquet_writer import TableFormat
from skott_ray.simulator.results.row_groups import JoinedFile, row_group_of

LABELS = {
    "name": ["é", "b", "é", ""],
    "flag": [True, False, True, True],
    "size": [0.5, 2.0, 1.0, 4.0],
    "case": range(4),
}
FORMAT = TableFormat(LABELS, {"count": np.int64, **{f"amount {number}": np.float64 for number in range(12)}})


@pytest.mark.parametrize("groups", [1, 14, 15, 130])  # a list's header has other forms from 15 and from 128 on
def test_joined_groups_hold_the_rows_that_went_in(tmp_path, groups):
    random, expected = np.random.default_rng(groups), []
    joined = JoinedFile(tmp_path / "file.parquet", tmp_path / "draft")
    for group in range(groups):
        rows, case = 150_000 if group == 3 and groups == 14 else int(random.integers(1, 40)), group % 4
        numbers = {"count": random.integers(0, 2**62, rows), **{f"amount {n}": random.random(rows) for n in range(12)}}
        assert joined.add(row_group_of(FORMAT.encode(rows, dict.fromkeys(LABELS, case) | numbers), rows))
        expected.append(pa.table({name: [values[case]] * rows for name, values in LABELS.items()} | numbers))
    joined.finish(FORMAT.encode(0, {}))

    assert [path.name for path in tmp_path.iterdir()] == ["file.parquet"]
    assert pq.read_table(joined.path).equals(pa.concat_tables(expected))
    assert pq.read_table(joined.path, filters=[("case", "=", 0)]).equals(pa.concat_tables(expected[::4]))
    metadata, place = pq.read_metadata(joined.path), len(footer.MAGIC)
    assert (metadata.num_row_groups, metadata.num_rows) == (groups, sum(map(len, expected)))
    for group in metadata.to_dict()["row_groups"]:
        for column in group["columns"]:
            assert (column["dictionary_page_offset"] or column["data_page_offset"]) == place
            place += column["total_compressed_size"]


def test_a_group_put_back_in_its_place_gives_pyarrows_own_file():
    file = FORMAT.encode(3, dict.fromkeys([*LABELS, "count", *(f"amount {number}" for number in range(12))], 1))
    content, description = footer.take_apart(file)
    again = footer.MAGIC + content + footer.ending(FORMAT.encode(0, {}), [description.placed_at(4)], 3)
    ordinal = b"\x14\x00\x00"  # which some versions of pyarrow end a row group's entry with
    entry = description.placed_at(4)
    assert again[:-8] == bytes(file[:-8]).replace(entry[:-1] + ordinal, entry)

    before, _, after = again.partition(entry)
    length = int.from_bytes(after[-8:-4], "little") + 2
    numbered = before + entry[:-1] + ordinal + after[:-8] + length.to_bytes(4, "little") + footer.MAGIC
    assert pq.read_table(pa.BufferReader(numbered)).num_rows == 3
    assert footer.take_apart(memoryview(numbered))[1] == description
