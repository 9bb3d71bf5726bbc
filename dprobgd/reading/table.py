"""Reading a table, whatever form it was saved in."""

import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from dprobgd.arrays import Ints, Mask
from dprobgd.errors import InputError
from dprobgd.reading import columnar, encodings, names, plain, statistical, totals
from dprobgd.reading.collecting import Collector, Progress, Source
from dprobgd.reading.column import Column
from dprobgd.reading.content import Content
from dprobgd.reading.delimited import DelimitedFile
from dprobgd.reading.folders import ParquetFolder
from dprobgd.reading.frames import Frame, source_of
from dprobgd.reading.labels import Codebook
from dprobgd.reading.limits import check_size
from dprobgd.reading.notes import gathered
from dprobgd.reading.options import Format, ReadOptions
from dprobgd.reading.repeats import Repeats
from dprobgd.reading.stamps import CHANGED
from dprobgd.reading.typed import Mixed
from dprobgd.reading.words import Clue, Look
from dprobgd.reading.workbooks import Sheet
from dprobgd.text import counted

# The first rows show the decimal mark. Looking at their text is slow, so a wide table gives fewer.
_CLUE_CELLS, _FEWEST_CLUE_ROWS, _MOST_CLUE_ROWS = 100_000, 2_000, 10_000
# So many columns that are named like an ID are watched for repeats.
_MOST_WATCHED = 3
# The position of a column that is not kept, and who is shown its batches.
_Watcher = tuple[int, Callable[[Any], None]]
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


@dataclass(frozen=True)
class Table:
    """Raw data. `notes` tell of it without noise, so they are for the data holder only.

    Attributes:
        header: The names of all columns, also of those that were not read.
        delimiter: None unless it was read from text.
        undecoded_names: Those that are not UTF-8, which hint at the code page of the cells.
        categorical: The columns of a data frame that have that dtype, which no cell can change.
        persons: A key for each row, once the `nameless` rows with no identifier are left out.
        is_piece: Whether it is cut from a larger table, at places that may depend on the cells.
        is_strict: Whether it was read strictly, so that no row is taken for a total.
        coded: The columns as earlier models read them, for later ones.
    """

    columns: Mapping[str, Column]
    rows: int
    header: list[str]
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None
    undecoded_names: tuple[str, ...] = ()
    categorical: frozenset[str] = frozenset()
    persons: Ints | None = None
    nameless: int = 0
    is_piece: bool = False
    is_strict: bool = False
    coded: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)


def read_frame(frame: Any, options: ReadOptions, like: Any = None) -> Table:
    """`like` is a frame that has the declared dtypes, if those of `frame` may depend on its cells."""
    if (source := source_of(frame)) is None:
        kind = f"{type(frame).__module__}.{type(frame).__name__}".removeprefix("builtins.")
        raise InputError(
            f"a table must be an Arrow table, a pandas or Polars DataFrame or a path, not {kind}"
        )
    table = read_source(source, options, None)
    flags = (source if like is None else Frame(like)).categorical
    categorical = frozenset(compress(table.header, flags))
    return replace(table, categorical=categorical & {*table.columns})


def read_table(
    path: Path,
    options: ReadOptions,
    progress: Progress | None = None,
    fallback: Format | None = None,
) -> Table:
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
    """None if `path` is no folder. With `or_file`, a Parquet file counts as a folder of one."""
    with named_errors(path):
        is_folder = or_file or (str(path) != "-" and path.is_dir())
        return ParquetFolder(path) if is_folder else None


