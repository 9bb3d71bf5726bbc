"""Notes for the data holder on the columns of a fit. They describe raw cells, and never reach a model."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dprobgd.advice import suspects
from dprobgd.advice.booleans import lacking_terms
from dprobgd.advice.notes import TRUTHS, CellNote, added_up, on_numbers
from dprobgd.arrays import Mask
from dprobgd.formula.factors import Role
from dprobgd.formula.spec import Declared, Spec
from dprobgd.spelling import either, option, setting
from dprobgd.table import cells, encodings
from dprobgd.table.cells import Clue, Look
from dprobgd.table.column import NOMINAL, Column
from dprobgd.table.design import Described, Design, Prepared
from dprobgd.table.expressions import Cell
from dprobgd.table.features import Feature, Values
from dprobgd.table.partitions import Partition, Partitions
from dprobgd.table.table import Table

# A subsample of this size is large enough to show a value that one row in a thousand holds.
_SAMPLE_ROWS = 50_000


def _comma_may_not_be_decimal(table: Partition, declared: Declared) -> bool:
    """Whether no decimal mark was declared, and the file suggests that the comma is not one."""
    has_points = any((column.clues == Clue.POINT).any() for column in table.columns.values())
    return declared.format.decimal is None and (has_points or table.delimiter == ",")


def _on_suspect_numbers(
    table: Partition, numbers: list[Values], declared: Declared, remedy: str
) -> Iterator[str]:
    """Notes on numeric columns that may hold codes for missing, category codes or dates.

    `remedy` tells the user how to make a column a category.
    """
    columns_by_code: dict[float, list[str]] = {}
    for values in numbers:
        name, column = values.feature.column, table.columns[values.feature.column]
        sample = np.asarray(values.array[:: 1 + table.rows // _SAMPLE_ROWS], np.float64)
        distinct, counts = np.unique(sample[~np.isnan(sample)], return_counts=True)
        for code in suspects.missing_codes(distinct, counts):
            columns_by_code.setdefault(code, []).append(name)
        labels = column.codebook.labels
        spelled = map(cells.spell, distinct.tolist()) if labels else ()
        named = ((code, labels.get(cells.value_key(code), code)) for code in spelled)
        if labelled := [(code, label) for code, label in named if label != code]:
            value, label = labelled[-1]
            yield (
                f"{name!r}: {value} is labelled {label!r} but read as a number. If it means "
                f"missing, pass {setting('na', value)}; if the column is a category, {remedy}."
            )
        elif name in declared.numbers:
            continue
        elif column.codebook.measure == NOMINAL and len(distinct) > 2:
            yield f"{name!r} gets one slope, though the file declares it a category. If it is, {remedy}."
        elif column.padded or suspects.are_codes(name, distinct, counts):
            example = column.padded or cells.spell(float(distinct[-1]))
            yield f"{name!r} gets one slope, but {example} looks like a code. If so, {remedy}."
        elif (column.clues == Clue.COMMA).any() and _comma_may_not_be_decimal(table, declared):
            yield f"{name!r} is read with decimal commas. If 1,2 means two answers, {remedy}."
        elif suspects.are_serial_dates(name, distinct):
            yield f"{name!r} may hold a spreadsheet's serial dates. Its slope is then per day."
    for code, columns in columns_by_code.items():
        listed = ", ".join(map(repr, columns[:3]))
        if len(columns) > 3:
            listed += " and others"
        text = cells.spell(code)
        yield (
            f"Some cells of {listed} are {text}. If the codebook says that this means missing, pass "
            f"{setting('na', text)}. That code is published with the model."
        )


@dataclass
class _Findings:
    """The counts and examples from one partition of the table, from which the notes are made.

    Attributes:
        gaps: The number of missing cells in each column.
        guesses: Notes that need only a subsample, so the largest partition's notes serve for all.
        held: For each category with named levels, the indices of the levels that occur.
        seen: For the same categories, a few cells to show as examples.
        undecoded: The categories that have cells which are not valid UTF-8.
        spellings: Triples of a column, one of its levels, and a text that counts as that level.
        truths: The numeric columns that mostly hold true or false.
    """

    rows: int
    complete: int
    with_outcome: int
    zeros: int
    gaps: dict[str, int]
    unusable: dict[str, int]
    cells: list[CellNote]
    guesses: list[str]
    held: dict[Feature, set[int]]
    seen: dict[Feature, list[str]]
    undecoded: set[Feature]
    spellings: set[tuple[str, str, str]]
    truths: set[str]


def _unnamed_levels(column: Column, values: Values, unwanted: Mask) -> Iterator[CellNote]:
    """A note on cells that match no level, such as misspelt ones, and so count as the reference level."""
    feature, levels = values.feature, values.feature.levels or ()
    if not feature.pooled and (unnamed := (values.array == len(levels)) & ~unwanted).any():
        before = f"{feature.column!r}: not a level that the model names, and so {levels[0]!r}: "
        after = (
            ". That is the reference level. If the cells are misspelt, correct them in the table."
        )
        yield CellNote.at(before, column.as_text, unnamed, after)


def _on_labelled(table: Partition, categories: list[Values], remedy: str) -> Iterator[str]:
    """Notes on columns that were read as categories for their value labels, but may be measurements."""
    for name in dict.fromkeys(values.feature.column for values in categories):
        column = table.columns[name]
        if labels := [*column.codebook.labels.values()]:
            are_numbers = cells.looks_numeric(labels).mean() > 0.5
            if are_numbers or (column.looks() == Look.NUMBER).any():
                yield (
                    f"{name!r} is read as a category, by its value labels. For one slope on its "
                    f"codes, {remedy}."
                )


def _spellings(table: Partition, values: Values) -> Iterator[tuple[str, str, str]]:
    """Yield the column, the level and the text, for each distinct text that counts as a named level."""
    feature, levels = values.feature, values.feature.levels or ()
    words, codes = table.columns[feature.column].spelled()
    places = np.full(len(words), len(levels))
    places[codes] = values.array
    for at in np.flatnonzero((places >= 0) & (places < len(levels))).tolist():
        yield (
            feature.column,
            levels[places[at]],
            encodings.decoded(words.spellings[at], feature.encoding),
        )


def _on_merged_levels(parts: list[_Findings]) -> Iterator[str]:
    """Notes on different texts that count as one level, at most one note for each column."""
    first, reported = dict[tuple[str, str], str](), set()
    for name, level, text in sorted({found for part in parts for found in part.spellings}):
        if (other := first.setdefault((name, level), text)) != text and name not in reported:
            reported.add(name)
            yield (
                f"{name!r}: {other[:40]!r} and {text[:40]!r} have one value, and count as one level. "
                f"If they are two, give both with {option('levels')}, which are published."
            )


def _is_mostly_boolean(column: Column, values: Values) -> bool:
    """Whether most of the column's non-missing cells are words for true or false."""
    truths = np.count_nonzero(column.holds(np.isin(column.words.looks(()), TRUTHS)))
    return bool(truths and truths > np.count_nonzero(~np.isnan(values.array)) / 2)


