"""Parquet, Arrow, Stata, SPSS and SAS."""

import datetime as dt
import gzip
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import feather, parquet

from dprobgd.errors import InputError
from tests.helpers import SAVED
from tests.tables import TRUTH, as_lists, fit, people, read_exactly, slopes

NUMBERS, TEXTS = [1, None, 3], ["a", None, "b"]
READ = {
    **{
        str(kind): (pa.array(NUMBERS, kind), NUMBERS)
        for kind in (pa.int8(), pa.uint64(), pa.float32(), pa.float64())
    },
    "float16": (pa.array(np.array([1, np.nan, 3], np.float16)), NUMBERS),
    "decimal": (pa.array([Decimal("1.10"), None, Decimal("0.07")]), [1.1, None, 0.07]),
    "decimal256": (pa.array(NUMBERS, pa.decimal256(50, 2)), NUMBERS),
    "bool": (pa.array([True, None, False]), [1, None, 0]),
    **{
        str(kind): (pa.array(TEXTS, kind), TEXTS)
        for kind in (
            pa.large_string(),
            pa.string_view(),
            pa.binary(),
            pa.binary(1),
            pa.binary_view(),
        )
    },
    "bytes of a code page": (pa.array([b"K\xf6ln", None, b"b"]), ["Köln", None, "b"]),
    "dictionary": (pa.array(TEXTS).dictionary_encode(), TEXTS),
    "dictionary of numbers": (pa.array(NUMBERS).dictionary_encode(), NUMBERS),
    "duration": (pa.array([43_200, None, 86_400], pa.duration("s")), [0.5, None, 1]),
    "period": (
        pa.array(pd.PeriodIndex(["2024Q1", None, "2024Q3"], freq="Q").array),
        ["2024Q1", None, "2024Q3"],
    ),
    "pandas interval": (pa.array(pd.interval_range(0, 3).array), ["(0, 1]", "(1, 2]", "(2, 3]"]),
    "runs": (pa.RunEndEncodedArray.from_arrays([1, 2, 3], TEXTS), TEXTS),
}
LEFT_OUT = {
    "null": pa.nulls(2),
    "date": pa.array([dt.date(2024, 1, 1), None]),
    "time": pa.array([dt.time(9), None]),
    "timestamp": pa.array([1, None], pa.timestamp("ns", "Mars/Olympus")),
    "interval": pa.array([(1, 2, 3), None], pa.month_day_nano_interval()),
    "list": pa.array([[1], None]),
    "fixed list": pa.array([[1], [2]], pa.list_(pa.int8(), 1)),
    "list view": pa.array([[1], [2]], pa.list_view(pa.int8())),
    "struct": pa.array([{"a": 1}, None]),
    "map": pa.array([[("a", 1)], None], pa.map_(pa.string(), pa.int8())),
    "union": pa.UnionArray.from_sparse(pa.array([0, 0], pa.int8()), [pa.array([1, 2])]),
}


@pytest.mark.parametrize("kind", READ)
def test_arrow_types_that_are_read(tmp_path, kind):
    array, expected = READ[kind]
    feather.write_feather(pa.table({"a": array, "y": [1, 2, 4]}), tmp_path / "t")
    assert as_lists(read_exactly(tmp_path / "t")[1])["a"] == expected


def test_every_other_arrow_type_is_left_out_by_name(tmp_path):
    table = pa.Table.from_pandas(people())
    for name, array in LEFT_OUT.items():
        table = table.append_column(name, pa.concat_arrays([array] * 2000))
    feather.write_feather(table, tmp_path / "t")
    model, notes = fit(tmp_path / "t")
    assert slopes(model) == pytest.approx(TRUTH, abs=0.3)
    assert [name for name in LEFT_OUT if f"Left out {name!r}" not in notes] == []


def test_a_code_matches_through_float32(tmp_path):
    cells = np.array([-999.9, 0.5, -666666666], np.float32)
    pd.DataFrame({"a": cells, "b": cells.astype(float), "y": 1}).to_parquet(tmp_path / "t")
    found = as_lists(read_exactly(tmp_path / "t", na=("-999.9", "-666666666"))[1])
    assert found["a"] == found["b"] == [None, 0.5, None]


def test_a_folder_of_parquet_files_is_one_table(tmp_path):
    for part in range(12):
        frame = pd.DataFrame({"a": [part + 0.5 if part else 0], "y": [1]})
        frame.to_parquet(tmp_path / f"part.{part}.parquet")
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "README").write_text("twelve parts")
    assert read_exactly(tmp_path)[1].a.tolist() == [0] + [part + 0.5 for part in range(1, 12)]
    pd.DataFrame({"b": [1], "y": [1]}).to_parquet(tmp_path / "other.parquet")
    with pytest.raises(InputError, match=r"other\.parquet.*has the column 'a'"):
        read_exactly(tmp_path)


