"""Converts typed cells (Python objects, Arrow numbers) to floats or text. No cell can raise an error.

A number that a float cannot hold can be kept as text, so that no digit is lost.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dprobgd.arrays import Floats, Ints

# From this size on, neighbouring integers can round to the same float, so they are kept as text.
LONG_INTEGER = 2**53
# Distinct decimals with at most this many digits convert to distinct floats.
_SAFE_DIGITS = 15
# Python is slow to write a longer number in decimal, and can be set to refuse one of over 640 digits.
_MOST_DIGITS = 600
_FLOATS = (float, np.float32, np.float16)
_NO_TEXTS = pa.nulls(0, pa.large_string())
SECONDS_IN_A_DAY = 86_400
# The note on a column of durations. It follows the column's name.
IN_DAYS = "holds durations, which are read as numbers of days"
# The Arrow type that stores a `Mixed` as a column of a table.
MIXED_TYPE = pa.struct([("number", pa.float64()), ("or text", pa.large_string())])


@dataclass(frozen=True)
class Mixed:
    """Cells that each have their own type, as in a workbook or a column of Python objects.

    Attributes:
        values: The numbers, with NaN at missing cells and at text cells.
        places: The positions of the text cells.
        texts: The text cells, as an Arrow array.
        has_floats: Whether some numbers came as floats, and so may have lost digits earlier.
    """

    values: Floats
    places: Ints
    texts: Any
    has_floats: bool = True

    @classmethod
    def of(cls, objects: Sequence[Any]) -> "Mixed":
        """Convert Python objects one by one. An object that raises any error counts as missing."""
        values, texts, has_floats = np.full(len(objects), np.nan), {}, False
        for row in range(len(objects)):
            try:
                cell = _number_or_text(given := objects[row])
            except Exception:
                continue
            if isinstance(cell, float):
                values[row] = cell
                has_floats = has_floats or (cell == cell and issubclass(type(given), _FLOATS))
            else:
                texts[row] = cell
        strings = pa.array(texts.values(), pa.large_binary()).view(pa.large_string())
        return cls(values, np.array(list(texts), np.intp), strings, has_floats)

    @classmethod
    def from_arrow(cls, array: Any) -> "Mixed":
        numbers, texts = array.flatten()
        places = np.flatnonzero(texts.is_valid().to_numpy(zero_copy_only=False))
        return cls(numbers.to_numpy(zero_copy_only=False), places, texts.take(places))

    def to_arrow(self) -> Any:
        order = np.full(len(self), -1)
        order[self.places] = np.arange(len(self.places))
        texts = self.texts.cast(pa.large_string()).take(pa.array(order, mask=order < 0))
        return pa.StructArray.from_arrays([pa.array(self.values), texts], fields=list(MIXED_TYPE))

    def __len__(self) -> int:
        return len(self.values)


def _is_missing(cell: Any) -> bool:
    """Whether the cell is None, or a marker that pandas treats as missing.

    In a column that is otherwise all text, the fast path through pandas reads such a cell as missing.
    This path must agree, or one number in the column would change how other rows are read.
    """
    if isinstance(cell, np.longdouble | np.datetime64 | np.timedelta64):
        return bool(np.isnan(cell))
    # A cell can be `pandas.NA` or `pandas.NaT` only if pandas has been imported.
    pandas = sys.modules.get("pandas")
    return cell is None or (pandas is not None and (cell is pandas.NA or cell is pandas.NaT))


def _days(duration: Any) -> float:
    """A duration in days, to the same bits in every unit, since other cells decide the column's unit."""
    if isinstance(duration, np.timedelta64):
        import pandas as pd

        duration = pd.Timedelta(duration)
    size = abs(duration)
    nanoseconds = 1000 * size.microseconds + getattr(size, "nanoseconds", 0)
    days = (size.days * SECONDS_IN_A_DAY + size.seconds) / SECONDS_IN_A_DAY
    days += nanoseconds / (SECONDS_IN_A_DAY * 10**9)
    return float(-days if duration.days < 0 else days)


def _number_or_text(cell: Any) -> float | bytes:
    """The cell as a float (NaN if missing), or as bytes of text if no float represents it."""
    if isinstance(cell, _FLOATS):
        return float(cell)
    if isinstance(cell, complex | np.complexfloating):
        # One complex cell makes pandas store its whole column as complex, so real values are recovered.
        return np.nan if cell.imag else _number_or_text(cell.real)
    if isinstance(cell, str):
        # `str.encode` takes the stored characters, as Arrow does, even if a subclass prints
        # differently.
        return str.encode(cell, errors="surrogatepass")
    if isinstance(cell, bytes | bytearray):
        return bytes(memoryview(cell))
    if _is_missing(cell):
        return np.nan
    if isinstance(cell, timedelta | np.timedelta64):
        return _days(cell)
    if isinstance(cell, np.longdouble):
        digits = np.format_float_positional(cell, trim="-")
        return float(cell) if float(cell) == cell else digits.encode()
    if isinstance(cell, Decimal) and abs(cell.adjusted()) < _MOST_DIGITS:
        if not cell.is_finite():
            return np.nan
        whole, _, fraction = format(cell, "f").partition(".")
        digits = f"{whole}.{fraction.rstrip('0')}".rstrip(".")
        return float(digits) if len(digits) <= _SAFE_DIGITS else digits.encode()
    if isinstance(cell, int | np.integer) and not isinstance(cell, bool):
        if abs(number := int(cell)) < LONG_INTEGER:
            return float(number)
        is_huge = number.bit_length() > 3 * _MOST_DIGITS
        return (hex(number) if is_huge else str(number)).encode()
    return str.encode(str(cell), errors="surrogatepass")


def number_cells(array: Any, *, exact: bool) -> Mixed:
    """Convert an Arrow array of numbers. Long integers become text, as do long decimals if `exact`."""
    if pa.types.is_decimal(array.type):
        # A direct cast from decimal to float can be off in the last bit, and the value would then fail
        # to match a level or a code for missing.
        array = array.cast(pa.large_string())
    values = array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    places = np.empty(0, np.intp)
    if exact and pa.types.is_large_string(array.type):
        lengths = pc.binary_length(_without_trailing_zeros(array)).fill_null(0)
        places = np.flatnonzero(lengths.to_numpy() > _SAFE_DIGITS)
    elif not pa.types.is_floating(array.type):
        places = np.flatnonzero((values >= LONG_INTEGER) | (values <= -LONG_INTEGER))
    texts = _NO_TEXTS
    if len(places):
        values, texts = (
            values.copy(),
            _without_trailing_zeros(array.take(places).cast(pa.large_string())),
        )
        values[places] = np.nan
    return Mixed(values, places, texts, pa.types.is_floating(array.type))


def _without_trailing_zeros(digits: Any) -> Any:
    return pc.replace_substring_regex(digits, r"\.0*$|(\.\d*[1-9])0+$", r"\1")
