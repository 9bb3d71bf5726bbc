"""From the cells of a column to numbers or categories.

A column's kind and its decimal mark go by the bulk of its cells. After that each cell is read
alone, so that changing one row changes one row.
"""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dprobgd.arrays import Floats, Ints, Mask
from dprobgd.errors import InputError
from dprobgd.tables import cells
from dprobgd.tables.collecting import Collected

# Words may be this share of a number column, or two cells, before the column is in doubt.
_STRAY_SHARE = 0.05
_FEW_LEVELS = 50
_ALL = slice(None)
_MOST_LEVELS = 200_000
_ID_NAME = re.compile(
    r"(?i:^(index|idx|row|rownames|ssn)$|(^|[\W_])(uu|gu)?id$|^id[\W_])|[a-z]I[dD]$"
)


@dataclass(frozen=True)
class Category:
    """`codes` index `levels`, which are not public; −1 is a missing cell."""

    codes: Ints
    levels: list[str]


Column = Floats | Category


def is_present(column: Column, rows: slice = _ALL) -> Mask:
    present: Mask = (
        column.codes[rows] >= 0 if isinstance(column, Category) else np.isfinite(column[rows])
    )
    return present


class TextNeededError(Exception):
    """Cells that were read as plain numbers turn out to need their text."""


class Cells:
    """A whole column, with what each of its distinct texts could mean."""

    def __init__(self, name: str, collected: Collected, na: tuple[str, ...]) -> None:
        self.name, self._collected = name, collected
        self._na = [code.strip().lower() for code in na]
        self.unsupported = collected.unsupported
        pieces = [texts.cast(pa.large_string()).fill_null("") for _, texts in collected.texts]
        raw = pc.dictionary_encode(pa.chunked_array(pieces, pa.large_string())).combine_chunks()
        tidy = pc.dictionary_encode(cells.trimmed(raw.dictionary))
        self._words, self._codes = tidy.dictionary, tidy.indices.to_numpy()[raw.indices.to_numpy()]
        self._places = [(rows, len(texts)) for rows, texts in collected.texts]
        collected.texts = []
        self._lowered = pc.utf8_lower(self._words)
        self._counts = np.bincount(self._codes, minlength=len(self._words))
        self._gaps = cells.among(self._lowered, [*cells.MISSING, *self._na])
        self._readings = cells.numbers(self._lowered)
        self._valid = {mark: ~np.isnan(values) for mark, values in self._readings.items()}
        self._numeric = (self._valid["."] | self._valid[","]) & ~self._gaps
        self._plain_count = collected.numbers or 0

    def _count(self, which: Mask) -> int:
        return int(self._counts[which].sum())

    def _example(self, which: Mask) -> str:
        return repr(self._words[int(np.argmax(self._counts * which))].as_py()[:40])

    def decimal_votes(self) -> dict[str, int]:
        """For each decimal mark, the cells that can be read with it alone."""
        point, comma = self._valid["."], self._valid[","]
        return {".": self._count(point & ~comma), ",": self._count(comma & ~point)}

    def _truth_words(self) -> tuple[Mask, Mask]:
        true, false = (cells.among(self._lowered, words) for words in (cells.TRUE, cells.FALSE))
        # A lone "F" or "N" is more likely a level.
        if not (true.any() and false.any()):
            spelled = cells.matches(self._lowered, "^(true|false|yes|no)$")
            return true & spelled, false & spelled
        return true, false

    def kind(self) -> str:
        """ "number", "category", "date" or "empty"."""
        true, false = self._truth_words()
        words = ~self._gaps & ~self._numeric & ~cells.among(self._lowered, cells.NOT_A_NUMBER)
        numeric = self._count(self._numeric) + self._plain_count
        if numeric + self._count(words) == 0:
            return "empty"
        if self._count(cells.dates(self._lowered) & words) > (numeric + self._count(words)) / 2:
            return "date"
        if (true | false).any() and self._count(words & (true | false)) > 2 * self._count(
            words & ~true & ~false
        ):
            # "None" beside "yes" and "no" is a level, as is any other common word.
            words = ~self._gaps & ~self._numeric & ~true & ~false
            numeric += self._count(true | false)
        strays = self._count(words)
        if strays < numeric and strays <= max(2, _STRAY_SHARE * (strays + numeric)):
            return "number"
        self._require_text()
        if numeric > 0.2 * (strays + numeric) and len(self._words) > _FEW_LEVELS:
            raise InputError(
                f"column {self.name!r} mixes numbers with {strays:,} cells such as "
                f"{self._example(words)}; name these with --na, or pass --category or --exclude"
            )
        return "category"

    def as_numbers(self, decimal: str | None, *, strict: bool, notes: list[str]) -> Floats:
        """`decimal` settles cells such as 1,234. If `strict`, it also rules out the other mark."""
        if self._collected.mark not in (None, decimal):
            raise TextNeededError
        point, comma = self._readings["."], self._readings[","]
        doubtful = self._valid["."] & self._valid[","] & (point != comma) & ~self._gaps
        if decimal is None and doubtful.any():
            raise InputError(
                f"column {self.name!r}: {self._example(doubtful)} could have a decimal mark or a "
                "thousands separator; pass --decimal . or --decimal ,"
            )
        first, second = (comma, point) if decimal == "," else (point, comma)
        values = first.copy() if strict else np.where(np.isnan(first), second, first)
        true, false = (cells.among(self._lowered, words) for words in (cells.TRUE, cells.FALSE))
        values[true], values[false] = 1.0, 0.0
        if 0 < self._count(true | false) < self._count(self._numeric) + self._plain_count:
            notes.append(
                f"{self.name!r}: cells such as {self._example(true | false)} are read as 1 or 0."
            )
        strays = np.isnan(values) & ~self._gaps & ~cells.among(self._lowered, cells.NOT_A_NUMBER)
        if strays.any():
            notes.append(
                f"{self.name!r}: {self._count(strays):,} cells such as {self._example(strays)} are "
                "not numbers, and count as missing."
            )
        values[self._gaps] = np.nan
        values[np.isinf(values)] = np.nan
        self._collected.resize(self._collected.rows)
        column, start = self._collected.values, 0
        for rows, count in self._places:
            column[rows] = values[self._codes[start : start + count]]
            start += count
        if self._na:
            codes = cells.numbers(pa.array(self._na))
            column[np.isin(column, np.where(np.isnan(codes["."]), codes[","], codes["."]))] = np.nan
        return column

    def _require_text(self) -> None:
        if self._collected.numbers is not None:
            raise TextNeededError

    def as_category(self) -> Category:
        self._require_text()
        tidy = pc.dictionary_encode(pc.utf8_normalize(self._words, "NFC"))
        codes = np.where(self._gaps, -1, tidy.indices.to_numpy())
        return Category(codes[self._codes], tidy.dictionary.to_pylist())

    def has_unique_texts(self) -> bool:
        distinct, filled = int((~self._gaps).sum()), self._count(~self._gaps)
        return distinct > _MOST_LEVELS or (filled >= 20 and distinct > filled / 2)


def is_named_like_an_id(name: str) -> bool:
    return bool(_ID_NAME.search(name))


def counts_rows(values: Floats) -> bool:
    """Whether the values are, all but a few, a run of consecutive whole numbers in some order."""
    start = values[:1000]
    if len(values) < 20 or np.mean(start == np.rint(start)) < 0.9:
        return False
    if len(np.unique(start)) < 0.9 * len(start):
        return False
    return bool(np.mean(np.diff(np.sort(values)) == 1) > 0.9)