def test_subfolders_add_their_column(tmp_path):
    with pytest.raises(InputError, match="no Parquet file"):
        read_exactly(tmp_path)
    parquet.write_to_dataset(pa.Table.from_pandas(people()), tmp_path, partition_cols=["g"])
    assert slopes(fit(tmp_path)[0]) == pytest.approx(TRUTH, abs=0.3)


LABELS = {"g": {1: "east", 2: "west", 3: "south"}}


def coded():
    return people(levels=(1.0, 2.0, 3.0)).assign(day=dt.date(2024, 1, 1))


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_value_labels_name_the_levels(tmp_path, ending):
    path, frame = tmp_path / "t", coded()
    getattr(pyreadstat, f"write_{ending}")(frame, str(path), variable_value_labels=LABELS)
    model, notes = fit(path)
    assert slopes(model) == pytest.approx(TRUTH, abs=0.3)
    assert "Left out 'day'" in notes
    for rows in (frame, people()):
        np.testing.assert_array_equal(model.predict(rows), model.predict(path))
    assert slopes(fit(path, levels={"g": ("1", "2", "south")})[0])["g=2"] == pytest.approx(
        5, abs=0.3
    )
    assert slopes(fit(path, numbers=("g",))[0])["g"] == pytest.approx(5, abs=0.3)


def test_declared_missing_values_are_gaps_and_labelled_ones_are_noted(tmp_path):
    frame = coded()
    frame.loc[:399, "x"], frame.loc[400:449, "age"] = -8, 997
    pyreadstat.write_sav(
        frame,
        str(tmp_path / "t"),
        variable_value_labels={**LABELS, "age": {997: "Refused"}},
        missing_ranges={"x": [{"lo": -9, "hi": -7}]},
    )
    assert "'age': 997 is labelled 'Refused'" in fit(tmp_path / "t")[1]
    model, notes = fit(tmp_path / "t", na=("refused",))
    assert slopes(model) == pytest.approx(TRUTH, abs=0.3)
    assert "400 in 'x', 50 in 'age'" in notes


@pytest.mark.parametrize("version", [114, 118, "xport"])
def test_files_of_other_writers_and_damaged_ones(tmp_path, version):
    path, frame = tmp_path / "t", people(50)
    if version == "xport":
        pyreadstat.write_xport(frame, str(path))
    else:
        frame.astype({"g": "category"}).to_stata(
            buffer := io.BytesIO(), version=version, write_index=False
        )
        path.write_bytes(buffer.getvalue())
    assert as_lists(read_exactly(path)[1]) == as_lists(frame)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged"):
        read_exactly(path)


def test_sas_labels_come_from_the_catalogue_beside_the_file(tmp_path):
    """The samples were written with ReadStat. The second y is the special missing value .A."""
    found = []
    for name in ("survey.sas7bdat", "survey.sas7bcat"):
        packed = SAVED / f"{name}.gz"
        (tmp_path / name).write_bytes(gzip.decompress(packed.read_bytes()))
        found.append(as_lists(read_exactly(tmp_path / "survey.sas7bdat")[1]))
    assert found == [{"g": g, "y": [0.5, None, 2.5]} for g in ([1, 2, 1], ["east", "west", "east"])]


def test_a_portable_file_of_spss(tmp_path):
    frame = people(50).rename(columns=str.upper)
    pyreadstat.write_por(frame, str(tmp_path / "t"))
    pd.testing.assert_frame_equal(
        read_exactly(tmp_path / "t")[1].astype({"G": str}), frame, check_dtype=False
    )


def test_an_encoding_has_pythons_spellings_in_a_stata_file(tmp_path):
    word = "Köln".encode("mac_roman").decode("latin-1")
    frame = pd.DataFrame({"y": [1.0, 2.0], "s": [word, "Bonn"]})
    frame.to_stata(tmp_path / "t", version=114, write_index=False)
    assert as_lists(read_exactly(tmp_path / "t", encoding="mac_roman")[1])["s"] == ["Köln", "Bonn"]


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_a_cell_that_cannot_be_converted_changes_no_other(tmp_path, ending):
    frame = pd.DataFrame({"y": [1.0, 2, 3], "s": ["Москва", "ZZZZ", "b"], "day": [1e15, 0, 0]})
    shown = {"day": "%td" if ending == "dta" else "DATE11"}
    getattr(pyreadstat, f"write_{ending}")(
        frame, str(path := tmp_path / "t"), variable_format=shown
    )
    path.write_bytes(path.read_bytes().replace(b"ZZZZ", b"K\xf6ln"))
    assert as_lists(read_exactly(path)[1]) == {"y": [1, 2, 3], "s": ["Москва", "Köln", "b"]}


@pytest.mark.parametrize("keys", [[2020, 2021, None], ["a b", "c/d", None], [0.5, 1.5, 2.0]])
def test_a_hive_folder_whose_files_hold_its_column_too(tmp_path, keys):
    frame = polars.DataFrame({"g": keys, "y": [1.0, 2.0, 4.0]})
    frame.write_parquet(tmp_path, partition_by="g")
    found = as_lists(read_exactly(tmp_path)[1].sort_values("y"))
    assert found == frame.to_dict(as_series=False)
