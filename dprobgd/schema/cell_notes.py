"""Notes on cells that may not have been read as meant. They are for the holder of the data only."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dprobgd.arrays import Ints, Mask
from dprobgd.errors import InputError
from dprobgd.reading.column import NO_TEXT, Column
from dprobgd.reading.table import Table
from dprobgd.reading.words import Clue, Look, Words
from dprobgd.schema.features import Values
from dprobgd.schema.marks import UnknownMarkError
from dprobgd.sources.dataset import Dataset
from dprobgd.text import counted

DATE_FORM = ". Write dates as 2020-03-01."
_ON_STRAYS = ". If they stand for numbers, correct them in the table."
TRUTHS = (Look.YES_OR_NO, Look.TRUE_LIKE, Look.FALSE_LIKE)


def example(words: Words, codes: Ints, rows: Mask) -> str:
    """The commonest cell in the `rows` of a column."""
    return repr(words.texts[int(np.argmax(np.bincount(codes[rows])))].as_py()[:40])


@dataclass(frozen=True)
class Cells:
    """A note on `count` cells, which can be added up over the parts of a table."""

    before: str
    count: int
    example: str
    after: str

    @classmethod
    def at(cls, before: str, column: Column, rows: Mask, after: str) -> "Cells":
        assert column.codes is not None
        return cls(before, int(rows.sum()), example(column.words, column.codes, rows), after)

    def __str__(self) -> str:
        return f"{self.before}{counted(self.count, 'cell')} such as {self.example}{self.after}"


def added_up(notes: Iterable[Cells]) -> list[str]:
    totals: dict[tuple[str, str], Cells] = {}
    for note in notes:
        first = totals.get(key := (note.before, note.after))
        totals[key] = replace(first, count=first.count + note.count) if first else note
    return list(map(str, totals.values()))


def _doubtful_cells(column: Column, before: str, after: str = "") -> list[Cells]:
    """What to say if cells need a decimal mark to be read."""
    if column.mark:
        column = column.as_text
    rows = column.holds(column.words.clues == Clue.DOUBTFUL)
    doubt = " could have a decimal mark or a thousands separator; pass --decimal . or --decimal ,"
    return [Cells.at(before, column, rows, doubt + after)] if rows.any() else []


def refuse_doubtful_cells(name: str, column: Column) -> None:
    if doubts := _doubtful_cells(column, f"column {name!r}: "):
        raise InputError(str(doubts[0]))


def _doubts(names: list[str], table: Table) -> list[Cells]:
    return [note for n in names for note in _doubtful_cells(table.columns[n], f"column {n!r}: ")]


@contextmanager
def naming_doubtful_cells(dataset: Dataset) -> Iterator[None]:
    """Give an `UnknownMarkError` its column and an example."""
    try:
        yield
    except UnknownMarkError as error:
        parts = dataset.parts.gather(partial(_doubts, error.columns))
        if doubts := added_up(note for part in parts for note in part):
            raise InputError(doubts[0]) from None
        raise


def on_numbers(column: Column, values: Values, na: tuple[str, ...]) -> Iterator[Cells]:
    """Cells of a number column that were not plainly numbers."""
    name, words, codes = values.feature.column, column.words, column.codes
    if values.feature.is_date:
        text = column.as_text
        if (strays := np.isnan(values.array) & (text.looks(na) != Look.GAP)).any():
            yield Cells.at(
                f"{name!r}: not read as a date, and so missing: ", text, strays, DATE_FORM
            )
        return
    if values.feature.mark is None:
        yield from _doubtful_cells(column, f"{name!r}: ", ". They count as missing.")
    if codes is None:
        return
    looks = words.looks(na)
    unread = np.isnan(words.numbers(values.feature.mark or ".", strict=values.feature.strict))
    if (strays := column.holds(unread & ~np.isin(looks, (Look.GAP, Look.NONE)))).any():
        yield Cells.at(f"{name!r}: not a number, and so missing: ", column, strays, _ON_STRAYS)
    truths = column.holds(np.isin(looks, TRUTHS))
    numbers = (codes == NO_TEXT) | column.holds(looks == Look.NUMBER)
    if 0 < np.count_nonzero(truths) < np.count_nonzero(numbers & ~np.isnan(values.array)):
        yield Cells.at(
            f"{name!r}: words for yes and no among numbers, read as 1 or 0: ", column, truths, "."
        )