@contextmanager
def named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (*_DAMAGE, UnicodeError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{path}: {_cause_of(error)}") from None


def _cause_of(error: BaseException) -> str:
    if cause := getattr(error, "strerror", None):
        return str(cause)
    # Python and pyarrow have no class of error for this.
    if re.search("start new thread|schedule new futures|launch worker thread", str(error)):
        return f"no thread could be started to read the file ({error})"
    return f"the file is damaged or encrypted ({error})"


def _read_content(content: Content, options: ReadOptions, progress: Progress | None) -> Table:
    if not (start := content.start):
        raise InputError("the file is empty")
    with ExitStack() as stack:

        def stream() -> Any:
            return stack.enter_context(content.seekable())

        source: Source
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


def _header(source: Source, notes: list[str]) -> list[str]:
    check_size(0, len(source.names))
    code_page = encodings.code_page(source.names)
    if code_page:
        notes.append(
            f"The column names are read as {code_page}. If they look wrong, pass --encoding."
        )
    header = [names.tidy(encodings.decoded(name, code_page)) for name in source.names]
    names.check_distinct(header)
    return header


def chosen_names(source: Source, options: ReadOptions) -> list[str]:
    """The columns that would be read, as the source spells them."""
    header = _header(source, [])
    return [source.names[header.index(name)] for name in options.choose(header, [])]


def read_source(source: Source, options: ReadOptions, progress: Progress | None) -> Table:
    notes: list[str] = []
    header = _header(source, notes)
    positions = {name: header.index(name) for name in options.choose(header, notes)}
    check_size(source.expected_rows, len(positions))
    as_text = {header.index(name) for name in names.find_all(options.as_text, header)}
    is_strict = options.format.strict
    seeks_totals = source.may_hold_totals and not (options.for_prediction or is_strict)
    collectors = {at: _collector(source, at in as_text) for at in positions.values()}
    ids, labels = _watched_ids(header, source, options), list[Mask]()
    watchers: list[_Watcher] = [
        (at, repeats.add) for at, repeats in ids.items() if at not in collectors
    ]
    if seeks_totals and 0 not in collectors:
        # A total's label is often in a first column that is not wanted, such as an ID.
        watchers.append((0, lambda array: labels.append(_labels(array))))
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
    table = Table(columns, rows, header, notes, source.delimiter, undecoded, is_strict=is_strict)
    if not seeks_totals:
        return table
    return _without_totals(table, np.concatenate(labels or [np.zeros(rows, np.bool_)]), options)


def _watched_ids(header: list[str], source: Source, options: ReadOptions) -> dict[int, Repeats]:
    if options.person is not None or options.for_prediction:
        return {}
    named = [at for at, name in enumerate(header) if names.may_name_persons(name)]
    return {at: Repeats() for at in named[:_MOST_WATCHED] if at not in source.absent}


def _collector(source: Source, keep_text: bool) -> Collector:
    clue_rows = min(max(_CLUE_CELLS // len(source.names), _FEWEST_CLUE_ROWS), _MOST_CLUE_ROWS)
    return Collector(
        keep_text=keep_text,
        is_parsed=source.delimiter is not None,
        # Only text leaves the number of rows to be guessed.
        room=int(source.expected_rows * (1 if source.delimiter is None else 1.2)),
        clue_rows=clue_rows,
    )


def _collect(
    source: Source,
    collectors: dict[int, Collector],
    watchers: list[_Watcher],
    decimal: str | None,
    progress: Progress | None,
) -> int:
    """Fill `collectors`, and show each of the `watchers` its column. Returns the number of rows."""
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


def _labels(array: Any) -> Mask:
    if not isinstance(array, Mixed):
        return totals.has_label(array)
    labelled = np.zeros(len(array), np.bool_)
    labelled[array.places] = totals.has_label(array.texts)
    return labelled


def _read_as_text(source: Source, position: int, rows: int) -> Column:
    collector = _collector(source, keep_text=True)
    if _collect(source, {position: collector}, [], None, None) != rows:
        raise InputError(CHANGED)
    return collector.column(None)


def _likely_mark(columns: Iterable[Column]) -> str | None:
    counts = np.bincount(np.concatenate([column.clues for column in columns]), minlength=len(Clue))
    points, commas = counts[Clue.POINT], counts[Clue.COMMA]
    return "." if points > commas else "," if commas > points else None


def _without_totals(table: Table, labelled: Mask, options: ReadOptions) -> Table:
    decimal = options.format.decimal
    numbers, overall = [], _likely_mark(table.columns.values()) or "."
    for column in table.columns.values():
        labelled |= column.holds(totals.has_label(column.words.texts))
        if column.values is not None or (column.words.looks(()) == Look.NUMBER).any():
            numbers.append(column.numbers(decimal or _likely_mark([column]) or overall))
    found = totals.find_totals(numbers, labelled)
    if options.person is not None:
        # One person's rows must not decide whether another's are kept, so the identifier decides.
        warning = (
            f"Found {counted(len(found), 'row')} of totals. Remove any that has an identifier: it "
            "is fitted as one person's row, and the privacy guarantee does not protect "
            "the people it sums up."
        )
        return replace(table, notes=table.notes + [warning] * bool(len(found)))
    labelled[found] = False
    notes = [f"Left out {counted(len(found), 'row')} of totals."] * bool(len(found))
    # Where there are many, the word is a level.
    if 0 < (doubtful := np.count_nonzero(labelled)) <= max(1, table.rows / 100):
        notes.append(
            f"Labelled like a total, but not the sum of the rows above, and so fitted as data: "
            f"{counted(doubtful, 'row')}, such as row {np.argmax(labelled) + 1:,}. Remove any that "
            "sums up people, since the privacy guarantee assumes that no one is in two rows."
        )
    columns = {name: c.without(found) if len(found) else c for name, c in table.columns.items()}
    return replace(table, columns=columns, rows=table.rows - len(found), notes=table.notes + notes)
