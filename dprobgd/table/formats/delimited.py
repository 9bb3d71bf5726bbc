"""CSV and similar text files. The first lines give the layout, and pyarrow parses the rows.

Chunks are parsed on all cores. A column whose cells have been plain numbers goes straight to floats. Any
other cell keeps its text, and each distinct text is interpreted once. If a private count then makes a
column of plain numbers a category, or gives it another decimal mark than was guessed, that column is read
a second time.
"""

import codecs
import io
import itertools
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from dprobgd.errors import InputError
from dprobgd.layout import delimiters
from dprobgd.layout.header import SAMPLE_ROWS, Header, find_header, is_remark
from dprobgd.privacy.threads import thread_count
from dprobgd.spelling import setting
from dprobgd.table import encodings
from dprobgd.table.cells import looks_numeric
from dprobgd.table.formats import aligned, collecting, strict
from dprobgd.table.formats.content import Content
from dprobgd.table.limits import LONGEST_ROW, row_too_long
from dprobgd.table.names import find, tidy
from dprobgd.table.options import ReadOptions
from dprobgd.text import counted

if TYPE_CHECKING:
    from dprobgd.table.formats.compiled import Parser

# At least this much of the file is read to infer the layout.
_HEAD_BYTES = 2**20
# The compiled parser repays the time to import numba only if each thread has this many bytes to parse.
_COMPILED_BYTES = 2**27


def _lines(data: bytes) -> list[str]:
    return io.StringIO(encodings.escaped(data), newline="").readlines()


def _head(blocks: Iterable[bytes]) -> list[str]:
    """The first complete lines of the file, enough of them to infer its layout."""
    head = b""
    for block in blocks:
        head += block
        ends = max(head.count(b"\n"), head.count(b"\r"))
        if ends > 2 * SAMPLE_ROWS and len(head) >= _HEAD_BYTES:
            if not re.search(rb"[\r\n]", head.strip(b" \t\r\n,;|")):
                raise InputError(
                    f"no row starts in the first {_HEAD_BYTES // 2**20} MB, which is the limit; "
                    "check that the file is a table of text"
                )
            return _lines(head)[:-1]
        if len(head) > LONGEST_ROW:
            if ends < 2:
                raise row_too_long(ends)
            return _lines(head)[:-1]
    return _lines(head)


