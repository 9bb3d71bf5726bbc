"""Reading a table, whatever form it was saved in."""

import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from dprobgd.advice.identifiers import Repeats
from dprobgd.advice.notes import gathered
from dprobgd.arrays import Mask
from dprobgd.errors import InputError
from dprobgd.layout import totals
from dprobgd.layout.totals import without_totals
from dprobgd.spelling import option
from dprobgd.table import encodings, names
from dprobgd.table.column import Codebook, Column
from dprobgd.table.formats import collecting as plain
from dprobgd.table.formats import columnar, statistical
from dprobgd.table.formats.collecting import Collector, Progress, Reader
from dprobgd.table.formats.content import CHANGED, Content
from dprobgd.table.formats.delimited import DelimitedFile
from dprobgd.table.formats.folders import ParquetFolder
from dprobgd.table.formats.frames import PandasReader, source_of
from dprobgd.table.formats.typed import Mixed
from dprobgd.table.formats.workbooks import Sheet
from dprobgd.table.limits import check_size
from dprobgd.table.options import Format, ReadOptions
from dprobgd.table.partitions import Partition

# The decimal mark is inferred from the text of the first rows. Examining text is slow, so about this
# many cells are examined, and a wide table contributes fewer rows.
_CLUE_CELLS = 100_000
# The clues are counted with noise, so even a wide table contributes this many rows.
_FEWEST_CLUE_ROWS = 2_000
# A narrow table stops at this many rows, to save time.
_MOST_CLUE_ROWS = 10_000
# At most this many columns that are named like an ID are checked for repeated values, to save time.
_MOST_WATCHED_IDS = 3
# The position of a column that is not kept, and a function that is called with each batch of its cells.
_Watcher = tuple[int, Callable[[Any], None]]
_READ_ERRORS = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    pa.ArrowException,
)


def read_frame(frame: Any, options: ReadOptions, like: Any = None) -> Partition:
    """Read an Arrow table, or a pandas or Polars DataFrame.

    If the dtypes of `frame` may depend on its cells, pass as `like` a frame that has the declared
    dtypes.
    """
    if (source := source_of(frame)) is None:
        kind = f"{type(frame).__module__}.{type(frame).__name__}".removeprefix("builtins.")
        raise InputError(
            f"a table must be an Arrow table, a pandas or Polars DataFrame or a path, not {kind}"
        )
    table = read_source(source, options, None)
    if like is None:
        return table
    declared = {table.header[at] for at in PandasReader(like).categorical}
    return replace(table, categorical=frozenset(declared & table.columns.keys()))


def read_table(
    path: Path,
    options: ReadOptions,
    progress: Progress | None = None,
    fallback: Format | None = None,
) -> Partition:
    """Read a file of any format that docs/reference/files.md lists. The path "-" is standard input.

    The format `fallback` is tried if the file cannot be read under `options`.
    """
    folder = open_folder(path)
    with named_errors(path):
        if folder is not None:
            return read_source(folder, options, progress)
        content = Content(path)
        try:
            return _read_content(content, options, progress)
        except InputError:
            if fallback in (None, options.format):
                raise
            return _read_content(content, replace(options, format=fallback), progress)


def open_folder(path: Path, *, or_file: bool = False) -> ParquetFolder | None:
    """The Parquet folder at `path`, or None. With `or_file`, a Parquet file counts as a folder too."""
    with named_errors(path):
        is_folder = or_file or (str(path) != "-" and path.is_dir())
        return ParquetFolder(path) if is_folder else None


