"""Reading a table, whatever form it was saved in."""

import gzip
import re
import shutil
import sys
import tempfile
import zlib
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import pyarrow as pa

from dprobgd.arrays import Mask
from dprobgd.errors import InputError
from dprobgd.tables import encodings, names, typed
from dprobgd.tables.collecting import Collected, Progress, Source, collect
from dprobgd.tables.columns import (
    Category,
    Cells,
    Column,
    TextNeededError,
    counts_rows,
    is_named_like_an_id,
    is_present,
)
from dprobgd.tables.delimited import DelimitedFile
from dprobgd.tables.options import ReadOptions, check_size
from dprobgd.threads import map_blocks

_RIVAL = {".": ",", ",": "."}
_INDEX_NAME = re.compile(r"|Unnamed: \d+|__index_level_\d+__")


@dataclass(frozen=True)
class Table:
    """Raw data. `notes` tell of it without noise, so they are for the data holder only."""

    columns: dict[str, Column]
    rows: int
    notes: list[str]

    @cached_property
    def complete(self) -> Mask:
        """The rows that have no missing cell."""

        def scan(start: int, stop: int) -> Mask:
            rows = slice(start, stop)
            return reduce(np.logical_and, (is_present(c, rows) for c in self.columns.values()))

        return np.concatenate(map_blocks(scan, self.rows, 2**17))

    def to_frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame(
            {
                name: pd.Categorical.from_codes(c.codes, c.levels) if isinstance(c, Category) else c
                for name, c in self.columns.items()
            }
        )


def read_frame(frame: Any, options: ReadOptions) -> Table:
    return _read(typed.from_frame(frame), replace(options, keep_all_rows=True), None)


def read_table(path: Path, options: ReadOptions, progress: Progress | None = None) -> Table:
    """Read CSV, TSV, Parquet or a workbook, gzipped or not. The path "-" is standard input."""
    try:
        with ExitStack() as stack:
            return _read_stream(*_open(path, stack), options, progress)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except UnicodeError:
        raise InputError(f"{path}: the text does not fit its encoding; pass --encoding") from None
    except (OSError, EOFError, zlib.error, pa.ArrowException) as error:
        cause = getattr(error, "strerror", None) or f"the file is damaged ({error})"
        raise InputError(f"{path}: {cause}") from None


def _open(path: Path, stack: ExitStack) -> tuple[IO[bytes], int | None]:
    """A seekable stream of the uncompressed bytes, and their number if it is known."""
    stream: IO[bytes] = (
        sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
    )
    if not stream.seekable() or stream.tell():
        # Kept in memory if small, and else in a file that has no name.
        copy = stack.enter_context(tempfile.SpooledTemporaryFile(2**28))  # noqa: SIM115
        shutil.copyfileobj(stream, copy)
        stream = copy
    size = stream.seek(0, 2)
    stream.seek(0)
    zipped = stream.read(2) == b"\x1f\x8b"
    stream.seek(0)
    if zipped:
        return cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb"))), None
    return stream, size


def _read_stream(
    stream: IO[bytes], size: int | None, options: ReadOptions, progress: Progress | None
) -> Table:
    magic = stream.read(4)
    stream.seek(0)
    if not magic:
        raise InputError("the file is empty")
    if magic == b"PAR1":
        return _read(typed.ParquetFile(stream), replace(options, keep_all_rows=True), progress)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return _read(typed.from_workbook(stream, options), options, progress)
    file = DelimitedFile(stream, size, options)
    guessed = file.guessed_encoding
    try:
        table = _read(file, options, progress)
    except UnicodeError:
        if options.encoding is not None or file.encoding != "utf-8":
            raise
        # The first lines were plain ASCII.
        encoding, guessed = encodings.code_page(file.first_undecodable()), True
        stream.seek(0)
        file = DelimitedFile(stream, size, replace(options, encoding=encoding))
        table = _read(file, options, progress)
    if guessed:
        table.notes.append(f"Read as {file.encoding}. If names look wrong, pass --encoding.")
    return table


