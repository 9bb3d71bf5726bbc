"""Gathering the cells of a source, batch by batch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dprobgd.arrays import Floats, Ints, Mask
from dprobgd.errors import InputError
from dprobgd.tables import cells, plain
from dprobgd.tables.options import ReadOptions, check_size

# Called with the rows read so far and the number expected, or 0 if that is unknown.
Progress = Callable[[int, float], None]

_TOTAL = r"(?i)^\s*((grand |sub-?)?totals?|sum|summe|gesamt):?\s*$"
# The first cells of a column keep their text, which shows how its numbers are written.
_TEXT_SAMPLE = 1000


class Source(Protocol):
    names: list[str]
    expected_rows: float

    def batches(self, columns: list[int], hint: plain.Hint) -> Iterator[list[Any]]:
        """An array for each of `columns`. A source of text may use `hint` to yield numbers."""


@dataclass
class Collected:
    """The cells of one column: numbers where they were typed or plain, and else their text.

    Attributes:
        room: The rows to make room for at first.
        texts: The rows, and the cells in them, that are not in `values`.
        numbers: How many of `values` are finite, or None if none was set.
        mark: The decimal mark that plain cells were read with, if any may have had one.
        is_plain: Whether the latest cells were all plain numbers or gaps.
    """

    keep_text: bool
    room: int
    rows: int = 0
    values: Floats = field(default_factory=lambda: np.empty(0))
    texts: list[tuple[slice | Ints, Any]] = field(default_factory=list)
    numbers: int | None = None
    mark: str | None = None
    unsupported: bool = False
    is_plain: bool = False

    def add(self, array: Any, mark: str) -> None:
        if pa.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        kind = array.type
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            floats = array if kind == pa.float64() else array.cast(pa.float64(), safe=False)
            values = floats.to_numpy(zero_copy_only=False)
            if self.keep_text:
                self._add_text(pa.array(map(cells.from_value, values.tolist()), pa.string()))
            else:
                # Numbers that follow text were parsed from text.
                self.mark = mark if self.texts else None
                self._add_values(values)
            return
        if pa.types.is_nested(kind) or pa.types.is_binary(kind) or pa.types.is_duration(kind):
            self.unsupported, array = True, pa.nulls(len(array))
        array = array.cast(pa.string())
        if not self.texts:
            self._add_text(array[:_TEXT_SAMPLE])
            array = array[_TEXT_SAMPLE:]
        if len(array):
            self._add_cells(array, mark)

    def _add_cells(self, array: Any, mark: str) -> None:
        split = None if self.keep_text else plain.split(array, mark)
        if split is None or len(split.odd) > len(array) / 2:
            self.keep_text, self.is_plain = self.numbers is None, False
            self._add_text(array)
            return
        if len(split.odd):
            self.texts.append((self.rows + split.odd, array.take(split.odd)))
        self.mark, self.is_plain = mark if split.marked else self.mark, not len(split.odd)
        self._add_values(split.values)

    def _add_text(self, array: Any) -> None:
        self.texts.append((slice(self.rows, self.rows + len(array)), array))
        self.rows += len(array)

    def _add_values(self, values: Floats) -> None:
        start, self.rows = self.rows, self.rows + len(values)
        if self.rows > len(self.values):
            self.resize(max(self.room, 2 * self.rows))
        place = self.values[start : self.rows]
        place[:] = values
        finite = np.isfinite(place)
        if (count := int(np.count_nonzero(finite))) < len(place):
            place[~finite] = np.nan
        self.numbers = (self.numbers or 0) + count

    def resize(self, rows: int) -> None:
        """Room that is never written to takes no memory."""
        if rows > len(self.values):
            filled, self.values = self.values, np.empty(rows)
            self.values[: len(filled)] = filled
        self.values = self.values[:rows]


def collect(
    source: Source, columns: dict[int, Collected], options: ReadOptions, progress: Progress | None
) -> tuple[int, int]:
    """Fill `columns`, which go by position. Returns the rows kept, and the rows of totals."""
    # A row is judged by all its cells, also those that are not wanted.
    read = list(columns) if options.keep_all_rows else list(range(len(source.names)))
    rows, totals, hint = 0, 0, plain.Hint()
    for arrays in source.batches(read, hint):
        if not options.keep_all_rows:
            arrays, dropped = _without_totals_and_empty_rows(arrays)
            totals += dropped
        if rows == 0:
            hint.mark = options.decimal or plain.likely_mark(arrays)
        by_position = dict(zip(read, arrays, strict=True))
        for position, column in columns.items():
            column.add(by_position[position], hint.mark or ".")
        hint.columns = {position for position, column in columns.items() if column.is_plain}
        rows += len(arrays[0])
        check_size(rows, len(columns))
        if progress:
            progress(rows, source.expected_rows)
    if rows == 0:
        raise InputError("the file has a header but no rows")
    return rows, totals


def _without_totals_and_empty_rows(arrays: list[Any]) -> tuple[list[Any], int]:
    """A row of totals holds everyone's data, so it would void the guarantee."""
    dropped, totals = _are_empty(arrays), 0
    if plain.is_text(arrays[0]):
        is_total = cells.matches(arrays[0], _TOTAL)
        dropped, totals = dropped | is_total, int(is_total.sum())
    return [array.filter(~dropped) for array in arrays] if dropped.any() else arrays, totals


def _are_empty(arrays: list[Any]) -> Mask:
    empty = np.ones(len(arrays[0]), dtype=np.bool_)
    # A source yields numbers only for a batch in which each row has one.
    if not all(map(plain.is_text, arrays)):
        return ~empty
    for array in arrays:
        empty &= cells.among(pc.utf8_trim_whitespace(array.fill_null("")), [""])
        if not empty.any():
            break
    return empty