@contextmanager
def named_errors(path: Path) -> Iterator[None]:
    """Turn the errors of reading a file into an `InputError` that starts with its path."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (*_READ_ERRORS, UnicodeError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{path}: {_cause_of(error)}") from None


def _cause_of(error: BaseException) -> str:
    if cause := getattr(error, "strerror", None):
        return str(cause)
    # Neither Python nor pyarrow has an exception class for a thread that cannot start.
    if re.search("start new thread|schedule new futures|launch worker thread", str(error)):
        return f"no thread could be started to read the file ({error})"
    return f"the file is damaged or encrypted ({error})"


def _read_content(content: Content, options: ReadOptions, progress: Progress | None) -> Partition:
    if not (start := content.start):
        raise InputError("the file is empty")
    with ExitStack() as stack:

        def stream() -> Any:
            return stack.enter_context(content.seekable())

        source: Reader
        if start.startswith(b"PAR1"):
            source = columnar.ParquetFile(stream())
        elif start.startswith(b"ARROW1\0"):
            source = columnar.ArrowFile(stream())
        elif start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            source = Sheet(stream(), options)
        elif kind := statistical.format_of(start):
            source = statistical.StatisticalFile(
                stream(), kind, content.path, options.format.encoding
            )
        else:
            source = DelimitedFile(content, options)
        return read_source(source, options, progress)


def _header(source: Reader, notes: list[str]) -> list[str]:
    check_size(0, len(source.names))
    code_page = encodings.code_page(source.names)
    if code_page:
        notes.append(
            f"The column names are read as {code_page}. If they look wrong, pass "
            f"{option('encoding')}."
        )
    header = [names.tidy(encodings.decoded(name, code_page)) for name in source.names]
    names.check_distinct(header)
    return header


def chosen_names(source: Reader, options: ReadOptions) -> list[str]:
    """The names of the columns that `options` select, as the source spells them."""
    header = _header(source, [])
    return [source.names[header.index(name)] for name in options.choose(header, [])]


def read_source(source: Reader, options: ReadOptions, progress: Progress | None) -> Partition:
    notes: list[str] = []
    header = _header(source, notes)
    positions = {name: header.index(name) for name in options.choose(header, notes)}
    check_size(source.expected_rows, len(positions))
    as_text = {header.index(name) for name in names.find_all(options.as_text, header)}
    is_strict = options.format.strict
    seeks_totals = source.may_hold_totals and not (options.for_prediction or is_strict)
    collectors = {at: _collector(source, at in as_text) for at in positions.values()}
    ids = _watched_ids(header, source, options)
    total_labels: list[Mask] = []
    watchers: list[_Watcher] = [
        (at, repeats.add) for at, repeats in ids.items() if at not in collectors
    ]
    if seeks_totals and 0 not in collectors:
        # A label such as "Total" is often in a first column that is not kept, such as an ID.
        watchers.append((0, lambda array: total_labels.append(_has_total_label(array))))
    rows = _collect(source, collectors, watchers, options.format.decimal, progress)
    columns = {
        name: replace(
            collectors.pop(at).column(partial(_read_as_text, source, at, rows)),
            codebook=source.codebooks.get(at, Codebook()),
            unfit=source.unfit.get(at),
        )
        for name, at in positions.items()
    }
    for at, repeats in ids.items():
        notes += gathered(partial(repeats.notes, header[at], columns.get(header[at])))
    undecoded, notes = tuple(filter(encodings.is_undecoded, source.names)), source.notes + notes
    notes += [
        f"{header[at]!r} {note}."
        for at, note in source.column_notes.items()
        if header[at] in columns
    ]
    categorical = frozenset(header[at] for at in source.categorical if header[at] in columns)
    table = Partition(
        columns,
        rows,
        header,
        notes,
        source.delimiter,
        undecoded,
        categorical=categorical,
        is_strict=is_strict,
    )
    if not seeks_totals:
        return table
    return without_totals(
        table, np.concatenate(total_labels or [np.zeros(rows, np.bool_)]), options
    )


def _watched_ids(header: list[str], source: Reader, options: ReadOptions) -> dict[int, Repeats]:
    """A check for repeated values, by position, for the columns whose names suggest persons."""
    if options.person is not None or options.for_prediction:
        return {}
    named = [at for at, name in enumerate(header) if names.may_name_persons(name)]
    return {at: Repeats() for at in named[:_MOST_WATCHED_IDS] if at not in source.absent}


def _collector(source: Reader, keep_text: bool) -> Collector:
    clue_rows = min(max(_CLUE_CELLS // len(source.names), _FEWEST_CLUE_ROWS), _MOST_CLUE_ROWS)
    return Collector(
        keep_text=keep_text,
        is_parsed=source.delimiter is not None,
        # The number of rows of a text file is only an estimate, so a fifth more room is reserved.
        room=int(source.expected_rows * (1 if source.delimiter is None else 1.2)),
        clue_rows=clue_rows,
    )


def _collect(
    source: Reader,
    collectors: dict[int, Collector],
    watchers: list[_Watcher],
    decimal: str | None,
    progress: Progress | None,
) -> int:
    """Fill `collectors`, pass each of the `watchers` its column, and return the number of rows."""
    rows, hint = 0, plain.Hint()
    wanted = list(dict.fromkeys([*collectors, *(at for at, _ in watchers)]))
    for arrays in source.batches(wanted, hint):
        if not len(arrays[0]):
            continue
        if rows == 0 and source.delimiter:
            hint.mark = decimal or plain.likely_mark(arrays)
        for collector, array in zip(collectors.values(), arrays, strict=False):
            collector.add(array, hint.mark or ".")
        hint.columns = {at for at, collector in collectors.items() if collector.is_plain}
        for at, watch in watchers:
            watch(arrays[wanted.index(at)])
        rows += len(arrays[0])
        check_size(rows, len(collectors), sum(c.text_bytes for c in collectors.values()))
        if progress:
            progress(rows, source.expected_rows)
    if rows == 0:
        raise InputError("the file has a header but no rows")
    return rows


def _has_total_label(array: Any) -> Mask:
    if not isinstance(array, Mixed):
        return totals.has_label(array)
    labelled = np.zeros(len(array), np.bool_)
    labelled[array.places] = totals.has_label(array.texts)
    return labelled


def _read_as_text(source: Reader, position: int, rows: int) -> Column:
    collector = _collector(source, keep_text=True)
    if _collect(source, {position: collector}, [], None, None) != rows:
        raise InputError(CHANGED)
    return collector.column(None)