class DelimitedFile(collecting.Reader):
    def __init__(self, content: Content, options: ReadOptions) -> None:
        self._content = content
        self._aligned: aligned.Aligned | None = None
        self._strict: strict.Lines | None = None
        self._encoding = encodings.of_file(content.start, options.format.encoding)
        lines = _head(self._blocks())
        if not any(line.strip(strict.BLANK + ",;|").strip() for line in lines):
            raise InputError("the file is empty")
        lay_out = self._strict_layout if options.format.strict else self._inferred_layout
        header, lines = lay_out(lines, options)
        super().__init__(header.names, content.size * len(lines) / sum(map(len, lines)))
        self.delimiter, self.may_hold_totals, self.notes = self._file_delimiter, True, header.notes
        self._skipped_lines = header.start
        self._skipped_bytes = len(encodings.unescaped("".join(lines[: self._skipped_lines])))
        self._comment_lines: set[int] = set()
        self._stray_quote_lines: set[int] = set()
        self._compiled = self._compiled_parser(lines[self._skipped_lines :])

    def _inferred_layout(self, lines: list[str], options: ReadOptions) -> tuple[Header, list[str]]:
        """Infer the delimiter and the header from the first lines.

        Returns the header, whose `start` is the number of lines before the data, and the first lines as
        they will be parsed.
        """
        self._separator = self._file_delimiter = options.format.delimiter or delimiters.detect(
            lines, options.landmarks
        )
        if self._file_delimiter == " " and aligned.is_padded(lines):
            lines = self._align(lines, options)
        if not (sample := delimiters.sample(lines, self._separator)):
            raise InputError("the file is empty")
        starts, ends, rows = map(list, zip(*sample, strict=True))
        blank = {at for at, line in enumerate(lines[: ends[-1]], 1) if not line.strip(" \r\n")}
        header = find_header(rows, starts, blank, options)
        return replace(header, start=ends[header.start - 1] if header.start else 0), lines

    def _strict_layout(self, lines: list[str], options: ReadOptions) -> tuple[Header, list[str]]:
        """Like `_inferred_layout`, but for strict reading, where only the header decides the layout."""
        top = strict.header_line(options.format)
        names_line = "".join(lines[top - 1 : top])
        self._separator = self._file_delimiter = options.format.delimiter or strict.delimiter_of(
            names_line
        )
        if self._file_delimiter == " " and names_line.strip() and re.search("^ |  ", names_line):
            given = replace(options.format, header_line=top)
            lines = self._align([""] * (top - 1) + [names_line], replace(options, format=given))
        names, start = strict.header_of(lines, self._separator, options.format)
        page = encodings.code_page(names)
        header = [tidy(encodings.decoded(name, page)) for name in names]
        person = None if options.person is None else header.index(find(options.person, header))
        self._strict = strict.Lines(
            self._separator, len(names), lines[:start], starts_with_person=person == 0
        )
        return Header(names, start, []), lines

    def _align(self, lines: list[str], options: ReadOptions) -> list[str]:
        """Treat the file as space-aligned from now on. Returns its first lines, now tab-delimited."""
        self._aligned, self._separator = aligned.Aligned(lines, options), aligned.DELIMITER
        return _head(self._blocks())

    def _compiled_parser(self, lines: list[str]) -> "Parser | None":
        """The compiled parser, or None where it would not save time.

        It saves none on a small file, or if the first rows have quotes or runs of 16 digits, which it
        is likely to decline.
        """
        is_small = self._content.size < _COMPILED_BYTES * thread_count()
        if is_small or re.search(r'"|\d{16}', "".join(lines[:SAMPLE_ROWS])):
            return None
        from dprobgd.table.formats.compiled import Parser

        return Parser(len(self.names), self._separator, collecting.GAPS)

    def _blocks(self) -> Iterator[bytes]:
        """Yield the whole text in blocks, converted to UTF-8 if its encoding is known."""
        blocks = encodings.as_utf8(self._content.blocks(), self._encoding)
        blocks = itertools.chain([next(blocks, b"").removeprefix(codecs.BOM_UTF8)], blocks)
        return self._aligned.as_delimited(blocks) if self._aligned else blocks

    def _body(self) -> Iterator[bytes]:
        """Yield the text below the header, in blocks."""
        skip = self._skipped_bytes
        for block in self._blocks():
            yield block[skip:]
            skip = max(0, skip - len(block))

    def batches(self, columns: list[int], hint: collecting.Hint) -> Iterator[list[Any]]:
        """Yield columns as strings, or as numbers where `hint` expects numbers and the cells agree."""
        threads, pending = thread_count(), deque[Future[list[Any]]]()
        with ThreadPoolExecutor(threads) as parsers:
            for lines, chunk in self._chunks():
                mark = hint.mark or ("." if self.delimiter == "," else None)
                numbers = hint.columns if mark else set()
                # The parsing threads get a copy of the context, which says how error messages spell
                # options.
                parse = partial(self._parse, chunk, lines, columns, numbers, mark)
                pending.append(parsers.submit(copy_context().run, parse))
                if len(pending) > 2 * threads or lines.start == self._skipped_lines:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        if self._strict:
            self.notes += self._strict.notes()
        if self._comment_lines:
            count = counted(len(self._comment_lines), "line")
            self.notes.append(
                f"Skipped {count} of comments, such as line {min(self._comment_lines)}."
            )
        if self._stray_quote_lines:
            self.notes.append(
                f"Line {min(self._stray_quote_lines)} opens a quote around lines that look like rows. They "
                "are read as one cell; if they are rows, remove the quotes."
            )

    def _chunks(self) -> Iterator[tuple[range, bytes]]:
        """Yield chunks of complete rows, each after the range of its line numbers, counted from 0."""
        inside_field = rb"[^%s\r\n]" % re.escape(self._separator.encode())
        up_to_open_quote = re.compile(
            rb'(?:[^"]++|(?<=%s)"|"(?:[^"]++|"")*+")*+' % inside_field
        ).match
        line, rest = self._skipped_lines, b""
        body = self._strict.as_rows(self._body()) if self._strict else self._body()
        for block in itertools.chain(filter(None, body), [b""]):
            data = rest + block
            # A carriage return at the very end may be the first half of a CR LF pair.
            last = data.rfind(b"\n")
            end = max(last, data.rfind(b"\r", last + 1, -1)) + 1 if block else len(data)
            # A line end inside quotes is not the end of a row.
            has_quotes = b'"' in data
            while (
                has_quotes
                and (match := up_to_open_quote(data, 0, end))
                and (opened := match.end()) < end
            ):
                if not block:
                    at = line + _count_lines(data[:opened]) + 1
                    raise InputError(
                        f"line {at} opens a quote that is never closed; close or remove it"
                    )
                end = max(data.rfind(b"\n", 0, opened), data.rfind(b"\r", 0, opened)) + 1
            chunk, rest = data[:end], data[end:]
            lines = range(line, line + _count_lines(chunk))
            if len(rest) > LONGEST_ROW:
                raise row_too_long(lines.stop)
            if chunk.lstrip(b"\r\n"):
                yield lines, chunk
            line = lines.stop

    def _parse(
        self, chunk: bytes, lines: range, columns: list[int], numbers: set[int], mark: str | None
    ) -> list[Any]:
        """Parse a chunk by the fastest way that works: compiled, pyarrow's numbers, or as strings."""
        parser = self._compiled if numbers else None
        if parser and mark and (arrays := parser.parse(chunk, len(lines), columns, numbers, mark)):
            return arrays
        arrays = self._as_numbers(chunk, columns, numbers, mark) if numbers else None
        try:
            arrays = arrays or self._read(chunk, columns, set())
        except pa.ArrowInvalid:
            arrays = self._read(self._without_comments(chunk, lines.start), columns, set())
        if b'"' in chunk and len(arrays[0]) < len(lines):
            self._note_swallowed_rows(chunk, lines.start)
        return arrays

    def _as_numbers(
        self, chunk: bytes, columns: list[int], numbers: set[int], mark: str | None
    ) -> list[Any] | None:
        """Parse the columns in `numbers` as floats. None unless each cell is plain or missing."""
        try:
            arrays = self._read(
                chunk, columns, numbers, null_values=collecting.GAPS, decimal_point=mark
            )
        except pa.ArrowInvalid:
            return None
        # pyarrow also parses words such as "nan(1)" and "inf" as floats, but these must be kept as
        # text.
        if b"n" in chunk or b"N" in chunk:
            sums = (
                pc.sum(array).as_py() or 0.0 for array in arrays if not collecting.is_text(array)
            )
            if not all(map(math.isfinite, sums)):
                return None
        return arrays

    def _read(self, chunk: bytes, columns: list[int], numbers: set[int], **how: Any) -> list[Any]:
        # pyarrow would drop a byte order mark from a row that happens to start a chunk.
        chunk = b"\n" + chunk if chunk.startswith(codecs.BOM_UTF8) else chunk
        table = arrow_csv.read_csv(
            pa.BufferReader(chunk),
            arrow_csv.ReadOptions(
                column_names=[str(column) for column in range(len(self.names))],
                use_threads=False,
                block_size=len(chunk) + 1,
            ),
            arrow_csv.ParseOptions(delimiter=self._separator, newlines_in_values=True),
            arrow_csv.ConvertOptions(
                column_types={
                    str(c): pa.float64() if c in numbers else pa.string() for c in columns
                },
                include_columns=[str(column) for column in columns],
                check_utf8=False,
                **how,
            ),
        )
        return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]

    def _without_comments(self, chunk: bytes, lines_before: int) -> bytes:
        """Drop comments and footers. Any other row with the wrong number of fields is an error."""
        lines, kept, width = _lines(chunk), ["\n"], len(self.names)
        for first, last, row in strict.records(lines, self._separator):
            if len(row) == width:
                kept += lines[first - 1 : last]
            elif last == first and (is_remark(row[0]) or not looks_numeric(row).any()):
                if "".join(row).strip(strict.BLANK):
                    self._comment_lines.add(first + lines_before)
            else:
                quote = ""
                if last > first:
                    quote = " It opens a quote that swallows the rows after it; close or remove the quote."
                raise InputError(
                    f"line {first + lines_before} has {len(row)} fields where the header has "
                    f"{width} (with {setting('delimiter', self._file_delimiter)}).{quote}"
                )
        return encodings.unescaped("".join(kept))

    def _note_swallowed_rows(self, chunk: bytes, lines_before: int) -> None:
        """Record the first quoted cell that spans lines which look like rows.

        Two stray quotes can enclose several rows and still leave the right number of fields, so the
        parser raises no error.
        """
        lines = _lines(chunk)
        for first, last, _ in strict.records(lines, self._separator):
            inner = [line.split(self._separator) for line in lines[first:last]]
            have_full_width = inner and all(len(row) == len(self.names) for row in inner)
            if have_full_width and looks_numeric(inner[0]).any():
                self._stray_quote_lines.add(first + lines_before)
                return


def _count_lines(chunk: bytes) -> int:
    # NumPy counts several times faster than `bytes.count`.
    feeds = np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n"))
    return int(feeds) or chunk.count(b"\r")
