"""Splitting the first lines of a text into rows, and telling what separates their fields."""

import csv
import itertools
from collections.abc import Iterable, Iterator

from dprobgd.reading import aligned
from dprobgd.reading.cells import looks_numeric
from dprobgd.reading.header import SAMPLE_ROWS, is_remark, usual_width
from dprobgd.text import is_delimiter

BLANK = ' \t"\x1a\u00a0\r\n'
# In order of preference. The comma comes late, since it also occurs inside numbers.
_CANDIDATES = "\t;|, "
# A delimiter must split this share of the rows alike. It is far from all, so no one row decides.
_AGREEMENT = 0.7

Record = tuple[int, int, list[str]]


def records(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    """The first line, the last line and the cells of each row. A blank line is not a row."""
    csv.field_size_limit(max(csv.field_size_limit(), 2**30))
    reader, last = csv.reader(lines, delimiter=delimiter), 0
    for row in reader:
        first, last = last + 1, reader.line_num
        if len(row) > 1 or row == [""] or "".join(row).strip(BLANK):
            yield first, last, row


def sample(lines: Iterable[str], delimiter: str) -> list[Record]:
    """The first rows that hold anything."""
    filled = (r for r in records(lines, delimiter) if any(cell.strip(BLANK) for cell in r[2]))
    return list(itertools.islice(filled, SAMPLE_ROWS))


def detect(lines: list[str]) -> str:
    """The first candidate that splits most rows alike, and a row of names with them."""
    if len(declared := lines[0].strip().strip('"')) == 5 and declared.lower().startswith("sep="):
        return declared[4] if is_delimiter(declared[4]) else ","

    def merit(delimiter: str) -> tuple[bool, bool, float]:
        if delimiter == " ":
            filled = itertools.islice(filter(str.strip, lines), SAMPLE_ROWS)
            rows = [aligned.fields(line) for line in filled]
        else:
            rows = [row for *_, row in sample(lines, delimiter)]
        late = [row for row in rows[len(rows) // 2 :] if not is_remark(row[0])] or rows[-1:]
        if not rows or (width := usual_width(rows)) == 1:
            return False, False, 0.0
        if delimiter == " ":
            # Cells and names may hold spaces, so the counts need not agree.
            named = any(len(row) > 1 and not looks_numeric(row).any() for row in rows[:10])
            return named, False, 0.01 * (len(rows[0]) > 1)
        share = sum(len(row) == width for row in late) / len(late)
        wide = [row for row in rows if len(row) >= max(2, width - 1)]
        named = any(not looks_numeric(row).any() for row in wide[:3])
        agreed = share >= _AGREEMENT
        return named or (agreed and len(rows[0]) == width), agreed, 1.0 if agreed else share

    return max(_CANDIDATES, key=merit)
