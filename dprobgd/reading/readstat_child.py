"""Runs pyreadstat in a process of its own, because its parser can crash on a damaged file.

Arguments: the format, the most cells to read, the encoding and the catalogue, of which the last two
may be empty. The file comes on standard input, and a pickle of `read`'s result goes out.
"""

import io
import pickle
import sys
from typing import Any

import pyreadstat


def read(kind: str, most_cells: str, encoding: str, catalogue: str) -> tuple[Any, Any, Any]:
    """The shape; the data frame, or None if it is too large; and each column's value labels."""
    reader, how = getattr(pyreadstat, f"read_{kind}"), {"encoding": encoding or None}
    data = sys.stdin.buffer.read()
    _, about = reader(io.BytesIO(data), metadataonly=True, **how)
    shape = about.number_rows or 0, about.number_columns
    if shape[0] * shape[1] > int(most_cells):
        return shape, None, None
    frame, about = reader(io.BytesIO(data), **how)
    sets = (pyreadstat.read_sas7bcat(catalogue, **how)[1] if catalogue else about).value_labels
    return shape, frame, [sets.get(about.variable_to_label.get(name), {}) for name in frame]


if __name__ == "__main__":
    pickle.dump(read(*sys.argv[1:]), sys.stdout.buffer)
