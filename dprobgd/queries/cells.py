"""Queries on raw cells, which settle what the columns are.

Each unit has at most one counted row, and which one depends on that unit's rows alone. So a count has
the same sensitivity to a person as to a row.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dprobgd.arrays import Floats, Ints, Mask
from dprobgd.queries.bounds import Bins, Bound, Box, checked
from dprobgd.reading.dates import Order
from dprobgd.reading.table import Table
from dprobgd.reading.words import Clue, Look
from dprobgd.sources.dataset import ID_ROWS
from dprobgd.sources.persons import one_row_each

# Marks the rows that may be counted, each by its own cells; None stands for all.
Eligible = Callable[[Table], Mask | None]


@dataclass(frozen=True, eq=False)
class CountedRows:
    """One part of a table, and its counted rows; None stands for all."""

    table: Table
    rows: Mask | None

    @classmethod
    def of(cls, eligible: Eligible | None, table: Table) -> "CountedRows":
        rows = eligible(table) if eligible else None
        return cls(table, rows if table.persons is None else one_row_each(table.persons, rows))

    @property
    def units(self) -> int:
        return self.table.rows if self.rows is None else int(np.count_nonzero(self.rows))

    @property
    def has_first_rows(self) -> bool:
        """Persons and pieces have no window of first rows: one unit could push several out."""
        return self.table.persons is None and not self.table.is_piece

    def picked(self, values: NDArray[np.generic]) -> NDArray[np.generic]:
        """The entries of the counted rows among `values`, which start at the first row."""
        if self.rows is None:
            return values
        return values.take(self._places[: np.searchsorted(self._places, len(values))])

    @cached_property
    def _places(self) -> Ints:
        assert self.rows is not None
        return np.flatnonzero(self.rows)


class CellQuery(Protocol):
    @property
    def bound(self) -> Bound: ...

    def terms(self, part: CountedRows) -> NDArray[np.generic]: ...


class CountedUnits:
    """The units that have a counted row."""

    bound = Box(0, 1)

    def terms(self, part: CountedRows) -> Mask:
        return np.ones((1, part.units), np.bool_)


class Marks(IntEnum):
    """The decimal marks that a row's cells show. `DOUBTFUL` has only such cells as 1,234."""

    NONE = 0
    POINT = 1
    COMMA = 2
    BOTH = 3
    DOUBTFUL = 4


@dataclass(frozen=True)
class DecimalMarks:
    """The units by the `Marks` that these columns show; only the first rows, where there are such."""

    columns: tuple[str, ...]
    bound = Bins(len(Marks))

    def terms(self, part: CountedRows) -> NDArray[np.generic]:
        columns = [part.table.columns[name] for name in self.columns]
        if part.has_first_rows:
            clues = np.array([part.picked(column.clues) for column in columns])
        else:
            rows = np.ones(part.table.rows, np.bool_) if part.rows is None else part.rows
            clues = np.array([column.clues_at(rows) for column in columns])
        point, comma, doubtful = (
            (clues == clue).any(axis=0) for clue in (Clue.POINT, Clue.COMMA, Clue.DOUBTFUL)
        )
        bins: Ints = point * Marks.POINT + comma * Marks.COMMA
        bins[(bins == Marks.NONE) & doubtful] = Marks.DOUBTFUL
        return bins


@dataclass(frozen=True)
class CellLooks:
    """The units by the `Look` of their cell."""

    column: str
    na: tuple[str, ...]
    mark: str | None
    bound = Bins(len(Look))

    def terms(self, part: CountedRows) -> NDArray[np.generic]:
        return part.picked(part.table.columns[self.column].looks(self.na, self.mark))


@dataclass(frozen=True)
class DateOrders:
    """The units by the `Order` of day and month that their cell shows."""

    column: str
    bound = Bins(len(Order))

    def terms(self, part: CountedRows) -> NDArray[np.generic]:
        return part.picked(part.table.columns[self.column].date_orders())


@dataclass(frozen=True)
class DistinctValues(Bound):
    """How many distinct values the units have, or with `consecutive` how many are followed by the next.

    A replaced unit removes one value and adds one, and each has two neighbours.
    """

    consecutive: bool
    diameter = 2.0
    rounding = 0.0

    def total(self, terms: Floats, units: int) -> Floats:
        distinct = np.unique(checked(terms, (), units))
        with np.errstate(over="ignore"):
            count = np.count_nonzero(np.diff(distinct) == 1) if self.consecutive else len(distinct)
        return np.array([count], np.float64)


@dataclass(frozen=True)
class Uniqueness:
    """How like an ID a column is, in the first rows: by its whole numbers, or else by its texts."""

    column: str
    is_number: bool
    mark: str | None

    @property
    def bound(self) -> DistinctValues:
        return DistinctValues(consecutive=self.is_number)

    def terms(self, part: CountedRows) -> NDArray[np.generic]:
        column = part.table.columns[self.column]
        window = slice(ID_ROWS if part.table.persons is None else None)
        if not self.is_number:
            return part.picked(column.spelled()[1][window])
        values = np.asarray(part.picked(column.numbers(self.mark)[window]), np.float64)
        return np.asarray(values[values == np.rint(values)])


def spellings(name: str, na: tuple[str, ...], part: CountedRows) -> Counter[str]:
    """The units by the spelling of their cell: a histogram whose bins are not public. A gap has none."""
    column = part.table.columns[name]
    words, codes = column.spelled()
    counts = np.bincount(np.asarray(part.picked(codes), np.intp), minlength=len(words))
    counts[words.gaps(column.codebook.missing(na))] = 0
    by_spelling = Counter[str]()
    for place in np.flatnonzero(counts).tolist():
        by_spelling[words.spellings[place]] += int(counts[place])
    return by_spelling
