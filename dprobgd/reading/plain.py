"""The fast way for cells that are plain numbers: digits, one decimal mark, an exponent.

Nearly all cells of a large file are. They get the value that `cells.numbers` would give them under
the same mark, so which way a cell goes changes the running time and nothing else.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dprobgd.arrays import Floats, Ints
from dprobgd.reading import cells

# Missing in any column, and common enough to be worth a fast way too. "-" and "." are not
# here: they start like numbers, and looking for them slows the parser by a fifth.
GAPS = ["", "NA", "N/A", "n/a", "na", "NaN", "nan", "NULL", "null", "#N/A", "?"]
_SAMPLE = 500


@dataclass
class Hint:
    """What the batches so far suggest about the next: its decimal mark, and its plain columns."""

    mark: str | None = None
    columns: set[int] = field(default_factory=set)


def _pattern(mark: str) -> str:
    mark = re.escape(mark)
    return rf"^-?(\d+({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$"


def likely_mark(arrays: list[Any]) -> str | None:
    """The decimal mark that the first cells suggest, if any. It is only a guess."""
    starts = [array[:_SAMPLE].cast(pa.string()) for array in arrays if is_text(array)]
    first = pa.chunked_array(starts, pa.string()).combine_chunks()
    counts = {mark: int(cells.matches(first, rf"^-?\d+[{mark}]\d+$").sum()) for mark in ".,"}
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] else None


def is_text(array: Any) -> bool:
    return bool(pa.types.is_string(array.type) or pa.types.is_large_string(array.type))


@dataclass(frozen=True)
class Split:
    """`values` is NaN at gaps and at the places `odd`, whose cells need their text.

    Attributes:
        marked: Whether a value was written with the decimal mark.
    """

    values: Floats
    odd: Ints
    marked: bool


def split(texts: Any, mark: str) -> Split:
    is_plain = cells.matches(texts, _pattern(mark))
    numbers = texts.filter(is_plain)
    marked = bool(pc.any(pc.match_substring(numbers, mark)).as_py())
    if mark != ".":
        numbers = pc.replace_substring(numbers, mark, ".")
    values = np.full(len(texts), np.nan)
    values[is_plain] = pc.cast(numbers, pa.float64()).to_numpy()
    others = np.flatnonzero(~is_plain)
    return Split(values, others[~cells.among(texts.take(others).fill_null(""), GAPS)], marked)
