"""The fast way for plain numbers must give what reading every cell as text gives."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dprobgd.errors import InputError
from dprobgd.tables import collecting, delimited, reading
from dprobgd.tables.options import ReadOptions

USUAL = [
    ["1.5", "-2.25", "3", "1e-3"],
    ["1,5", "-2,25", "3"],
    ["7", "12", "-0", "003"],
    ["1.200", "999", "12.500"],
    ["1,200", "999"],
    ["a", "b", "1"],
    ["", "NA", "4.5"],
]
ODD = ["", " ", "NA", "None", "nan", "inf", "1e999", "oops", "Total", "yes", " 2.5 ", "+1", ".5", "5.",
       "2,5", "2.5", "1.200", "1,200", "0x1F", "1_000", "$3", "٣", "-", "nan(1)"]  # fmt: skip
CHANGES = st.lists(
    st.tuples(st.integers(0, 59), st.integers(0, 3), st.sampled_from(ODD)), max_size=6
)


def outcome(path, options, text_sample, block_bytes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(collecting, "_TEXT_SAMPLE", text_sample)
        patch.setattr(delimited, "_BLOCK_BYTES", block_bytes)
        try:
            return reading.read_table(path, options).to_frame().to_csv()
        except InputError as error:
            return str(error)


@settings(max_examples=60)
@given(
    usual=st.lists(st.sampled_from(USUAL), min_size=3, max_size=3),
    changes=CHANGES,
    delimiter=st.sampled_from(",;"),
    decimal=st.sampled_from([None, None, ".", ","]),
)
def test_the_fast_way_changes_nothing(tmp_path_factory, usual, changes, delimiter, decimal):
    rng = np.random.default_rng(0)
    rows = np.array([rng.choice(cells, 60) for cells in usual], dtype=object).T
    for row, column, cell in changes:
        rows[row, slice(None) if column == 3 else column] = cell
    lines = [[f'"{c}"' if delimiter in c else c for c in row] for row in ["xyz", *rows]]
    path = tmp_path_factory.getbasetemp() / "fast.csv"
    path.write_text("\n".join(map(delimiter.join, lines)), encoding="utf-8")
    options = ReadOptions(delimiter=delimiter, decimal=decimal, header_line=1)
    assert outcome(path, options, 4, 60) == outcome(path, options, 1000, 2**20)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", ".")])
def test_a_long_file_is_parsed_once_and_mostly_as_numbers(delimiter, mark, tmp_path, monkeypatch):
    values = np.random.default_rng(0).normal(size=(20_000, 2)).round(4)
    lines = [delimiter.join(map(repr, row)).replace(".", mark) for row in values.tolist()]
    lines[9000] = f"oops{delimiter}NA"
    values[9000] = np.nan
    (path := tmp_path / "long.csv").write_text("\n".join([f"a{delimiter}b", *lines]))
    seen, real = [], collecting.Collected.add
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 2**13)
    monkeypatch.setattr(delimited, "thread_count", lambda: 1)
    monkeypatch.setattr(collecting.Collected, "add", lambda *a: seen.append(a[1]) or real(*a))
    table = reading.read_table(path, ReadOptions())
    np.testing.assert_array_equal(np.column_stack(list(table.columns.values())), values)
    assert sum(map(len, seen)) == values.size
    assert sum(len(array) for array in seen if array.type == pa.float64()) > 0.7 * values.size
