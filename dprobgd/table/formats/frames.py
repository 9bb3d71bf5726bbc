"""Tables in memory: pandas and Polars data frames, and Arrow tables."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dprobgd.errors import InputError, PrivacyError
from dprobgd.table.formats.collecting import Hint, Reader
from dprobgd.table.formats.columnar import ArrowTable
from dprobgd.table.formats.typed import IN_DAYS, Mixed, number_cells
from dprobgd.table.names import has_any


class PandasReader(Reader):
    """Reads a pandas data frame.

    One cell can change the dtype of its whole column, so the dtype must not affect how a cell is read.
    It only selects the fastest conversion.
    """

    def __init__(self, frame: Any) -> None:
        names = [
            " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
            for name in frame.columns
        ]
        self._frame, self._index_levels = frame, list[int]()
        for level, name in enumerate(frame.index.names):
            if name is not None and not has_any(names, [str(name)]):
                names.append(str(name))
                self._index_levels.append(level)
        super().__init__(names, len(frame))
        in_index = (self._column(at).dtype for at in range(frame.shape[1], len(names)))
        for at, dtype in enumerate([*frame.dtypes, *in_index]):
            in_arrow = getattr(dtype, "pyarrow_dtype", pa.null())
            if dtype.name == "category" or pa.types.is_dictionary(in_arrow):
                self.categorical.add(at)
            if dtype.kind == "m":
                self.column_notes[at] = IN_DAYS

    def _column(self, position: int) -> Any:
        """The column at `position`. Named levels of the index are numbered after the columns."""
        if (level := position - self._frame.shape[1]) < 0:
            return self._frame.iloc[:, position]
        return self._frame.index.get_level_values(self._index_levels[level])

    def batches(self, columns: list[int], hint: Hint) -> Iterator[list[Any]]:
        batch = [_cells(self._column(position)) for position in columns]
        if any(len(cells) != len(self._frame) for cells in batch):
            raise PrivacyError("a column's cells do not line up with the frame's rows")
        yield batch


class ArrowFrameReader(ArrowTable):
    """Reads an Arrow table, or a data frame that converts to one, such as a Polars data frame."""

    def __init__(self, frame: Any) -> None:
        try:
            table = pa.table(_from_polars(frame) if _is_polars(frame) else frame)
        except (pa.ArrowException, TypeError) as error:
            raise InputError(f"this {type(frame).__name__} is no Arrow table ({error})") from None
        for at, field in enumerate(table.schema):
            if pa.types.is_boolean(field.type):
                table = table.set_column(at, field.name, _booleans_as_text(table[at]))
        super().__init__(table.schema, table)


def source_of(frame: Any) -> PandasReader | ArrowFrameReader | None:
    """The reader for `frame`, or None if it is not a supported kind of table in memory."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(frame, pandas.DataFrame):
        return PandasReader(frame)
    is_table = _is_polars(frame) or (
        hasattr(frame, "__arrow_c_stream__") and hasattr(frame, "schema")
    )
    return ArrowFrameReader(frame) if is_table else None


def _is_polars(frame: Any) -> bool:
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(frame, polars.DataFrame | polars.LazyFrame)


def _from_polars(frame: Any) -> dict[str, Any]:
    """A Polars data frame's columns as Arrow arrays.

    Arrow has no type for Python objects or 128-bit integers, so such columns are converted cell by
    cell.
    """
    columns = frame.collect() if hasattr(frame, "collect") else frame
    return {
        column.name: Mixed.of(column.to_list()).to_arrow()
        if str(column.dtype) in ("Object", "Int128", "UInt128")
        else column.to_arrow()
        for column in columns.get_columns()
    }


def _booleans_as_text(flags: Any) -> Any:
    """Booleans as the strings "True" and "False", which is how Python spells them."""
    return pc.if_else(flags, "True", "False")


def _cells(column: Any) -> Any:
    """The cells of a pandas column as `Mixed.of` would read them, but faster where the dtype allows."""
    import pandas as pd

    kind, is_numpy = column.dtype.kind, isinstance(column.dtype, np.dtype)
    if kind == "f" and column.dtype != np.longdouble:
        with np.errstate(invalid="ignore"):
            return pa.array(column.to_numpy(float, na_value=np.nan))
    if is_numpy and kind in "iu":
        return number_cells(pa.array(column.to_numpy(column.dtype.name)), exact=True)
    if is_numpy and kind == "b":
        return _booleans_as_text(pa.array(column.to_numpy()))
    if isinstance(column.dtype, pd.StringDtype) and column.dtype.storage == "pyarrow":
        return column.array.__arrow_array__().combine_chunks().cast(pa.large_string())
    objects = column.array
    # An odd cell can make pandas or Arrow raise any error. The fallback, `Mixed.of`, never raises.
    with contextlib.suppress(Exception):
        objects = column.to_numpy() if kind == "f" else column.astype(object).to_numpy()
        if pd.api.types.infer_dtype(objects) == "string":
            return pa.array(objects, pa.large_string(), from_pandas=True)
        if not is_numpy:
            objects = np.where(column.isna(), None, objects)
    return Mixed.of(objects)
