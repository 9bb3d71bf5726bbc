"""A column means the same in a data frame and in the Parquet or Arrow file of that frame."""

import math
import subprocess
import sys
import tempfile
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import feather, parquet

from dprobgd import Analysis, DataWarning
from dprobgd.table.formats.collecting import Hint
from dprobgd.table.formats.columnar import ArrowTable
from dprobgd.table.formats.typed import Mixed

ROWS = 60


def times(codes):
    """Late evenings, so that a shift to another zone's clock would change the date."""
    return pd.Series(pd.Timestamp("2021-03-01 23:30") + pd.to_timedelta(codes, "D"))


# Each makes a column of pandas from small whole numbers.
TYPES = {
    **{
        name: lambda codes, name=name: pd.Series(codes).astype(name)
        for name in ("int8", "uint64", "float32", "Int64", "Float64", "int64[pyarrow]", "string")
    },
    "categorical numbers": lambda codes: pd.Series(codes).astype("category"),
    "categorical digits": lambda codes: pd.Series(codes).astype(str).astype("category"),
    "words": lambda codes: pd.Series([f"w{code}" for code in codes]),
    "decimals": lambda codes: pd.Series(
        [Decimal(int(code)) / 4 + Decimal("0.00") for code in codes]
    ),
    "dates": lambda codes: times(codes).dt.date,
    "times": times,
    "times in a zone": lambda codes: times(codes).dt.tz_localize("America/New_York"),
    "durations": lambda codes: pd.Series(pd.to_timedelta(12 * codes, "h")),
    "months": lambda codes: times(31 * codes).dt.to_period("M"),
    "quarters": lambda codes: times(92 * codes).dt.to_period("Q"),
    "bins": lambda codes: pd.Series(pd.arrays.IntervalArray.from_arrays(codes - 0.5, codes + 0.5)),
    "spans of time": lambda codes: pd.Series(
        pd.arrays.IntervalArray.from_arrays(times(codes), times(codes + 1))
    ),
}
# Polars has no periods or intervals, and its categories are text.
NOT_IN_POLARS = {"months", "quarters", "bins", "spans of time", "categorical numbers"}


def outcome(source, formula):
    """The coefficients of a rehearsal, or None if it is refused."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return Analysis(source, math.inf).ols(formula).params.round(6).to_dict()
        except ValueError:
            return None


def in_library(frame, library):
    """The frame, and its writers of Parquet and Arrow files."""
    if library == "pandas":
        return frame, frame.to_parquet, frame.to_feather
    table = pa.Table.from_pandas(frame)
    if library == "arrow":
        return (
            table,
            lambda to: parquet.write_table(table, to),
            lambda to: feather.write_feather(table, to),
        )
    made = polars.from_arrow(table)
    return made, made.write_parquet, made.write_ipc


@pytest.mark.parametrize("kind", TYPES)
@settings(max_examples=5)
@given(
    library=st.sampled_from(["pandas", "arrow", "polars"]),
    seed=st.integers(0, 99),
    has_gaps=st.booleans(),
)
def test_a_frame_and_its_files_give_one_fit(kind, library, seed, has_gaps):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": TYPES[kind](np.arange(ROWS) % 3 + 1), "y": rng.normal(size=ROWS)})
    if has_gaps:
        frame["a"] = frame["a"].where(np.arange(ROWS) % 7 > 0)
    library = "arrow" if library == "polars" and kind in NOT_IN_POLARS else library
    made, *writers = in_library(frame, library)
    with tempfile.TemporaryDirectory() as folder:
        sources = [made, *(Path(folder) / name for name in ("t.parquet", "t.arrow"))]
        for write, path in zip(writers, sources[1:], strict=True):
            write(path)
        assert len(outcome(frame, "y ~ C(a)")) == 3
        for formula in ("y ~ a", "y ~ C(a)"):
            assert [outcome(source, formula) for source in sources] == [outcome(frame, formula)] * 3


@pytest.fixture
def stays():
    days = np.arange(ROWS) % 9
    return pd.DataFrame({"stay": pd.to_timedelta(days, "D"), "y": 2.0 * days + np.arange(ROWS) % 2})


def test_a_duration_is_a_number_of_days(stays):
    with pytest.warns(DataWarning, match="'stay' holds durations.*days"):
        assert Analysis(stays, math.inf).ols("y ~ stay").params["stay"] == pytest.approx(
            2, abs=0.05
        )


def test_an_unknown_time_zone_is_noted(stays):
    moments = pa.array(np.arange(ROWS) % 2 * 86_400, pa.timestamp("s", "Mars/Olympus"))
    with pytest.warns(DataWarning, match="'day' is read in UTC.*Mars/Olympus"):
        Analysis(pa.table({"day": moments, "y": stays["y"]}), math.inf).ols("y ~ C(day)")


def test_a_duration_does_not_depend_on_the_unit_that_another_cell_brings():
    rng = np.random.default_rng(0)
    durations = [pd.Timedelta(int(each), "us") for each in rng.integers(-(10**15), 10**15, 200)]
    coarse, fine = (Mixed.of([each.as_unit(unit) for each in durations]) for unit in ("us", "ns"))
    assert coarse.values.tolist() == fine.values.tolist()
    for unit in ("us", "ns"):
        table = pa.table({"a": pa.array(durations, pa.duration(unit))})
        ((cells,),) = ArrowTable(table.schema, table).batches([0], Hint())
        assert cells.to_pylist() == fine.values.tolist()


def test_whole_hours_equal_their_fractions_of_a_day():
    hours = np.arange(-48, 240)
    assert Mixed.of(list(pd.to_timedelta(hours, "h"))).values.tolist() == (hours / 24).tolist()


@pytest.mark.parametrize("kind", ["months", "bins"])
def test_a_categorical_that_arrow_would_misread_is_refused(tmp_path, kind):
    frame = pd.DataFrame({"a": TYPES[kind](np.arange(ROWS) % 3).astype("category"), "y": 1.0})
    frame.to_feather(tmp_path / "t.arrow")
    with pytest.raises(ValueError, match="categorical column of periods or intervals"):
        Analysis(tmp_path / "t.arrow", 1)


def test_wide_codes_of_periods_are_not_taken_for_periods(tmp_path):
    months, codes = pa.array(TYPES["months"](np.arange(3)).array), np.arange(ROWS) % 3
    words = pa.array(["u", "v", "w"]).take(codes).dictionary_encode()
    columns = {"a": months.take(codes), "g": words, "y": np.arange(ROWS)}
    feather.write_feather(pa.table(columns), tmp_path / "plain")
    assert len(outcome(tmp_path / "plain", "y ~ C(a)")) == 3
    columns["a"] = pa.DictionaryArray.from_arrays(codes, months)
    feather.write_feather(pa.table(columns), tmp_path / "coded")
    with pytest.raises(ValueError, match="categorical column of periods or intervals"):
        Analysis(tmp_path / "coded", 1)


def test_the_files_of_a_folder_keep_their_own_periods(tmp_path):
    for name, period in (("a", pd.Period("2020-01")), ("b", pd.Period("2021Q1"))):
        pd.DataFrame({"g": [period] * 30, "y": range(30)}).to_parquet(tmp_path / f"{name}.parquet")
    # This process has registered pandas' types by writing the files, and a user's need not have.
    script = (
        "import sys, dprobgd as d; print(d.Analysis(sys.argv[1], 1e999).ols('y ~ C(g) - 1').params)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True)
    assert "[2020-01]" in printed
    assert "[2021Q1]" in printed
