"""The fast way for plain numbers must give what reading every cell as text gives."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dprobgd.reading import collecting, content, delimited, table
from dprobgd.reading.options import Format, ReadOptions
from dprobgd.reading.words import Words, clues_of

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
       "2,5", "2.5", "1.200", "1,200", "0x1F", "1_000", "$3", "٣", "-", "nan(1)", "+nan", "-Infinity",
       "1.200e3"]  # fmt: skip
CHANGES = st.lists(
    st.tuples(st.integers(0, 59), st.integers(0, 3), st.sampled_from(ODD)), max_size=6
)


def answers(path, options, block_bytes):
    """All that a vote or a fit can ask of the columns."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "_MOST_CLUE_ROWS", 4)
        patch.setattr(content, "_BLOCK_BYTES", block_bytes)
        for column in table.read_table(path, options).columns.values():
            yield column.clues
            for mark in (".", ",", None):
                na = ("1200", "oops", "3") * (mark != ".")
                yield column.looks(na, mark)
                yield column.numbers(mark, strict=options.format.decimal is not None, na=na)
            words, codes = column.spelled()
            yield np.array(words.spellings)[codes]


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
    given = Format(delimiter=delimiter, decimal=decimal, header_line=1)
    fast = list(answers(path, ReadOptions(given), 60))
    slow = list(answers(path, ReadOptions(given, categories=("x", "y", "z")), 2**20))
    np.testing.assert_equal(fast, slow)


def test_the_fast_way_to_clues_changes_nothing():
    cells = pa.array([*ODD, *(cell for usual in USUAL for cell in usual), "0.123", "1234,567"])
    np.testing.assert_array_equal(clues_of(cells), Words(cells).clues)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", ".")])
def test_a_long_file_is_parsed_once_and_mostly_as_numbers(delimiter, mark, tmp_path, monkeypatch):
    values = np.random.default_rng(0).normal(size=(20_000, 2)).round(4)
    lines = [delimiter.join(map(repr, row)).replace(".", mark) for row in values.tolist()]
    lines[9000] = f"oops{delimiter}NA"
    values[9000] = np.nan
    (path := tmp_path / "long.csv").write_text("\n".join([f"a{delimiter}b", *lines]))
    seen, real = [], collecting.Collector.add
    monkeypatch.setattr(content, "_BLOCK_BYTES", 2**13)
    monkeypatch.setattr(table, "_MOST_CLUE_ROWS", 1000)
    monkeypatch.setattr(delimited, "thread_count", lambda: 1)
    monkeypatch.setattr(collecting.Collector, "add", lambda *a: seen.append(a[1]) or real(*a))
    columns = table.read_table(path, ReadOptions()).columns.values()
    np.testing.assert_array_equal(np.column_stack([c.numbers(mark) for c in columns]), values)
    assert sum(map(len, seen)) == values.size
    assert sum(len(array) for array in seen if array.type == pa.float64()) > 0.7 * values.size
