"""A folder of Parquet files as one table. Each file is listed once, so each row is read once."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from dprobgd.errors import InputError
from dprobgd.table.formats.columnar import BATCH_ROWS, Columnar, as_mixed, pandas_type
from dprobgd.table.formats.content import Content, Stamp

# These table formats keep old copies of rows in their folder. Each entry gives the pattern that finds
# the format's transaction log, and the package that can read the table correctly.
_TRANSACTION_LOGS = {
    "Delta Lake": ("_delta_log", "deltalake"),
    "Iceberg": ("metadata/*.metadata.json*", "pyiceberg"),
    "Hudi": (".hoodie", "hudi"),
}
# Hive's name for the subfolder of rows whose partition column is missing.
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def parquet_files(folder: Path) -> list[Path]:
    """The Parquet files under `folder`, in natural order, or `folder` itself if it is such a file."""
    if not folder.is_dir():
        if not Content(folder).start.startswith(b"PAR1"):
            raise InputError("a cluster reads only Parquet files, or a folder of them")
        return [folder]
    if not (files := sorted(_walk(folder, {}), key=_in_natural_order)):
        raise InputError("this is a folder, and it holds no Parquet file")
    # A link may lead into or out of a table with a transaction log, so the folders above both the link
    # and its destination are checked.
    routes = [
        route
        for file in files
        for route in (file.resolve(), folder.resolve() / file.relative_to(folder))
    ]
    for place in sorted({parent for route in routes for parent in route.parents}):
        _refuse_logged_table(place)
    return files


def _refuse_logged_table(place: Path) -> None:
    """Raise `InputError` if the folder `place` is a Delta Lake, Iceberg or Hudi table."""
    for name, (log, reader) in _TRANSACTION_LOGS.items():
        if any(place.glob(log)):
            raise InputError(
                f"{place} is a table of {name}, whose files also hold old copies of rows, so a row "
                f"could count several times; read it with the package {reader}, and save its rows "
                "as Parquet in a new folder"
            )


def _walk(path: Path, seen: dict[object, Path]) -> Iterator[Path]:
    """Yield the Parquet files under `path`, following links, and refuse any that is reached twice.

    Every file and folder visited is recorded in `seen`.
    """
    is_folder = path.is_dir()
    if not (is_folder or _is_parquet(path)):
        return
    status = path.stat()
    # Some file systems report an inode of 0 for every file.
    identity = (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
    if (first := seen.setdefault(identity, path)) != path:
        raise InputError(
            f"{first} and {path} are the same {'folder' if is_folder else 'file'}, so its rows "
            "would count twice; remove one of the links"
        )
    if not is_folder:
        yield path
        return
    for entry in sorted(path.iterdir()):
        if not entry.name.startswith((".", "_")) or re.match("_[^=]*=", entry.name):
            yield from _walk(entry, seen)


def _is_parquet(path: Path) -> bool:
    return path.suffix == ".parquet" or (path.is_file() and Content(path).start[:4] == b"PAR1")


def _in_natural_order(path: Path) -> list[tuple[str, int]]:
    """A sort key that compares runs of digits as numbers, so that part 10 follows part 9."""
    return [(text, int(digits or 0)) for text, digits in re.findall(r"(\D*)(\d*)", str(path))]


class ParquetFolder(Columnar):
    """Reads a folder of Parquet files, or a single file. A subfolder `column=value` adds that column."""

    def __init__(self, folder: Path) -> None:
        import pyarrow.dataset

        files = parquet_files(folder)
        base = folder if folder.is_dir() else folder.parent
        # Arrow spells paths with "/" on Windows too.
        paths = [path.absolute().as_posix() for path in files]
        self._stamps = dict(zip(paths, map(Stamp, files), strict=True))
        schemas = [part.physical_schema for part in pyarrow.dataset.dataset(paths).get_fragments()]
        keys = _partition_keys([path.relative_to(base) for path in files])
        for path, schema in zip(files, schemas, strict=True):
            if odd := sorted(({*schema.names} ^ {*schemas[0].names}) - {*keys.names}):
                raise InputError(
                    f"only one of {files[0].name} and {path.name} has the column {odd[0]!r}; "
                    "all files of a folder must have the same columns"
                )
        stored = [pa.schema(f for f in own if f.name not in keys.names) for own in schemas]
        try:
            self.schema = pa.unify_schemas([*stored, keys], promote_options="permissive")
            self.schema = self.schema.with_metadata(schemas[0].metadata or {})
        except pa.ArrowException as error:
            raise InputError(
                f"its files differ in their types ({error}); give each column one type in all files"
            ) from None
        # These columns have different types in different files. Each file's own type is used to read
        # them, since a cast to a common type could round a cell, or fail on it.
        first = {f.name: (f.type, pandas_type(f)) for f in stored[0]}
        self._mixed_types = {
            f.name for own in stored for f in own if (f.type, pandas_type(f)) != first[f.name]
        }
        self._parts = pyarrow.dataset.dataset(
            paths,
            self.schema,
            partitioning=pyarrow.dataset.partitioning(keys, flavor="hive"),
            partition_base_dir=base.absolute().as_posix(),
        )
        super().__init__(self.schema, self._parts.count_rows())

    def _record_batches(self, names: list[str]) -> Iterator[Any]:
        if self._mixed_types.isdisjoint(names):
            yield from self._parts.to_batches(columns=names, batch_size=BATCH_ROWS)
            for stamp in self._stamps.values():
                stamp.check()
            return
        for load in self.pieces(names, BATCH_ROWS):
            yield from load().to_batches()

    def pieces(self, names: list[str], cells: int) -> list[Callable[[], Any]]:
        """Split the table into pieces, and return a function for each that loads it as an Arrow table.

        A piece takes whole row groups until it has at least `cells` cells. The last may have fewer.
        """
        batches: list[list[Any]] = []
        room = 0
        for file in self._parts.get_fragments():
            for group in file.row_groups:
                if not group.num_rows:
                    continue
                if room <= 0:
                    batches.append([])
                    room = cells
                batches[-1].append((self._stamps[file.path], file.subset(row_group_ids=[group.id])))
                room -= group.num_rows * len(names)
        load = partial(_load_row_groups, self.schema, names, self._mixed_types & {*names})
        return [partial(load, groups) for groups in batches]


def _partition_keys(paths: list[Path]) -> Any:
    """The schema of the columns that subfolders named `column=value` add.

    A column is read as integers if all its values are integers and no two spellings, such as 7 and 07,
    would become one value. Otherwise it is text.
    """
    spellings: dict[str, set[str]] = {}
    for part in (part for path in paths for part in path.parts[:-1] if "=" in part):
        name, _, value = part.partition("=")
        spellings.setdefault(unquote(name), set()).add(unquote(value))
    fields = []
    for name, values in spellings.items():
        texts, kind = pa.array(values - {_NO_VALUE}, pa.string()), pa.string()
        with suppress(pa.ArrowInvalid):
            kind = pa.int32() if len(texts.cast(pa.int32()).unique()) == len(texts) else kind
        fields.append((name, kind))
    return pa.schema(fields)


def _load_row_groups(
    schema: Any, names: list[str], mixed_types: set[str], groups: list[Any]
) -> Any:
    tables = []
    for stamp, group in groups:
        own = pa.schema(
            group.physical_schema.field(f.name) if f.name in mixed_types else f for f in schema
        )
        with stamp.unchanged():
            table = group.to_table(own, columns=names)
        for name in mixed_types:
            cells = as_mixed(table[name].combine_chunks(), own.field(name))
            table = table.set_column(names.index(name), name, cells)
        tables.append(table)
    return pa.concat_tables(tables)
