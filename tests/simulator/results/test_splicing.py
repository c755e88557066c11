"""Row groups that were encoded apart make one file, which pyarrow reads as it would its own."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from skott_ray.simulator.results import splicing
from skott_ray.simulator.results.parquet import TableFormat
from skott_ray.simulator.results.splicing import SplicedFile, pack_row_group

LABELS = {
    "name": ["é", "b", "é", ""],
    "flag": [True, False, True, True],
    "size": [0.5, 2.0, 1.0, 4.0],
    "case": range(4),
}
FORMAT = TableFormat(LABELS, {"count": np.int64, **{f"amount {number}": np.float64 for number in range(12)}})


@pytest.mark.parametrize("groups", [1, 14, 15, 130])  # a list's header has other forms from 15 and from 128 on
def test_spliced_groups_hold_the_rows_that_went_in(tmp_path, groups):
    random = np.random.default_rng(groups)
    expected = []
    spliced = SplicedFile(tmp_path / "file.parquet", tmp_path / "draft")
    for group in range(groups):
        rows = 150_000 if group == 3 and groups == 14 else int(random.integers(1, 40))
        case = group % 4
        numbers = {"count": random.integers(0, 2**62, rows), **{f"amount {n}": random.random(rows) for n in range(12)}}
        assert spliced.add(pack_row_group(FORMAT.encode(rows, dict.fromkeys(LABELS, case) | numbers), rows))
        expected.append(pa.table({name: [values[case]] * rows for name, values in LABELS.items()} | numbers))
    spliced.finish(FORMAT.encode(0, {}))

    assert [path.name for path in tmp_path.iterdir()] == ["file.parquet"]
    assert pq.read_table(spliced.path).equals(pa.concat_tables(expected))
    assert pq.read_table(spliced.path, filters=[("case", "=", 0)]).equals(pa.concat_tables(expected[::4]))
    metadata = pq.read_metadata(spliced.path)
    place = len(splicing.MAGIC)
    assert (metadata.num_row_groups, metadata.num_rows) == (groups, sum(map(len, expected)))
    for group in metadata.to_dict()["row_groups"]:
        for column in group["columns"]:
            assert (column["dictionary_page_offset"] or column["data_page_offset"]) == place
            place += column["total_compressed_size"]


def test_a_group_put_back_in_its_place_gives_pyarrows_own_file():
    file = FORMAT.encode(3, dict.fromkeys([*LABELS, "count", *(f"amount {number}" for number in range(12))], 1))
    content, footer_entry = splicing.extract_row_group(file)
    again = splicing.MAGIC + content + splicing.build_footer(FORMAT.encode(0, {}), [footer_entry.encode(4)], 3)
    ordinal = b"\x14\x00\x00"  # which some versions of pyarrow end a row group's entry with
    entry = footer_entry.encode(4)
    assert again[:-8] == bytes(file[:-8]).replace(entry[:-1] + ordinal, entry)

    before, _, after = again.partition(entry)
    length = int.from_bytes(after[-8:-4], "little") + 2
    numbered = before + entry[:-1] + ordinal + after[:-8] + length.to_bytes(4, "little") + splicing.MAGIC
    assert pq.read_table(pa.BufferReader(numbered)).num_rows == 3
    assert splicing.extract_row_group(memoryview(numbered))[1] == footer_entry