def _examine(
    declared: Declared,
    named: list[Feature],
    coded: list[Feature],
    guessed: set[str],
    remedies: tuple[str, str],
    part: Prepared,
) -> _Findings:
    """Examine one partition.

    Args:
        named: The categories whose levels are checked for occurring in the data.
        coded: The categories whose cells are checked for matching a level.
        guessed: The columns that were inferred to be categories, and not declared so.
        remedies: How to make a column a category, and how to make it a number.
    """
    table, outcomes = part.table, np.asarray(part.rows.labels)
    numbers = [values for values in part.columns if values.feature.levels is None]
    categories = [values for values in part.columns if values.feature.levels is not None]
    codes = {values.feature: values.array for values in categories}
    codes |= {f: f.codes(table.columns[f.column], declared.na) for f in named if f not in codes}
    words = {feature: table.columns[feature.column].spelled()[0] for feature in codes}
    return _Findings(
        rows=table.rows - int(np.count_nonzero(part.unwanted)),
        complete=int(np.count_nonzero(part.rows.complete)),
        with_outcome=table.rows - int(np.count_nonzero(np.isnan(outcomes))),
        zeros=int(np.count_nonzero(outcomes == 0)),
        gaps={
            values.feature.column: int(np.count_nonzero(~(values.present | part.unwanted)))
            for values in part.columns
            if values.present is not None
        },
        unusable=part.unusable,
        cells=[
            note
            for values in numbers
            for note in on_numbers(table.columns[values.feature.column], values, declared.na)
        ]
        + [
            note
            for values in categories
            if values.feature in coded
            for note in _unnamed_levels(table.columns[values.feature.column], values, part.unwanted)
        ],
        guesses=[
            *_on_suspect_numbers(
                table, [v for v in numbers if not v.feature.is_date], declared, remedies[0]
            ),
            *_on_labelled(
                table, [v for v in categories if v.feature.column in guessed], remedies[1]
            ),
        ],
        held={feature: {*np.unique(codes[feature]).tolist()} for feature in named},
        seen={f: [text[:40] for text in words[f].texts[:5].to_pylist()] for f in named},
        undecoded={feature for feature in words if words[feature].has_undecoded},
        spellings={s for v in categories if not v.feature.labels for s in _spellings(table, v)},
        truths={
            v.feature.column
            for v in numbers
            if _is_mostly_boolean(table.columns[v.feature.column], v)
        },
    )


