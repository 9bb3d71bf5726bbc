"""How to read a file, and the limits on what is read."""

from dataclasses import dataclass
from functools import cache

import psutil

from dprobgd.errors import InputError

MOST_COLUMNS = 5_000
MOST_COEFFICIENTS = 1_000
# A number takes 8 bytes. The rest is for text, and for the fit.
_BYTES_PER_CELL = 20


@dataclass(frozen=True)
class ReadOptions:
    """Each None is worked out from the file.

    Attributes:
        header_line: The line of the column names, counted from 1; 0 if there are none.
        header_optional: Number the columns of a file that has no names, instead of refusing it.
        keep_all_rows: Keep rows of empty cells and rows of totals, which are else skipped.
        only, exclude: Columns that are read, or are not.
        numbers, categories: Columns whose kind is given.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    header_optional: bool = False
    keep_all_rows: bool = False
    sheet: str | None = None
    na: tuple[str, ...] = ()
    target: str | None = None
    only: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()


@cache
def _memory() -> int:
    return psutil.virtual_memory().total


def check_size(rows: float, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"the table has {columns:,} columns; the limit is {MOST_COLUMNS:,}")
    needed, memory = rows * columns * _BYTES_PER_CELL, _memory()
    if needed > memory:
        raise InputError(
            f"about {rows:,.0f} rows of {columns} columns need {needed / 1e9:.0f} GB of memory, and "
            f"this machine has {memory / 1e9:.0f} GB; choose fewer columns with --columns"
        )
