"""Parquet and Arrow files, and Arrow tables."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dprobgd.errors import InputError
from dprobgd.table.column import DATES
from dprobgd.table.formats.collecting import Hint, Reader, is_text
from dprobgd.table.formats.typed import IN_DAYS, MIXED_TYPE, SECONDS_IN_A_DAY, Mixed, number_cells

_NOT_NUMBERS_OR_TEXT = "holds neither numbers nor text"
BATCH_ROWS = 2**17
_TICKS_IN_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def _is_bytes(kind: Any) -> bool:
    return "binary" in str(kind) and not pa.types.is_nested(kind)


def pandas_type(field: Any) -> tuple[str, dict[str, Any]] | None:
    """If the column holds pandas' periods or intervals: the name of that type, and its settings.

    Arrow knows such a type only once pandas has registered it. Until then it is in the field's metadata.
    """
    kind, metadata = field.type, field.metadata or {}
    name = getattr(
        kind, "extension_name", metadata.get(b"ARROW:extension:name", b"").decode(errors="replace")
    )
    if name not in ("pandas.period", "pandas.interval"):
        return None
    serialize = getattr(kind, "__arrow_ext_serialize__", None)
    with suppress(ValueError):
        return name, dict(
            json.loads(serialize() if serialize else metadata.get(b"ARROW:extension:metadata", b""))
        )
    return None


def _as_pandas_spells(array: Any, name: str, settings: dict[str, Any]) -> Any:
    """Periods or intervals as the texts that they have in a data frame, such as 2020-03 and (20, 40]."""
    import pandas as pd

    has_times = str(settings.get("subtype")).startswith(("timestamp", "duration"))

    def spelled(cell: Any) -> str | None:
        # No cell may raise an error, so one that pandas refuses is missing.
        with suppress(Exception):
            if name == "pandas.period":
                return str(pd.Period(ordinal=int(cell), freq=settings["freq"]))
            ends = (
                pd.Index([cell["left"], cell["right"]])
                if has_times
                else (cell["left"], cell["right"])
            )
            return str(pd.Interval(*ends, settings["closed"]))
        return None

    storage = getattr(array, "storage", array)
    if name == "pandas.period":
        coded = storage.dictionary_encode()
        return pa.array(map(spelled, coded.dictionary.to_pylist()), pa.large_string()).take(
            coded.indices
        )

    def value(cell: Any) -> Any:
        with suppress(Exception):
            return cell.as_py()

    return pa.array((spelled(value(cell)) for cell in storage), pa.large_string())


def _why_unfit(field: Any) -> str | None:
    """The reason why a column of this Arrow type is left out of a fit, or None if it is usable."""
    kind, types = field.type, pa.types
    if pandas_type(field) or types.is_duration(kind):
        return None
    if inner := getattr(kind, "storage_type", None):
        return _why_unfit(pa.field("", inner))
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return _why_unfit(pa.field("", kind.value_type))
    if types.is_temporal(kind):
        return DATES
    return _NOT_NUMBERS_OR_TEXT if types.is_nested(kind) and kind != MIXED_TYPE else None


def _days(durations: Any) -> Any:
    """Durations in days. Seconds and their fraction are divided apart, so the unit changes no bit."""
    in_a_second = _TICKS_IN_A_SECOND[durations.type.unit]
    ticks = durations.cast(pa.int64()).fill_null(0).to_numpy()
    rest = np.fmod(ticks, in_a_second)
    days = (ticks - rest) // in_a_second / SECONDS_IN_A_DAY + rest / (
        SECONDS_IN_A_DAY * in_a_second
    )
    return pa.array(days, mask=durations.is_null().to_numpy(zero_copy_only=False))


def _simplified(array: Any, field: Any = None) -> Any:
    """Convert an Arrow array of any type to an array of numbers, an array of strings or a `Mixed`."""
    kind, types = array.type, pa.types
    if kind != MIXED_TYPE and (of_pandas := pandas_type(field or pa.field("", kind))):
        return _as_pandas_spells(array, *of_pandas)
    if types.is_duration(kind):
        return _days(array)
    if isinstance(array, pa.ExtensionArray):
        return _simplified(array.storage)
    if types.is_dictionary(kind):
        return _simplified(array.dictionary).take(array.indices)
    if types.is_run_end_encoded(kind):
        return _simplified(pc.run_end_decode(array))
    if types.is_float16(kind):
        return pa.array(array.to_numpy(zero_copy_only=False).astype(float))
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return array
    if kind == MIXED_TYPE:
        return Mixed.from_arrow(array)
    if _is_bytes(kind):
        return array.cast(pa.large_binary()).view(pa.large_string())
    if types.is_nested(kind) or types.is_interval(kind):
        return pa.nulls(len(array), pa.large_string())
    if types.is_timestamp(kind) and kind.tz:
        return _local_time_texts(array)
    return array.cast(pa.large_string())


def _knows_zone(kind: Any) -> bool:
    try:
        pc.local_timestamp(pa.array([0], kind))
    except pa.ArrowException:
        return False
    return True


def _local_time_texts(array: Any) -> Any:
    """Timestamps as text in their zone's local time, or in UTC if this machine lacks the zone's rules."""
    in_utc = array.cast(pa.timestamp(array.type.unit))
    if not _knows_zone(array.type):
        return in_utc.cast(pa.large_string())
    # Arrow fails to compute the UTC offset of an extreme date, so only years 1000 to 8999 are
    # converted.
    is_ordinary_year = pc.match_substring_regex(
        texts := in_utc.cast(pa.large_string()), r"^[1-8]\d{3}-"
    )
    return pc.coalesce(pc.if_else(is_ordinary_year, array, None).cast(pa.large_string()), texts)


def as_mixed(array: Any, field: Any) -> Any:
    """Convert an array to `MIXED_TYPE`, so that arrays of different types can be concatenated."""
    cells = _simplified(array, field)
    if is_text(cells):
        cells = Mixed(np.full(len(cells), np.nan), np.arange(len(cells)), cells)
    else:
        cells = number_cells(cells, exact=True)
    return cells.to_arrow()


def _categorical_in_pandas(schema: Any) -> set[str]:
    """The columns that pandas wrote as categorical. Parquet keeps that type only for text."""
    with suppress(ValueError, LookupError, TypeError):
        columns = schema.pandas_metadata["columns"]
        return {each["field_name"] for each in columns if each["pandas_type"] == "categorical"}
    return set()


class Columnar(Reader):
    """The base class of readers whose source has an Arrow schema."""

    def __init__(self, schema: Any, rows: int) -> None:
        super().__init__(schema.names, rows)
        self.unfit = {at: why for at, field in enumerate(schema) if (why := _why_unfit(field))}
        self._fields = {field.name: field for field in schema}
        of_pandas = _categorical_in_pandas(schema)
        for at, field in enumerate(schema):
            kind = field.type
            if pa.types.is_dictionary(kind) or field.name in of_pandas:
                self.categorical.add(at)
            if pa.types.is_duration(kind):
                self.column_notes[at] = IN_DAYS
            elif pa.types.is_timestamp(kind) and kind.tz and not _knows_zone(kind):
                self.column_notes[at] = (
                    f"is read in UTC, since Arrow lacks the rules of its time zone {kind.tz!r} on this "
                    "machine. A date near midnight may be off by a day"
                )

    def _record_batches(self, names: list[str]) -> Iterable[Any]:
        raise NotImplementedError

    def batches(self, columns: list[int], hint: Hint) -> Iterator[list[Any]]:
        names = [self.names[column] for column in columns]
        for batch in self._record_batches(names):
            # If a buffer were too short for its type, its cells would come from other memory.
            batch.select(names).validate()
            yield [_simplified(batch.column(name), self._fields[name]) for name in names]


class ParquetFile(Columnar):
    def __init__(self, stream: Any) -> None:
        import pyarrow.parquet

        self._file = pyarrow.parquet.ParquetFile(stream)
        super().__init__(self._file.schema_arrow, self._file.metadata.num_rows)

    def _record_batches(self, names: list[str]) -> Iterator[Any]:
        yield from self._file.iter_batches(BATCH_ROWS, columns=names)


def _dictionaries(kind: Any) -> int:
    """The number of dictionaries that a column of this type has, at any depth."""
    kind = getattr(kind, "storage_type", kind)
    if pa.types.is_dictionary(kind):
        return 1 + _dictionaries(kind.value_type)
    return sum(_dictionaries(kind.field(at).type) for at in range(kind.num_fields))


class ArrowFile(Columnar):
    def __init__(self, stream: Any) -> None:
        # Once pandas has registered its types, Arrow misreads a categorical of periods or intervals. It
        # raises a TypeError, or takes the codes for values and reads a dictionary that the schema lacks.
        refusal = InputError(
            "it has a categorical column of periods or intervals, which Arrow cannot read back; "
            "convert that column with astype(str), and save the file again"
        )
        try:
            self._file = pa.ipc.open_file(stream)
        except TypeError:
            raise refusal from None
        types = self._file.schema.types
        if self._file.num_record_batches and any(
            isinstance(t, pa.BaseExtensionType) for t in types
        ):
            self._file.get_batch(0)
            read = self._file.stats
            if read.num_dictionary_batches - read.num_dictionary_deltas > sum(
                map(_dictionaries, types)
            ):
                raise refusal
        super().__init__(self._file.schema, 0)

    def _record_batches(self, names: list[str]) -> Iterable[Any]:
        return map(self._file.get_batch, range(self._file.num_record_batches))


class ArrowTable(Columnar):
    """An Arrow table in memory. Of the columns in `schema`, `table` needs only those that will be read."""

    def __init__(self, schema: Any, table: Any) -> None:
        self._table = table
        super().__init__(schema, len(table))
        self.absent = {at for at, name in enumerate(schema.names) if name not in table.schema.names}

    def _record_batches(self, names: list[str]) -> Iterator[Any]:
        yield from self._table.select(names).to_batches(BATCH_ROWS)
