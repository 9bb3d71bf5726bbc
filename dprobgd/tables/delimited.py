"""CSV and its relatives: the layout from the first lines, and the rest through pyarrow."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import reduce
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from dprobgd.errors import InputError
from dprobgd.tables import encodings, plain
from dprobgd.tables.header import SAMPLE_ROWS, find_header, numbered
from dprobgd.tables.options import ReadOptions, check_size
from dprobgd.threads import thread_count

_HEAD_BYTES = 2**21
_BLOCK_BYTES = 2**21
_LONGEST_ROW = 2**25
_BLANK = ' \t"\x1a\u00a0\r\n'


def _records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, int, list[str]]]:
    """The first line, the last line and the cells of each row that is not blank."""
    csv.field_size_limit(max(csv.field_size_limit(), 2**30))
    reader, last = csv.reader(lines, delimiter=delimiter), 0
    for row in reader:
        first, last = last + 1, reader.line_num
        if any(cell.strip(_BLANK) for cell in row):
            yield first, last, row


def _delimiter(lines: list[str]) -> str:
    """The one that splits the most lines into the same number of cells.

    On a tie the comma loses, since it also occurs inside numbers.
    """
    if len(declared := lines[0].strip().strip('"')) == 5 and declared.lower().startswith("sep="):
        return declared[4]

    def agreement(delimiter: str) -> int:
        widths = Counter(
            len(row) for *_, row in itertools.islice(_records(lines, delimiter), SAMPLE_ROWS)
        )
        del widths[1]
        return max(widths.values(), default=0)

    best = max("\t;|,", key=agreement)
    return best if agreement(best) or agreement(" ") < 2 else " "


class DelimitedFile:
    """`stream` must be seekable. `size` is its length, if that is known."""

    def __init__(self, stream: IO[bytes], size: int | None, options: ReadOptions) -> None:
        self._stream = stream
        head = stream.read(_HEAD_BYTES)
        self.encoding, self._mark = encodings.detect(head, options.encoding)
        self.guessed_encoding = options.encoding is None and not self.encoding.startswith("utf")
        lines = io.StringIO(
            encodings.decode_start(head[self._mark :], self.encoding), newline=""
        ).readlines()
        lines = lines[:-1] if len(head) == _HEAD_BYTES else lines
        if not lines and len(head) == _HEAD_BYTES:
            raise InputError(f"the first line is longer than the limit of {_HEAD_BYTES:,} bytes")
        if not "".join(lines).strip(_BLANK + ",;|"):
            raise InputError("the file is empty")
        self.delimiter = options.delimiter or _delimiter(lines)
        records = list(itertools.islice(_records(lines, self.delimiter), SAMPLE_ROWS))
        rows = [row for *_, row in records]
        header, start = find_header(rows, [first for first, *_ in records], options)
        body = rows[start:]
        if not body:
            raise InputError("the file has a header but no rows")
        width = Counter(map(len, body)).most_common(1)[0][0]
        self.names = numbered(width) if header is None else _fit_header(rows[header], body, width)
        self._skipped_lines = records[start - 1][1] if start else 0
        self._start = self._mark + len("".join(lines[: self._skipped_lines]).encode(self.encoding))
        self.expected_rows = (size or 0) * len(lines) / len(head)
        check_size(0, len(self.names))

    def batches(self, columns: list[int], hint: plain.Hint) -> Iterator[list[Any]]:
        """Strings, or numbers where `hint` proves right."""
        threads, pending = thread_count(), deque[Future[list[Any]]]()
        with ThreadPoolExecutor(threads) as parsers:
            for line, chunk in self._chunks():
                mark = hint.mark or ("." if self.delimiter == "," else None)
                numbers = hint.columns if mark else set()
                pending.append(parsers.submit(self._parse, chunk, line, columns, numbers, mark))
                if len(pending) > 2 * threads or line == self._skipped_lines:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    def _chunks(self) -> Iterator[tuple[int, bytes]]:
        """Whole rows in UTF-8, each lot with the number of lines before it."""
        self._stream.seek(self._start)
        decoder = codecs.getincrementaldecoder(self.encoding)()
        inner = rb"[^%s\r\n]" % re.escape(self.delimiter.encode())
        quotes_closed = re.compile(rb'(?:[^"]++|(?<=%s)"|"(?:[^"]++|"")*+")*+' % inner).fullmatch
        line, rest = self._skipped_lines, b""
        # A block that ends with its line is most often a chunk as it is, with no further copy.
        while (block := self._stream.read(_BLOCK_BYTES) + self._stream.readline(2**12)) or rest:
            more = bool(block)
            if self.encoding != "utf-8":
                block = decoder.decode(block, final=not more).encode()
            data = rest + block
            # A carriage return at the very end may be half of a line end.
            last = data.rfind(b"\n")
            end = max(last, data.rfind(b"\r", last + 1, -1)) + 1 if more else len(data)
            chunk, rest = data[:end], data[end:]
            if not chunk or (b'"' in chunk and not quotes_closed(chunk)):
                if not more or len(data) > _LONGEST_ROW:
                    raise self._broken_row(data, line) or InputError(
                        f"a quote is never closed, or a row is over {_LONGEST_ROW:,} bytes, "
                        f"after line {line}"
                    )
                rest = data
                continue
            if chunk.lstrip(b"\r\n"):
                yield line, chunk
            line += _count_lines(chunk)

    def _parse(
        self, chunk: bytes, line: int, columns: list[int], numbers: set[int], mark: str | None
    ) -> list[Any]:
        if not chunk.isascii():
            chunk.decode()  # Raises UnicodeError, on which the caller tries a code page.
        arrays = self._as_numbers(chunk, columns, numbers, mark) if numbers else None
        try:
            arrays = arrays or self._read(chunk, columns, set())
        except pa.ArrowInvalid as error:
            raise self._broken_row(chunk, line) or InputError(
                f"cannot be parsed: {error}"
            ) from None
        # A pair of stray quotes can swallow rows and still leave the right number of fields.
        spans_lines = b'"' in chunk and any(map(_has_line_break, filter(plain.is_text, arrays)))
        if spans_lines and (broken := self._broken_row(chunk, line)):
            raise broken
        return arrays

    def _as_numbers(
        self, chunk: bytes, columns: list[int], numbers: set[int], mark: str | None
    ) -> list[Any] | None:
        """None unless all cells of `numbers` are plain or gaps, and each row has a number."""
        try:
            arrays = self._read(chunk, columns, numbers, null_values=plain.GAPS, decimal_point=mark)
        except pa.ArrowInvalid:
            return None
        parsed = [array for array in arrays if not plain.is_text(array)]
        # Only its text tells an empty row, which is skipped, from a row of gaps.
        if all(array.null_count for array in parsed):
            gaps = reduce(pc.and_, (array.is_null() for array in parsed))
            if pc.any(gaps).as_py():
                return None
        return arrays

    def _read(self, chunk: bytes, columns: list[int], numbers: set[int], **how: Any) -> list[Any]:
        def on_ragged(row: Any) -> str:
            return "error" if row.text.strip(_BLANK + self.delimiter) else "skip"

        table = arrow_csv.read_csv(
            pa.BufferReader(chunk),
            arrow_csv.ReadOptions(
                column_names=[str(column) for column in range(len(self.names))],
                use_threads=False,
                block_size=len(chunk) + 1,
            ),
            arrow_csv.ParseOptions(
                delimiter=self.delimiter, newlines_in_values=True, invalid_row_handler=on_ragged
            ),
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

    def _broken_row(self, chunk: bytes, lines_before: int) -> InputError | None:
        """The first row that is ragged, or that has swallowed others. pyarrow gives no line."""
        text, width = io.StringIO(chunk.decode(errors="replace"), newline=""), len(self.names)
        for first, _, row in _records(text, self.delimiter):
            line = first + lines_before
            inner_lines = (part for cell in row for part in cell.splitlines()[1:])
            if any(part.count(self.delimiter) == width - 1 > 0 for part in inner_lines):
                return InputError(f"line {line} opens a quote that swallows the rows after it")
            if len(row) != width:
                return InputError(
                    f"line {line} has {len(row)} fields where the header has {width} "
                    f"(with --delimiter {self.delimiter!r})"
                )
        return None

    def first_undecodable(self) -> bytes:
        """The first stretch of the file that is not UTF-8, after a sample of what is."""
        self._stream.seek(0)
        sample = b""
        while block := self._stream.read(2**19) + self._stream.readline(2**19):
            try:
                encodings.decode_start(block, "utf-8")
            except UnicodeDecodeError:
                return sample + block
            if not sample and not block.isascii():
                sample = b"".join(
                    [line for line in block.splitlines(True) if not line.isascii()][:99]
                )
        return b""


def _count_lines(chunk: bytes) -> int:
    # NumPy counts several times faster than `bytes.count`.
    feeds = np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n"))
    return int(feeds) or chunk.count(b"\r")


def _has_line_break(array: Any) -> bool:
    text = array.buffers()[2]
    return text is not None and any(mark in bytes(text) for mark in (b"\n", b"\r"))


def _fit_header(header: list[str], body: list[list[str]], width: int) -> list[str]:
    """Allow for a delimiter at the ends of lines, and for R's unnamed column of row names."""
    while len(header) > width and not header[-1].strip():
        header = header[:-1]
    if len(header) < width:
        beyond = [row[len(header) :] for row in body if len(row) == width]
        if not any(cell.strip() for row in beyond for cell in row):
            return header + [""] * (width - len(header))
        counts_rows = all(row[0] == str(count) for count, row in enumerate(body[:20], 1))
        if len(header) == width - 1 and counts_rows:
            return ["", *header]
    return header
