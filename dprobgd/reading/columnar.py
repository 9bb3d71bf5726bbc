"""Parquet and Arrow files, and folders of Parquet files."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dprobgd.errors import InputError
from dprobgd.reading.collecting import Source
from dprobgd.reading.content import Content
from dprobgd.reading.plain import Hint

DATES = "holds dates or times"
_OTHER = "holds neither numbers nor text"
_BATCH_ROWS = 2**17


def _is_bytes(kind: Any) -> bool:
    return "binary" in str(kind) and not pa.types.is_nested(kind)


def _unfit(field: Any) -> str | None:
    """Why a column of this type is left out, if it is."""
    kind, types = field.type, pa.types
    extension = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode(errors="replace")
    if getattr(kind, "extension_name", extension) == "pandas.period":
        return DATES
    if inner := getattr(kind, "storage_type", None):
        return _unfit(pa.field("", inner))
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return _unfit(pa.field("", kind.value_type))
    if types.is_temporal(kind):
        return DATES
    return _OTHER if types.is_nested(kind) else None


def _simplified(array: Any) -> Any:
    """An array of any type as one of numbers or of strings."""
    kind, types = array.type, pa.types
    if isinstance(array, pa.ExtensionArray):
        return _simplified(array.storage)
    if types.is_dictionary(kind):
        return _simplified(array.dictionary).take(array.indices)
    if types.is_run_end_encoded(kind):
        return _simplified(pc.run_end_decode(array))
    if types.is_float16(kind):
        return pa.array(array.to_numpy(zero_copy_only=False).astype(float))
    if types.is_integer(kind) or types.is_floating(kind):
        return array
    if types.is_decimal(kind):
        # A direct cast can be off in the last bit, and then miss a level or a code.
        return array.cast(pa.string()).cast(pa.float64())
    if _is_bytes(kind):
        return array.cast(pa.large_binary()).view(pa.large_string())
    if types.is_nested(kind) or types.is_interval(kind):
        return pa.nulls(len(array), pa.large_string())
    if types.is_timestamp(kind):
        # Without its zone, whose rules this machine may lack.
        array = array.cast(pa.timestamp(kind.unit))
    return array.cast(pa.large_string())


class _Columnar(Source):
    def __init__(self, schema: Any, rows: int) -> None:
        super().__init__(schema.names, rows)
        self.unfit = {at: why for at, field in enumerate(schema) if (why := _unfit(field))}

    def _record_batches(self, names: list[str]) -> Iterable[Any]:
        raise NotImplementedError

    def batches(self, columns: list[int], hint: Hint) -> Iterator[list[Any]]:
        names = [self.names[column] for column in columns]
        for batch in self._record_batches(names):
            yield [_simplified(batch.column(name)) for name in names]


class ParquetFile(_Columnar):
    def __init__(self, stream: Any) -> None:
        import pyarrow.parquet

        self._file = pyarrow.parquet.ParquetFile(stream)
        super().__init__(self._file.schema_arrow, self._file.metadata.num_rows)

    def _record_batches(self, names: list[str]) -> Iterator[Any]:
        yield from self._file.iter_batches(_BATCH_ROWS, columns=names)


class ArrowFile(_Columnar):
    def __init__(self, stream: Any) -> None:
        self._file = pa.ipc.open_file(stream)
        super().__init__(self._file.schema, 0)

    def _record_batches(self, names: list[str]) -> Iterable[Any]:
        return map(self._file.get_batch, range(self._file.num_record_batches))


class ArrowTable(_Columnar):
    """`table` need only have the columns of `schema` that will be read."""

    def __init__(self, schema: Any, table: Any) -> None:
        self._table = table
        super().__init__(schema, len(table))

    def _record_batches(self, names: list[str]) -> Iterator[Any]:
        yield from self._table.select(names).to_batches(_BATCH_ROWS)


def _in_natural_order(path: Path) -> list[tuple[str, int]]:
    """So that part 10 follows part 9."""
    return [(text, int(digits or 0)) for text, digits in re.findall(r"(\D*)(\d*)", str(path))]


def _parquet_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        if not Content(folder).start.startswith(b"PAR1"):
            raise InputError("a cluster reads only Parquet files, or a folder of them")
        return [folder]
    files = [
        path
        for path in sorted(folder.rglob("*"), key=_in_natural_order)
        if path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
        and (path.suffix == ".parquet" or Content(path).start.startswith(b"PAR1"))
    ]
    if not files:
        raise InputError("this is a folder, and it holds no Parquet file")
    return files


class ParquetFolder(_Columnar):
    """Subfolders named `column=value` add that column. A single file counts as a folder of one."""

    def __init__(self, folder: Path) -> None:
        import pyarrow.dataset

        files = _parquet_files(folder)
        base = folder if folder.is_dir() else folder.parent
        paths = [str(path.absolute()) for path in files]
        how = {"partitioning": "hive", "partition_base_dir": str(base.absolute())}
        first = pyarrow.dataset.dataset(paths, **how)
        schemas = [part.physical_schema for part in first.get_fragments()]
        for path, schema in zip(files, schemas, strict=True):
            if odd := sorted({*schema.names} ^ {*schemas[0].names}):
                raise InputError(
                    f"only one of {files[0].name} and {path.name} has the column {odd[0]!r}"
                )
        try:
            schema = pa.unify_schemas([first.schema, *schemas], promote_options="permissive")
        except pa.ArrowException as error:
            raise InputError(f"its files differ in their types ({error})") from None
        self.schema, self._parts = schema, pyarrow.dataset.dataset(paths, schema, **how)
        super().__init__(schema, self._parts.count_rows())

    def _record_batches(self, names: list[str]) -> Iterator[Any]:
        yield from self._parts.to_batches(columns=names, batch_size=_BATCH_ROWS)

    def pieces(self, names: list[str], cells: int) -> list[Callable[[], Any]]:
        """Loaders of Arrow tables, each of whole row groups that just exceed `cells` together."""
        batches: list[list[Any]] = []
        room = 0
        for file in self._parts.get_fragments():
            for group in file.row_groups:
                if not group.num_rows:
                    continue
                if room <= 0:
                    batches.append([])
                    room = cells
                batches[-1].append(file.subset(row_group_ids=[group.id]))
                room -= group.num_rows * len(names)
        return [partial(_load_row_groups, groups, self.schema, names) for groups in batches]


def _load_row_groups(groups: list[Any], schema: Any, names: list[str]) -> Any:
    return pa.concat_tables(group.to_table(schema, columns=names) for group in groups)
