"""Data frames."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dprobgd.reading.collecting import Mixed, Source
from dprobgd.reading.columnar import simplified
from dprobgd.reading.plain import Hint


class Frame(Source):
    """One cell can change a column's dtype, so the dtype only chooses the quickest way to the cells."""

    def __init__(self, frame: Any) -> None:
        names = [
            " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
            for name in frame.columns
        ]
        super().__init__(names, len(frame))
        self._frame = frame

    def batches(self, columns: list[int], hint: Hint) -> Iterator[list[Any]]:
        yield [_cells(self._frame.iloc[:, column]) for column in columns]


def _cells(column: Any) -> Any:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        floats = column.dtype.kind == "f"
        return pa.array(column.to_numpy(float if floats else column.dtype.name))
    if getattr(column.dtype, "storage", None) == "pyarrow" and column.dtype.type is str:
        return simplified(pa.table({"": column}).column(0).combine_chunks())
    return Mixed(column.astype(object).where(column.notna(), None).tolist())
