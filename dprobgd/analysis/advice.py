"""Notes and errors for the holder of the data. They describe raw cells, and never reach a model."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dprobgd.analysis import suspects
from dprobgd.analysis.features import Values
from dprobgd.analysis.schema import Declared
from dprobgd.analysis.votes import UnknownMarkError
from dprobgd.arrays import Ints, Mask
from dprobgd.errors import InputError
from dprobgd.reading import cells, encodings
from dprobgd.reading.column import NO_TEXT, Column
from dprobgd.reading.table import Table
from dprobgd.reading.words import Clue, Look, Words
from dprobgd.text import counted

_TRUTHS = (Look.YES_OR_NO, Look.TRUE_LIKE, Look.FALSE_LIKE)
# Enough rows to show a value that one in a thousand holds.
_SAMPLE_ROWS = 50_000


def example(words: Words, codes: Ints, rows: Mask) -> str:
    """The commonest cell in the `rows` of a column."""
    return repr(words.texts[int(np.argmax(np.bincount(codes[rows])))].as_py()[:40])


def _cells_like(words: Words, codes: Ints, rows: Mask) -> str:
    return f"{counted(np.count_nonzero(rows), 'cell')} such as {example(words, codes, rows)}"


def _doubtful_cells(column: Column) -> str | None:
    """What to say if cells need a decimal mark to be read."""
    if column.mark:
        column = column.as_text
    rows = column.holds(column.words.clues == Clue.DOUBTFUL)
    if column.codes is None or not rows.any():
        return None
    return (
        f"{_cells_like(column.words, column.codes, rows)} could have a decimal mark or a thousands "
        "separator; pass --decimal . or --decimal ,"
    )


def refuse_doubtful_cells(name: str, column: Column) -> None:
    if doubt := _doubtful_cells(column):
        raise InputError(f"column {name!r}: {doubt}")


@contextmanager
def naming_doubtful_cells(table: Table) -> Iterator[None]:
    """Give an `UnknownMarkError` its column and an example."""
    try:
        yield
    except UnknownMarkError as error:
        for name in error.columns:
            refuse_doubtful_cells(name, table.columns[name])
        raise


def on_numbers(column: Column, values: Values, na: tuple[str, ...]) -> Iterator[str]:
    """Cells of a number column that were not plainly numbers."""
    name, words, codes = values.feature.column, column.words, column.codes
    if values.feature.mark is None and (doubt := _doubtful_cells(column)):
        yield f"{name!r}: {doubt}. They count as missing."
    if codes is None:
        return
    looks = words.looks(na)
    unread = np.isnan(words.numbers(values.feature.mark or ".", strict=values.feature.strict))
    if (strays := column.holds(unread & ~np.isin(looks, (Look.GAP, Look.NONE)))).any():
        yield f"{name!r}: not a number, and so missing: {_cells_like(words, codes, strays)}."
    truths = column.holds(np.isin(looks, _TRUTHS))
    numbers = (codes == NO_TEXT) | column.holds(looks == Look.NUMBER)
    if 0 < np.count_nonzero(truths) < np.count_nonzero(numbers & ~np.isnan(values.array)):
        yield f"{name!r}: read as 1 or 0: {_cells_like(words, codes, truths)}."


def _on_category(column: Column, values: Values, declared: Declared) -> Iterator[str]:
    feature, (words, _) = values.feature, column.spelled()
    if words.has_undecoded:
        page = feature.encoding or encodings.WESTERN
        yield f"{feature.column!r} is read as {page}. If its levels look wrong, pass --encoding."
    if levels := declared.levels.get(feature.column):
        held = set(np.unique(values.array).tolist())
        if absent := [level for place, level in enumerate(levels) if place not in held]:
            some = ", ".join(repr(text[:40]) for text in words.texts[:5].to_pylist())
            yield (
                f"--levels: no cell of {feature.column!r} is {' or '.join(map(repr, absent[:5]))}; "
                f"it has cells such as {some}."
            )


def _commas_are_odd(table: Table, declared: Declared) -> bool:
    """Whether the file gives reason to doubt that a comma is a decimal mark."""
    has_points = any((column.clues == Clue.POINT).any() for column in table.columns.values())
    return declared.format.decimal is None and (has_points or table.delimiter == ",")


def _on_meaning(table: Table, numbers: list[Values], declared: Declared) -> Iterator[str]:
    """Numbers that may be something else."""
    holders: dict[float, list[str]] = {}
    for values in numbers:
        name, column = values.feature.column, table.columns[values.feature.column]
        sample = np.asarray(values.array[:: 1 + table.rows // _SAMPLE_ROWS], np.float64)
        distinct, counts = np.unique(sample[~np.isnan(sample)], return_counts=True)
        for code in suspects.missing_codes(distinct, counts):
            holders.setdefault(code, []).append(name)
        spelled = {cells.spell(value) for value in distinct.tolist()} if column.labels else set()
        if labelled := [pair for pair in column.labels.items() if pair[0] in spelled]:
            value, label = labelled[-1]
            yield f"{name!r}: {value} is labelled {label!r} but read as a number. See --na and --category."
        elif name in declared.numbers:
            continue
        elif column.padded or suspects.are_codes(name, distinct, counts):
            example = column.padded or cells.spell(float(distinct[-1]))
            yield f"{name!r} gets one slope, but {example} looks like a code. If so, pass --category."
        elif (column.clues == Clue.COMMA).any() and _commas_are_odd(table, declared):
            yield f"{name!r} is read with decimal commas. If 1,2 means two answers, pass --category."
        elif suspects.are_serial_dates(name, distinct):
            yield f"{name!r} may hold a spreadsheet's serial dates. Its slope is then per day."
    for code, columns in holders.items():
        listed = ", ".join(map(repr, columns[:3])) + " and others" * (len(columns) > 3)
        text = cells.spell(code)
        yield f"Many cells of {listed} are {text}. If that means missing, pass --na={text}."


def _on_gaps(columns: list[Values], complete: Mask) -> Iterator[str]:
    if lost := len(complete) - np.count_nonzero(complete):
        gaps = Counter(
            {
                v.feature.column: np.count_nonzero(~v.present)
                for v in columns
                if v.present is not None
            }
        )
        worst = ", ".join(f"{count:,} in {name!r}" for name, count in gaps.most_common(3) if count)
        yield f"{lost:,} of {len(complete):,} rows have a missing cell and count for nothing ({worst})."


def on_fit(
    table: Table,
    label: Values,
    columns: list[Values],
    complete: Mask,
    declared: Declared,
    contamination: float,
) -> Iterator[str]:
    numbers = [values for values in (*columns, label) if values.feature.levels is None]
    for values in (*columns, label):
        column = table.columns[values.feature.column]
        if values.feature.levels is None:
            yield from on_numbers(column, values, declared.na)
        else:
            yield from _on_category(column, values, declared)
    yield from _on_gaps([*columns, label], complete)
    if label.present is not None and np.count_nonzero(label.present) < table.rows / 2:
        yield "Most rows have no target. Deleting empty rows from the file gives a better fit."
    yield from _on_meaning(table, numbers, declared)
    if contamination and np.count_nonzero(label.array == 0) > table.rows / 2:
        yield "The target is mostly 0. Unless the other values are errors, pass --contamination 0."


def name_other_cause(table: Table, target: str, declared: Declared) -> None:
    """After a fit has failed, name a cause that more rows would not cure, if there is one."""
    for name, column in table.columns.items():
        looks = np.bincount(column.looks(declared.na, column.mark), minlength=len(Look))
        if name in declared.numbers and looks[Look.WORD] + looks[Look.DATE] > table.rows / 3:
            role = "the target" if name == target else "column"
            raise InputError(f"{role} {name!r} holds text, not numbers")
        if name == target and looks[Look.GAP] == table.rows:
            raise InputError(f"the target {name!r} is empty")
