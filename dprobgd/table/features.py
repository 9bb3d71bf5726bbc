"""A column's inferred type and levels, and how they turn its raw cells into numbers or codes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats, Ints, Mask
from dprobgd.table import cells, dates, encodings
from dprobgd.table.column import DATES, Column
from dprobgd.table.rows import Codes

MOST_COEFFICIENTS = 1_000
# The code of a missing cell in a category.
GAP = -1
# The name of the level that pools all those without a name of their own.
POOLED = "(other)"
# The reason why an empty column is left out of a model. It completes the sentence "it …".
EMPTY = "is empty, or nearly"


@dataclass(frozen=True)
class Feature:
    """How to read a column: as numbers, or as a category if it has `levels`. It is safe to publish.

    Attributes:
        levels: The category's levels, of which the first is the reference.
        pooled: Whether the levels that are not listed share an indicator. If not, they count as the
            reference.
        mark: The decimal mark for ambiguous cells such as 1,234. If it is None, such cells are missing.
        strict: Whether cells that need the other decimal mark are missing too.
        encoding: The code page of cells that are not UTF-8, if it is not the Western one.
        labels: Pairs of a code and the name that the file's value labels give to its level.
        is_date: Whether the column holds dates, which are read as days since 1970.
        day_first: Whether the day comes first in dates such as 01/02/2020. If it is None, such cells
            are not read as dates.
        reference_rank: How many levels came before the reference, until it was put first.
    """

    column: str
    levels: tuple[str, ...] | None = None
    pooled: bool = False
    mark: str | None = None
    strict: bool = False
    encoding: str | None = None
    labels: tuple[tuple[str, str], ...] = ()
    is_date: bool = False
    day_first: bool | None = None
    reference_rank: int = 0

    def terms(self) -> list[str]:
        if self.levels is None:
            return [self.column]
        return [f"{self.column}={level}" for level in self.level_names[1:]]

    @property
    def level_names(self) -> list[str]:
        """The levels, and last the name of those that are pooled, if any are."""
        return [*(self.levels or ()), POOLED] if self.pooled else list(self.levels or ())

    @property
    def needs_dates(self) -> bool:
        return self.is_date or any(not np.isnan(dates.days(level)) for level in self.levels or ())

    def numbers(self, column: Column, na: tuple[str, ...]) -> Floats:
        if self.is_date:
            return column.days(self.day_first, na)
        return column.numbers(self.mark, strict=self.strict, na=na)

    def places(self, spellings: Iterable[str]) -> Ints:
        """The index in `levels` of each spelling, or `len(levels)` for one that matches no level."""
        levels, key_of = self.levels or (), cells.value_key
        spelled = {level: at for at, level in enumerate(levels)}
        by_value = {key_of(level): at for at, level in reversed(list(enumerate(levels)))}
        # A level is normally a value label, but the user may also have declared it by its code.
        labels = {key_of(label) for _, label in self.labels}
        by_code = {}
        for code, label in self.labels:
            as_code = len(levels) if code in labels else by_value.get(code, len(levels))
            by_code[code] = spelled.get(label, by_value.get(key_of(label), as_code))
            by_value.setdefault(key_of(label), by_code[code])
        # A cell is matched first as a labelled code, then by a level's exact spelling, and last by a
        # level's value or label.
        texts = [encodings.decoded(text, self.encoding) for text in spellings]
        places = [
            by_code.get(key, spelled.get(text, by_value.get(key, len(levels))))
            for text, key in zip(texts, map(key_of, texts), strict=True)
        ]
        return np.array(places, np.min_scalar_type(-len(levels) - 1))

    def codes(self, column: Column, na: tuple[str, ...]) -> Ints:
        """Each row's index in `levels`: `len(levels)` for any other level, and `GAP` if missing."""
        words, codes = column.spelled()
        places, beyond = self.places(words.spellings), len(self.levels or ())
        if column.codebook.period or self.day_first is not None:
            places = np.where(
                places == beyond, self.places(column.as_dates(self.day_first)), places
            )
        places[(places == beyond) & words.gaps(column.codebook.missing(na))] = GAP
        found: Ints = places[codes]
        return found

    def read(self, column: Column, na: tuple[str, ...]) -> "Values":
        if self.levels is not None:
            codes = self.codes(column, na)
            return Values(self, codes, codes != GAP)
        numbers = self.numbers(column, na)
        is_full = column.is_full and numbers is column.values
        return Values(self, numbers, None if is_full else ~np.isnan(numbers))


@dataclass(frozen=True)
class LeftOut:
    """A column that no model can use. `reason` completes the sentence "it …"."""

    column: str
    reason: str


@dataclass(frozen=True, eq=False)
class Values:
    """A feature's numbers or codes in one partition. This is raw data.

    `present` marks the rows whose cell is not missing. It is None if no cell can be missing.
    """

    feature: Feature
    array: Floats | Ints
    present: Mask | None

    def terms_by_code(self) -> Codes:
        """A category's indicator in each row; 0 if the cell is missing or counts as the reference."""
        width = len(self.feature.terms())
        return Codes(np.where((self.array > 0) & (self.array <= width), self.array, 0), width)


def complete_rows(columns: list[Values], rows: int) -> Mask:
    complete = np.ones(rows, np.bool_)
    for values in columns:
        if values.present is not None:
            complete &= values.present
    return complete


def on_left_out(column: LeftOut) -> str:
    """A message on why a formula cannot use the column as it is, and what to write instead."""
    name = column.column if column.column.isidentifier() else f"`{column.column}`"
    cures = {
        DATES: f"; for dates write C({name}), I({name} >= '2020-03-01') or, for the days since then, "
        f"I({name} - '2020-03-01')",
        EMPTY: f"; if it has enough cells, I({name}) takes it as numbers and C({name}) as a category",
    }
    return f"column {column.column!r} {column.reason}{cures.get(column.reason, '')}"
