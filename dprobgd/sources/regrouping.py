"""Moving rows between pieces, so that all rows of a person are in one, in their old order.

A piece is a pandas DataFrame or an Arrow table. `identifiers` reads only its column of persons.
"""

import math
import pickle
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from dprobgd.arrays import Ints
from dprobgd.persons import hashes
from dprobgd.reading.table import Table
from dprobgd.sources.persons import Identifiers

# A task feeds at most so many others. More pieces take several rounds, as digits do in a radix sort.
_FAN_OUT = 16

_Addressed = tuple[Any, Ints]


def _addressed(identifiers: Callable[[Any], Table], groups: int, piece: Any) -> _Addressed:
    """The piece, and the group that each of its rows goes to."""
    table = identifiers(piece)
    found = Identifiers.of(table, *table.columns)
    keys = hashes(found.keys())
    # Rows with no identifier are only counted, and may be too many for one group.
    nameless = found.nameless_rows
    keys[nameless] = np.arange(len(nameless))
    return piece, (keys % np.uint64(groups)).astype(np.int64)


def _split(place_value: int, base: int, addressed: _Addressed) -> list[_Addressed]:
    """By one digit of the group."""
    piece, groups = addressed
    digits = groups // place_value % base
    order = np.argsort(digits, kind="stable")
    by_digit = np.split(order, np.searchsorted(digits[order], np.arange(1, base)))
    return [(piece.take(rows), groups[rows]) for rows in by_digit]


def _concatenated(pieces: list[Any]) -> Any:
    if isinstance(pieces[0], pa.Table):
        return pa.concat_tables(pieces)
    import pandas as pd

    # A common dtype could round a long identifier.
    differing = [name for name in pieces[0] if len({piece[name].dtype for piece in pieces}) > 1]
    if len({piece.index.dtype for piece in pieces}) > 1:
        pieces = [piece.set_axis(piece.index.astype(object)) for piece in pieces]
    return pd.concat([piece.astype(dict.fromkeys(differing, object)) for piece in pieces])


def _joined(*addressed: _Addressed) -> _Addressed:
    pieces, groups = zip(*addressed, strict=True)
    return _concatenated(list(pieces)), np.concatenate(groups)


def regroup_on_dask(tasks: list[Any], identifiers: Callable[[Any], Table]) -> list[Any]:
    """The new pieces stay on the workers, which spill them to disk if they must. Some may be empty."""
    import dask

    rounds = max(1, math.ceil(math.log(len(tasks), _FAN_OUT)))
    base = math.ceil(len(tasks) ** (1 / rounds))
    address = dask.delayed(partial(_addressed, identifiers, base**rounds))
    pieces = dict(enumerate(map(address, tasks)))
    for place_value in (base**digit for digit in range(rounds)):
        arriving: dict[int, list[Any]] = {}
        for place, piece in sorted(pieces.items()):
            others = place - place // place_value % base * place_value
            for digit, rows in enumerate(dask.delayed(_split, nout=base)(place_value, base, piece)):
                arriving.setdefault(others + digit * place_value, []).append(rows)
        pieces = {place: dask.delayed(_joined)(*rows) for place, rows in arriving.items()}
    return list(dask.persist(*(piece[0] for _, piece in sorted(pieces.items()))))


def regroup_on_disk(
    loaders: list[Callable[[], Any]], identifiers: Callable[[Any], Table]
) -> list[Callable[[], Any]]:
    """The rows go to a folder that only this user can read, which lasts as long as the loaders."""
    folder, filled = tempfile.TemporaryDirectory(prefix="dprobgd-"), set[int]()
    for load in loaders:
        addressed = _addressed(identifiers, len(loaders), load())
        for group, (piece, _) in enumerate(_split(1, len(loaders), addressed)):
            if len(piece):
                filled.add(group)
                with Path(folder.name, str(group)).open("ab") as file:
                    pickle.dump(piece, file)
    return [partial(_load_group, folder, group) for group in sorted(filled)]


def _load_group(folder: "tempfile.TemporaryDirectory[str]", group: int) -> Any:
    pieces = []
    with Path(folder.name, str(group)).open("rb") as file:
        while file.peek(1):
            pieces.append(pickle.load(file))
    return _concatenated(pieces)