def _on_levels(parts: list[_Findings], declared: Declared) -> Iterator[str]:
    """Notes on categories whose cells are not UTF-8, and on named levels that no cell has."""
    for feature in sorted({f for part in parts for f in part.undecoded}, key=lambda f: f.column):
        page = feature.encoding or encodings.WESTERN
        yield (
            f"{feature.column!r} is read as {page}. If its levels look wrong, pass "
            f"{option('encoding')}."
        )
    for feature in parts[0].held:
        held = {place for part in parts for place in part.held[feature]}
        if absent := [level for at, level in enumerate(feature.levels or ()) if at not in held]:
            some = list(dict.fromkeys(text for part in parts for text in part.seen[feature]))
            start = f"Check {option('levels')}: no" if feature.column in declared.levels else "No"
            yield (
                f"{start} cell of {feature.column!r} is {' or '.join(map(repr, absent[:5]))}; "
                f"it has cells such as {', '.join(map(repr, some[:5]))}. Levels that you give "
                "are published, so take them from a codebook and not from the cells."
            )


def _on_lost_rows(parts: list[_Findings], rows: int) -> Iterator[str]:
    """Notes on the rows that the fit ignores, and why."""
    missing, unusable = Counter[str](), Counter[str]()
    for part in parts:
        missing.update(part.gaps)
        unusable.update(part.unusable)
    if (lost := rows - sum(part.complete for part in parts) - unusable.total()) > 0:
        worst = ", ".join(
            f"{count:,} in {name!r}" for name, count in missing.most_common(3) if count
        )
        yield f"{lost:,} of {rows:,} rows have a missing cell and are ignored ({worst})."
    for cause, count in (+unusable).items():
        yield f"In {count:,} of {rows:,} rows {cause}, and they are ignored."
    if sum(part.with_outcome for part in parts) < rows / 2:
        yield (
            "Most rows have no outcome, which costs accuracy. Deleting empty rows, like any filter, "
            "publishes the exact number of the others: do it only if that number is public anyway."
        )


def on_fit(
    prepared: Partitions[Prepared], design: Design, declared: Declared, spec: Spec
) -> Iterator[str]:
    """Yield all notes on the cells that a fit reads."""
    terms, features = design.terms, (*design.terms.features, *design.target_features)
    # Only a column that enters a term untransformed could have been meant as a category.
    bare = {
        features[n.place].column for g in terms.groups for n in g.numbers if isinstance(n, Cell)
    }
    others = {f.column for f in (*features, design.weights) if f} - bare
    declared = replace(declared, numbers=declared.numbers | others)
    named = [f for f in features if f.levels and (spec.formula or f.column in declared.levels)]
    if design.subset:
        named += [f for f in design.subset.features if f.levels]
    coded = terms.categories if spec.formula else []
    if spec.formula:
        remedies = ("write it in C()", "write it in I()")
    else:
        remedies = ("pass --category", "pass --number")
    needs = [need for formula in spec.formulas for need in formula.all_needs]
    guessed = {f.column for f in terms.categories if not declared.is_category(f.column)}
    guessed -= {
        f.column for n, f in zip(needs, terms.features, strict=False) if n.role is Role.CATEGORY
    }
    parts = prepared.gather(partial(_examine, declared, named, coded, guessed, remedies))
    rows = sum(part.rows for part in parts)
    yield from added_up(note for part in parts for note in part.cells)
    yield from _on_levels(parts, declared)
    yield from _on_merged_levels(parts)
    truths = {name for part in parts for name in part.truths}
    lacking, later_features = dict[str, None](), terms.features
    for formula in spec.formulas:
        lacking |= dict.fromkeys(lacking_terms(formula, later_features, truths))
        later_features = later_features[len(formula.all_needs) :]
    if lacking:
        yield (
            "True and false are 1 and 0 here, so the model is smaller than in statsmodels, where they "
            f"are two levels. For the same model, add to the formula: + {' + '.join(lacking)}"
        )
    yield from _on_lost_rows(parts, rows)
    yield from max(parts, key=lambda part: part.rows).guesses
    if spec.contamination and sum(part.zeros for part in parts) > rows / 2:
        yield (
            "The outcome is mostly 0. A robust fit treats the other values as outliers. Unless "
            f"they are errors, {either(command='pass --contamination 0', python='use ols')}."
        )


def _on_variable(variable: Described, table: Partition) -> list[CellNote]:
    numbers = [(f, table.columns[f.column]) for f in variable.features if f.levels is None]
    return [
        note
        for f, column in numbers
        for note in on_numbers(column, f.read(column, variable.na), variable.na)
    ]


def on_description(table: Table, variable: Described) -> Iterator[str]:
    """Yield notes on the cells of a described variable that may have been misread."""
    yield from added_up(
        note for part in table.parts.gather(partial(_on_variable, variable)) for note in part
    )
