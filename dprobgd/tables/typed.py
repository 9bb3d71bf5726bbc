"""Sources whose cells have types: Parquet files, workbooks and data frames."""

import zipfile
from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa

from dprobgd.errors import InputError
from dprobgd.tables.cells import from_value
from dprobgd.tables.header import SAMPLE_ROWS, find_header, numbered
from dprobgd.tables.options import ReadOptions, check_size
from dprobgd.tables.plain import Hint

_MOST_WORKBOOK_BYTES = 2e9


class ParquetFile:
    def __init__(self, stream: IO[bytes]) -> None:
        import pyarrow.parquet

        self._file = pyarrow.parquet.ParquetFile(stream)
        self.names = self._file.schema_arrow.names
        self.expected_rows = float(self._file.metadata.num_rows)

    def batches(self, columns: list[int], hint: Hint) -> Iterator[list[Any]]:
        names = [self.names[column] for column in columns]
        for batch in self._file.iter_batches(2**17, columns=names):
            yield [batch.column(name) for name in names]


class InMemory:
    def __init__(self, names: list[str], arrays: list[Any]) -> None:
        self.names, self._arrays = names, arrays
        self.expected_rows = float(len(arrays[0])) if arrays else 0.0

    def batches(self, columns: list[int], hint: Hint) -> Iterator[list[Any]]:
        yield [self._arrays[column] for column in columns]


def _strings(values: Any) -> Any:
    return pa.array([from_value(value) or None for value in values], pa.string())


def from_frame(frame: Any) -> InMemory:
    arrays = [
        pa.array(column.to_numpy(float, na_value=float("nan")))
        if column.dtype.kind in "fiu"
        else _strings(column.astype(object).where(column.notna(), None))
        for _, column in frame.items()
    ]
    return InMemory([str(name) for name in frame.columns], arrays)


def from_workbook(stream: IO[bytes], options: ReadOptions) -> InMemory:
    from python_calamine import CalamineError, CalamineWorkbook

    if zipfile.is_zipfile(stream):
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
        if unpacked > _MOST_WORKBOOK_BYTES:
            raise InputError(f"the workbook unpacks to {unpacked / 1e9:.0f} GB; the limit is 2 GB")
    stream.seek(0)
    try:
        book = CalamineWorkbook.from_filelike(stream)
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(f"no sheet {options.sheet!r}; the sheets are {book.sheet_names}")
        sheets = [
            book.get_sheet_by_name(n)
            for n in ([options.sheet] if options.sheet else book.sheet_names)
        ]
    except CalamineError as error:
        raise InputError(f"this is not a readable workbook ({error})") from None
    tables = [sheet for sheet in sheets if sheet.width > 1 and sheet.height > 1] or sheets[:1]
    if len(tables) > 1:
        raise InputError(f"sheets {[sheet.name for sheet in tables]} all hold tables; pass --sheet")
    check_size(tables[0].height, tables[0].width)
    cells = [
        [from_value(value) for value in row] for row in tables[0].to_python(skip_empty_area=False)
    ]
    by_line = {line: row for line, row in enumerate(cells, 1) if any(cell.strip() for cell in row)}
    rows = list(by_line.values())
    if not rows:
        raise InputError("the sheet is empty")
    header, start = find_header(rows[:SAMPLE_ROWS], list(by_line)[:SAMPLE_ROWS], options)
    names, body = numbered(len(rows[0])) if header is None else rows[header], rows[start:]
    if options.keep_all_rows and body:
        body = cells[list(by_line)[start] - 1 :]
    return InMemory(names, [_strings(row[column] for row in body) for column in range(len(names))])
