"""From the cells of a column to numbers or categories.

A column's kind and its decimal mark go by the bulk of its cells. After that each cell is read
alone, so that changing one row changes one row.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dprobgd.arrays import Floats, Ints, Mask
from dprobgd.errors import InputError
from dprobgd.tables import cells

# Words may be this share of a number column, or two cells, before the column is in doubt.
_STRAY_SHARE = 0.05
_FEW_LEVELS = 50
_MOST_LEVELS = 200_000
_ID_NAME = re.compile(
    r"(?i:^(index|idx|row|rownames|ssn)$|(^|[\W_])(uu|gu)?id$|^id[\W_])|[a-z]I[dD]$"
)
_PLAIN_GAPS = ["NA", "N/A", "n/a", "na", "NULL", "null", "None", "#N/A", "?", "-", "."]


@dataclass(frozen=True)
class Category:
    """`codes` index `levels`, which are not public; −1 is a missing cell."""

    codes: Ints
    levels: list[str]


Column = Floats | Category


class TextNeededError(Exception):
    """Cells that were read as plain numbers turn out to need their text."""


class Cells:
    """Collects a column in pieces. Plain numbers are converted at once, and their text dropped."""

    def __init__(self, name: str, *, keep_text: bool) -> None:
        self.name, self._keep_text = name, keep_text
        self._pieces: list[Any] = []
        self._converted = self.unsupported = False

    def add(self, array: Any) -> None:
        if pa.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        kind = array.type
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            values = pc.cast(array, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            if self._keep_text:
                values = pa.array(
                    [cells.from_value(value) for value in values.tolist()], pa.string()
                )
            self._pieces.append(values)
            return
        if pa.types.is_nested(kind) or pa.types.is_binary(kind) or pa.types.is_duration(kind):
            self.unsupported, array = True, pa.nulls(len(array))
        array = pc.cast(array, pa.string())
        # The first piece always keeps its text, which shows how numbers are written.
        if self._pieces and not self._keep_text and (values := _plain_numbers(array)) is not None:
            self._converted, array = True, values
        self._pieces.append(array)

    def close(self, na: tuple[str, ...]) -> None:
        """Work out what each distinct text could mean."""
        texts = [piece for piece in self._pieces if isinstance(piece, pa.Array)]
        encoded = pc.dictionary_encode(
            cells.trimmed(
                pa.concat_arrays(
                    [pa.array([], pa.large_string())] + [t.cast(pa.large_string()) for t in texts]
                ).fill_null("")
            )
        )
        self._words, self._codes = encoded.dictionary, encoded.indices.to_numpy()
        self._pieces = [len(p) if isinstance(p, pa.Array) else p for p in self._pieces]
        self._lowered = pc.utf8_lower(self._words)
        self._counts = np.bincount(self._codes, minlength=len(self._words))
        self._na = na
        self._gaps = cells.among(self._lowered, [*cells.MISSING, *(c.strip().lower() for c in na)])
        self._readings = cells.numbers(self._lowered)
        self._valid = {mark: ~np.isnan(values) for mark, values in self._readings.items()}
        self._numeric = (self._valid["."] | self._valid[","]) & ~self._gaps
        self._plain_count = sum(
            int(np.isfinite(piece).sum()) for piece in self._pieces if not isinstance(piece, int)
        )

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
        if numeric > 0.2 * (strays + numeric) and len(self._words) > _FEW_LEVELS:
            raise InputError(
                f"column {self.name!r} mixes numbers with {strays:,} cells such as "
                f"{self._example(words)}; name these with --na, or pass --category or --exclude"
            )
        return "category"

    def as_numbers(self, decimal: str | None, *, strict: bool, notes: list[str]) -> Floats:
        """`decimal` settles cells such as 1,234. If `strict`, it also rules out the other mark."""
        point, comma = self._readings["."], self._readings[","]
        doubtful = self._valid["."] & self._valid[","] & (point != comma) & ~self._gaps
        if decimal is None and doubtful.any():
            raise InputError(
                f"column {self.name!r}: {self._example(doubtful)} could have a decimal mark or a "
                "thousands separator; pass --decimal . or --decimal ,"
            )
        if decimal == "," and self._converted:
            raise TextNeededError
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
        ends = np.cumsum([piece for piece in self._pieces if isinstance(piece, int)])
        parsed = iter(np.split(values[self._codes], ends))
        column: Floats = np.concatenate(
            [next(parsed) if isinstance(p, int) else p for p in self._pieces]
        )
        self._pieces = []
        codes = cells.numbers(pa.array([code.strip().lower() for code in self._na], pa.string()))
        column[np.isin(column, np.where(np.isnan(codes["."]), codes[","], codes["."]))] = np.nan
        column[np.isinf(column)] = np.nan
        return column

    def as_category(self) -> Category:
        if not all(isinstance(piece, int) for piece in self._pieces):
            raise TextNeededError
        tidy = pc.dictionary_encode(pc.utf8_normalize(self._words, "NFC"))
        codes = np.where(self._gaps, -1, tidy.indices.to_numpy())
        return Category(codes[self._codes], tidy.dictionary.to_pylist())

    def has_unique_texts(self) -> bool:
        distinct, filled = int((~self._gaps).sum()), self._count(~self._gaps)
        return distinct > _MOST_LEVELS or (filled >= 20 and distinct > filled / 2)


def _plain_numbers(array: Any) -> Floats | None:
    for gaps in ([], _PLAIN_GAPS):
        if gaps:
            array = pc.if_else(pc.is_in(array, value_set=pa.array(gaps)), None, array)
        try:
            # A cast that fails is slow, so a few cells are tried first.
            pc.cast(array[:64], pa.float64())
            values: Floats = pc.cast(array, pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            continue
        return values
    return None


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
