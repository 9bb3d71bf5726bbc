"""Gathering a reader's cells into columns, batch by batch.

Nearly all cells of a large file are plain numbers, such as -1.5 or 2e3, and these are parsed by a fast
path. They get the value that `cells.numbers` would give them under the same decimal mark, so the path
that a cell takes changes the running time and nothing else.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dprobgd.arrays import Floats, Ints
from dprobgd.table import cells
from dprobgd.table.cells import Words, clues_of
from dprobgd.table.column import NO_TEXT, Codebook, Column
from dprobgd.table.formats.typed import Mixed, number_cells

# Spellings of a missing cell that hold in any column, and are common enough to deserve the fast path.
# "-" and "." are left out: they start like numbers, and looking for them slows the parser by a fifth.
GAPS = ["", "NA", "N/A", "n/a", "na", "NaN", "nan", "NULL", "null", "#N/A", "?"]
# The decimal mark is guessed from this many cells of each column. A wrong guess costs only time.
_MARK_SAMPLE_CELLS = 500
# A callback that gets the number of rows read so far and the number expected (0 if unknown).
Progress = Callable[[int, float], None]
_FLOAT = pa.float64()
# All columns without text share this object, so that its cached properties are computed once.
_NO_WORDS = Words(pa.array([], pa.large_string()))


@dataclass
class Hint:
    """What the batches read so far suggest about the next batch.

    Attributes:
        mark: The likely decimal mark, if there is a guess.
        columns: The positions of the columns that are likely to hold only plain numbers and missing
            cells.
    """

    mark: str | None = None
    columns: set[int] = field(default_factory=set)


def _plain_number_pattern(mark: str) -> str:
    """A regular expression for a plain number with the decimal mark `mark`."""
    mark = re.escape(mark)
    return rf"^-?(\d+({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$"


def likely_mark(arrays: list[Any]) -> str | None:
    """Guess the decimal mark from the first cells of the text columns. None if no cell shows one."""
    starts = [array[:_MARK_SAMPLE_CELLS].cast(pa.string()) for array in arrays if is_text(array)]
    first = pa.chunked_array(starts, pa.string()).combine_chunks()
    counts = {mark: int(cells.matches(first, rf"^-?\d+[{mark}]\d+$").sum()) for mark in ".,"}
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] else None


def is_text(array: Any) -> bool:
    return bool(pa.types.is_string(array.type) or pa.types.is_large_string(array.type))


@dataclass(frozen=True)
class PlainCells:
    """A batch of text cells, with its plain numbers parsed.

    Attributes:
        values: The numbers, with NaN at missing cells and at the positions in `odd`.
        odd: The positions of cells that are neither plain numbers nor in `GAPS`, and must be kept as
            text.
        marked: Whether any number was written with the decimal mark.
    """

    values: Floats
    odd: Ints
    marked: bool


def split_plain(texts: Any, mark: str) -> PlainCells:
    """Parse the plain numbers among `texts`, and find the cells that must be kept as text."""
    is_plain = cells.matches(texts, _plain_number_pattern(mark))
    numbers = texts.filter(is_plain)
    marked = bool(pc.any(pc.match_substring(numbers, mark)).as_py())
    if mark != ".":
        numbers = pc.replace_substring(numbers, mark, ".")
    values = np.full(len(texts), np.nan)
    values[is_plain] = pc.cast(numbers, pa.float64()).to_numpy()
    others = np.flatnonzero(~is_plain)
    return PlainCells(values, others[~cells.among(texts.take(others).fill_null(""), GAPS)], marked)


class Reader:
    """The base class of readers, each of which yields the cells of a table in one format.

    Attributes:
        expected_rows: An estimate of the number of rows, or 0 if there is none.
        delimiter: None unless the source is a text file.
        may_hold_totals: Whether people may have laid out the source by hand and added rows of totals.
        codebooks, unfit: `Column.codebook` and `Column.unfit`, by the column's position.
        absent: The positions of columns that have a name, but were not loaded.
        categorical: The positions of columns whose type declares them to be categories.
        notes: Messages for the data holder only.
        column_notes: Such messages by the column's position. Each follows the column's name.
    """

    def __init__(self, names: list[str], expected_rows: float) -> None:
        self.names, self.expected_rows = names, expected_rows
        self.delimiter: str | None = None
        self.may_hold_totals = False
        self.codebooks: dict[int, Codebook] = {}
        self.unfit: dict[int, str] = {}
        self.absent: set[int] = set()
        self.categorical: set[int] = set()
        self.notes: list[str] = []
        self.column_notes: dict[int, str] = {}

    def batches(self, columns: list[int], hint: Hint) -> Iterator[list[Any]]:
        """Yield batches of rows, with an Arrow array of numbers or strings, or a `Mixed`, per column.

        A reader of text may use `hint` to yield parsed numbers in place of strings.
        """
        raise NotImplementedError


class Collector:
    """Builds one `Column` from batches of cells.

    Args:
        keep_text: Whether to keep all text as it is, without parsing numbers from it.
        is_parsed: Whether the source is a text file. Numbers from such a source were parsed by the
            reader, and have lost their original spelling.
        room: The number of rows to allocate at first.
        clue_rows: The number of first rows whose text is examined for evidence of the decimal mark.

    Attributes:
        is_plain: Whether the next batch is likely to hold only plain numbers and missing cells, so that
            the reader need not supply its text.
    """

    def __init__(self, *, keep_text: bool, is_parsed: bool, room: int, clue_rows: int) -> None:
        self.rows, self.text_bytes, self.is_plain = 0, 0, False
        self._keep_text, self._is_parsed, self._room = keep_text, is_parsed, room
        self._values: Floats | None = None
        self._finite_count, self._has_floats = 0, False
        self._texts: list[tuple[slice | Ints, Any]] = []
        self._clues = np.zeros(clue_rows, np.int8)
        self._mark: str | None = None
        self._padded: str | None = None

    def add(self, array: Any, mark: str) -> None:
        if isinstance(array, Mixed):
            self._add_mixed(array)
        elif is_text(array):
            start = array[: max(0, len(self._clues) - self.rows)]
            self._note_clues(np.arange(len(start)), start)
            self._add_strings(array, mark)
        elif self._keep_text and pa.types.is_integer(array.type):
            self._add_strings(array.cast(pa.string()), mark)
        else:
            self._mark = mark if self._is_parsed else None
            if array.type == _FLOAT:
                self._has_floats = True
                self._add_values(array.to_numpy(zero_copy_only=False))
            else:
                self._add_mixed(number_cells(array, exact=self._keep_text))
        self.rows += len(array)
        self.is_plain &= self.rows >= len(self._clues)

    def _add_mixed(self, mixed: Mixed) -> None:
        if len(mixed.places):
            self._note_clues(mixed.places, mixed.texts)
            self._add_text(self.rows + mixed.places, mixed.texts)
        self._add_values(mixed.values)
        self._has_floats |= mixed.has_floats

    def _note_clues(self, places: Ints, texts: Any) -> None:
        """Record what the first rows show of the decimal mark, and of codes with leading zeros."""
        if count := int(np.searchsorted(places, len(self._clues) - self.rows)):
            texts = texts[:count]
            self._clues[self.rows + places[:count]] = clues_of(texts)
            if self.rows == 0 and (padded := cells.matches(texts, r"^0\d+$")).mean() > 0.01:
                self._padded = texts[int(np.argmax(padded))].as_py()

    def _add_strings(self, array: Any, mark: str) -> None:
        """Add a batch of strings, as numbers where they are plain, or all as text if most are not."""
        split = split_plain(array, mark) if self._is_parsed and not self._keep_text else None
        if split is None or len(split.odd) > len(array) / 2:
            if self._values is None:
                self._keep_text = True
            self.is_plain = False
            self._add_text(slice(self.rows, self.rows + len(array)), array)
            return
        self._add_text(self.rows + split.odd, array.take(split.odd))
        if split.marked:
            self._mark = mark
        self.is_plain = not len(split.odd)
        self._add_values(split.values)

    def _add_text(self, rows: slice | Ints, array: Any) -> None:
        if len(array):
            encoded = pc.dictionary_encode(array.fill_null("").cast(pa.large_string()))
            self._texts.append((rows, encoded))
            self.text_bytes += encoded.dictionary.nbytes

    def _add_values(self, values: Floats) -> None:
        place = self._reserved(self.rows + len(values))[self.rows :]
        place[:] = values
        finite = np.isfinite(place)
        if (count := int(np.count_nonzero(finite))) < len(place):
            place[~finite] = np.nan
        self._finite_count += count

    def _reserved(self, rows: int) -> Floats:
        """The first `rows` entries of the buffer of values, which grows if it is too short.

        Allocating too much is cheap, since pages that are never written to take no memory.
        """
        if self._values is None or rows > len(self._values):
            filled = self._values
            self._values = np.empty(self._room if rows <= self._room else 2 * rows)
            if filled is not None:
                self._values[: len(filled)] = filled
        return self._values[:rows]

    def column(self, read_text: Callable[[], Column] | None) -> Column:
        """The finished column. `read_text` reads the same column again, all as text."""
        values = None if self._values is None else self._reserved(self.rows)
        parts = [encoded.dictionary for _, encoded in self._texts]
        merged = pc.dictionary_encode(pa.concat_arrays([pa.array([], pa.large_string()), *parts]))
        codes = np.full(self.rows, NO_TEXT, np.int32) if self._texts else None
        places, start = merged.indices.to_numpy(), 0
        for rows, encoded in self._texts:
            assert codes is not None
            codes[rows] = places[start:][encoded.indices.to_numpy()]
            start += len(encoded.dictionary)
            if values is not None:
                values[rows] = np.nan
        return Column(
            self.rows,
            values,
            codes,
            Words(merged.dictionary) if self._texts else _NO_WORDS,
            self._clues[: self.rows],
            is_full=self._finite_count == self.rows,
            mark=self._mark,
            read_text=read_text if self._is_parsed else None,
            has_floats=self._has_floats,
            padded=self._padded,
        )
