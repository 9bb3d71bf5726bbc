"""Finding the header among the first rows of a table."""

import numpy as np

from dprobgd.errors import InputError
from dprobgd.tables.cells import MISSING, looks_numeric
from dprobgd.tables.options import ReadOptions, check_size

SAMPLE_ROWS = 200


def find_header(
    rows: list[list[str]], lines: list[int], options: ReadOptions
) -> tuple[int | None, int]:
    """The indices in `rows`, which start on `lines`, of the header (None if absent) and the data.

    The data start at the first full row with numbers wherever the last rows have them. Of the rows
    before it, the header is the one with the most words, which passes over titles and units.
    """
    if options.header_line is not None:
        if options.header_line and options.header_line not in lines:
            raise InputError(f"--header-line {options.header_line}: no row starts on that line")
        header = lines.index(options.header_line) if options.header_line else None
        return header, 0 if header is None else header + 1
    width = max(map(len, rows))
    check_size(0, width)
    cells = [cell.strip() for row in rows for cell in row + [""] * (width - len(row))]
    shape = len(rows), width
    filled = np.array([cell != "" for cell in cells]).reshape(shape)
    gaps = np.array([cell.lower() in MISSING for cell in cells]).reshape(shape)
    numeric = looks_numeric(cells).reshape(shape)
    words = ~numeric & ~gaps
    late = slice(len(rows) // 2, None)
    number_columns = numeric[late].sum(axis=0) > words[late].sum(axis=0)
    full = filled.sum(axis=1) > np.median(filled[late].sum(axis=1)) / 2
    is_data = full & ~words[:, number_columns].any(axis=1) & numeric.any(axis=1)
    start = int(np.argmax(is_data)) if number_columns.any() and is_data.any() else len(rows)
    if full[:start].any():
        header = int(np.argmax(np.where(full, words.sum(axis=1), -1)[:start]))
        below = header + 1
        has_units = below < start < len(rows) and not numeric[below].any()
        return header, below + int(has_units and words[below, number_columns].sum() > 1)
    if options.header_optional:
        return None, 0
    # Taking it for the header would publish a row of the data as column names.
    raise InputError(
        f"line {lines[min(start, len(rows) - 1)]} holds data, and no header precedes it; add column "
        "names, or pass --header-line N, with 0 to number the columns c1, c2, …"
    )


def numbered(count: int) -> list[str]:
    return [f"c{column + 1}" for column in range(count)]