def _read(source: Source, options: ReadOptions, progress: Progress | None) -> Table:
    header = [names.tidy(name) for name in source.names]
    names.check_distinct(header)
    target = [] if options.target is None else [names.find(options.target, header)]
    numbers, categories, excluded = (
        names.find_all(group, header)
        for group in (options.numbers, options.categories, options.exclude)
    )
    chosen = None if options.only is None else names.find_all(options.only, header)
    asked = {*target, *numbers, *categories, *(chosen or ())}
    wanted = [
        name
        for name in header
        if name in target or (name and name not in excluded and (chosen is None or name in asked))
    ]
    if not wanted:
        raise InputError("no column is left to read")
    check_size(source.expected_rows, len(wanted))
    kinds = dict.fromkeys(numbers, "number") | dict.fromkeys(categories, "category")
    as_text = set(categories)
    as_text = set(categories)
    positions, room = [header.index(name) for name in wanted], int(1.2 * source.expected_rows)
    while True:
        collected = {at: Collected(header[at] in as_text, room) for at in positions}
        rows, totals = collect(source, collected, options, progress)
        table = Table({}, rows, [f"Left out {totals:,} rows of totals."] * bool(totals))
        cells = {header[at]: Cells(header[at], collected.pop(at), options.na) for at in positions}
        retry, faults = set(), []
        marks = _decimal_marks(source, cells, options)
        for name in wanted:
            try:
                _convert(
                    cells.pop(name), kinds.get(name), marks[name], name in asked, options, table
                )
            except TextNeededError:
                retry.add(name)
            except InputError as fault:
                faults.append(fault)
        # The text of one column may yet settle the decimal mark of another.
        if faults and not retry:
            raise faults[0]
        if not retry:
            return table
        as_text |= retry


def _decimal_marks(
    source: Source, cells: dict[str, Cells], options: ReadOptions
) -> dict[str, str | None]:
    """By the column's own cells, else by the whole file's, else by a comma between the fields.

    The margins are such that no one row can turn one mark into the other, which would change how
    every other row is read. In between there is None, and a cell that needs the mark is refused.
    """
    votes = {name: column.decimal_votes() for name, column in cells.items()}
    own = {
        name: next(
            (m for m, other in _RIVAL.items() if count[m] >= max(3, 10 * count[other])), None
        )
        for name, count in votes.items()
    }
    supported = set(own.values())
    if isinstance(source, DelimitedFile) and source.delimiter == ",":
        supported.add(".")
    unopposed = (m for m, other in _RIVAL.items() if all(v[other] < 2 for v in votes.values()))
    overall = next((mark for mark in unopposed if mark in supported), None)
    return {name: options.decimal or mark or overall for name, mark in own.items()}


def _convert(
    cells: Cells,
    kind: str | None,
    decimal: str | None,
    asked: bool,
    options: ReadOptions,
    table: Table,
) -> None:
    """Add a column to `table`, or a note on why it is left out."""
    name = cells.name

    def leave_out(why: str, *, can_be_kept: bool) -> None:
        if asked:
            raise InputError(f"column {name!r} {why}")
        table.notes.append(f"Left out {name!r}: it {why}." + " --columns keeps it." * can_be_kept)

    if not asked and (_INDEX_NAME.fullmatch(name) or is_named_like_an_id(name)):
        return leave_out("is named like an ID", can_be_kept=True)
    if cells.unsupported:
        return leave_out("holds neither numbers nor text", can_be_kept=False)
    kind = kind or cells.kind()
    if kind in ("empty", "date"):
        return leave_out(
            "is empty" if kind == "empty" else "holds dates or times", can_be_kept=False
        )
    if kind == "category":
        if cells.has_unique_texts() and not asked:
            return leave_out("looks like an ID, with most values distinct", can_be_kept=True)
        table.columns[name] = cells.as_category()
        return None
    values = cells.as_numbers(decimal, strict=options.decimal is not None, notes=table.notes)
    if not asked and np.isnan(values[0]) and np.isnan(values).all():
        return leave_out("is empty", can_be_kept=False)
    if not asked and counts_rows(values):
        return leave_out("looks like an ID, counting the rows", can_be_kept=True)
    table.columns[name] = values
    return None
