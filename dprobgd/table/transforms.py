"""The transformations of a model's rows that the solver may ask for.

Each unit is transformed without regard to any other unit. In two-stage least squares, the numeric
columns come in this order: endogenous regressors, instruments, exogenous regressors.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprobgd.arrays import Floats, Ints, Mask
from dprobgd.errors import PrivacyError
from dprobgd.models.two_stage import FirstStage
from dprobgd.table.features import Values
from dprobgd.table.persons import grouped
from dprobgd.table.rows import Codes, Rows, RowValues
from dprobgd.table.terms import Terms


class _Persons:
    """The persons of some rows, which must be sorted by person."""

    def __init__(self, rows: Rows) -> None:
        assert rows.persons is not None
        order, self.starts = grouped(rows.persons)
        if order is not None:
            raise PrivacyError("a person's rows do not lie together")
        self._rows = rows

    def reduce(self, function: np.ufunc, values: Ints | Mask) -> Ints:
        """`function`, such as `np.add`, applied over each person's `values`."""
        return np.asarray(function.reduceat(values, self.starts, dtype=np.int32))

    def only(self, are_kept: Mask) -> Rows:
        """The same rows, with those of the persons who are not kept marked as incomplete."""
        complete = self._rows.complete
        counts = np.diff(self.starts, append=len(complete))
        return replace(self._rows, complete=complete & np.repeat(are_kept, counts))


def with_several_rows(rows: Rows) -> Rows:
    """The rows of the persons who have more than one that is complete."""
    persons = _Persons(rows)
    return persons.only(persons.reduce(np.add, rows.complete) > 1)


def within_persons(rows: Rows) -> Rows:
    """The rows minus each person's means over their complete rows: the within transformation.

    A person with only one complete row carries no information, and is dropped.
    """
    return replace(with_several_rows(rows), is_demeaned=True)


def without_effect(place: int, rows: Rows) -> Rows:
    """The rows without the category at `place`, and without the persons who change level in it."""
    persons, categories = _Persons(rows), list(rows.categories)
    category = categories.pop(place)
    codes = category.codes[:]
    lowest = persons.reduce(np.minimum, np.where(rows.complete, codes, category.width))
    highest = persons.reduce(np.maximum, np.where(rows.complete, codes, 0))
    return replace(persons.only(highest <= lowest), categories=categories)


def on_groups(terms: Ints, centres: Floats | None, rows: Rows) -> Rows:
    """The rows for a regression of the outcome on indicators of the groups.

    With `centres`, the outcome is replaced by its squared distance from its group's centre. `terms` has
    the index of each group's indicator: 0 for the reference, and −1 to leave the group out.
    """
    assert rows.groups is not None
    groups, outcomes = rows.groups[:], rows.labels[:]
    if centres is not None:
        # An overflow warning would reveal something about a single row.
        with np.errstate(all="ignore"):
            outcomes = (outcomes - centres[groups]) ** 2
    codes, width = terms[groups], int(terms.max())
    complete = rows.complete & (codes >= 0) & np.isfinite(outcomes)
    categories = [Codes(codes, width)] if width else []
    return replace(rows, labels=outcomes, complete=complete, categories=categories)


def in_one_group(rows: Rows) -> Rows:
    """The same rows, with all their groups merged."""
    return replace(rows, groups=np.zeros(len(rows.complete), np.int8))


def with_terms(numbers: list[int], categories: list[int], rows: Rows) -> Rows:
    """The same rows, with only the numeric columns and the categories that have these indices."""
    assert isinstance(rows.numbers, list)
    return replace(
        rows,
        numbers=[rows.numbers[at] for at in numbers],
        categories=[rows.categories[at] for at in categories],
    )


def with_slopes(slopes: list[Terms], rows: Rows) -> Rows:
    """The rows in which all `slopes` are defined. The slope of sqrt(x) is not, for example, at 0."""
    assert isinstance(rows.numbers, list)
    complete = rows.complete.copy()
    for terms in slopes:
        columns = [
            Values(f, line[:], None) for f, line in zip(terms.features, rows.numbers, strict=True)
        ]
        for group in terms.groups:
            complete &= ~np.isnan(group.product(columns))
    return replace(rows, complete=complete)


@dataclass(frozen=True, eq=False)
class LevelEffects:
    """Released effects of the last categories of some rows.

    Attributes:
        values: For each category, a row for each term and a last one for the outcome, by level.
        kept: For each category, the levels whose rows are used.
    """

    values: tuple[Floats, ...]
    kept: tuple[Mask, ...]


@dataclass(frozen=True, eq=False)
class _LessEffects:
    """A column less the effects of its rows' levels. It is computed only for the rows asked for."""

    column: RowValues
    effects: list[tuple[RowValues, Floats]]

    def __getitem__(self, rows: Any, /) -> Floats:
        values = np.array(self.column[rows], np.float64)
        # An overflow warning would reveal something about a single row.
        with np.errstate(all="ignore"):
            for codes, by_level in self.effects:
                values -= by_level.take(codes[rows])
        return np.nan_to_num(values, copy=False) if not np.isfinite(values).all() else values


@dataclass(frozen=True, eq=False)
class _Indicator:
    codes: RowValues
    code: int

    def __getitem__(self, rows: Any, /) -> Mask:
        return np.asarray(self.codes[rows] == self.code)


def less_effects(effects: LevelEffects, by: int | None, rows: Rows) -> Rows:
    """The rows with the `effects` taken off every term and the outcome, and with no category left.

    The indicators of other categories become numbers. With `by`, the groups are that effect's levels.
    """
    assert isinstance(rows.numbers, list)
    first = len(rows.categories) - len(effects.values)
    codes, complete = [category.codes for category in rows.categories[first:]], rows.complete
    for own, kept in zip(codes, effects.kept, strict=True):
        if not kept.all():
            complete = complete & kept[own[:]]
    indicators = [
        _Indicator(each.codes, code)
        for each in rows.categories[:first]
        for code in range(1, each.width + 1)
    ]
    *numbers, outcomes = (
        _LessEffects(
            column, [(own, each[at]) for own, each in zip(codes, effects.values, strict=True)]
        )
        for at, column in enumerate([*rows.numbers, *indicators, rows.labels])
    )
    groups = rows.groups if by is None else codes[by]
    return replace(
        rows,
        numbers=list(numbers),
        labels=outcomes,
        complete=complete,
        categories=[],
        groups=groups,
    )


def by_category(place: int, rows: Rows) -> Rows:
    """The rows with no terms, grouped by the levels of the category at `place`."""
    return replace(rows, numbers=[], categories=[], groups=rows.categories[place].codes)


def with_only_effects(count: int, rows: Rows) -> Rows:
    """The rows with only their last `count` categories, and an outcome of 0."""
    zeros = np.broadcast_to(0.0, len(rows.complete))
    return replace(rows, numbers=[], labels=zeros, categories=rows.categories[-count:])


def first_stage_rows(mixture: Floats, rows: Rows) -> Rows:
    """Rows that regress a `mixture` of the endogenous columns on all that is exogenous."""
    assert isinstance(rows.numbers, list)
    # A warning of overflow would tell of a single row.
    with np.errstate(all="ignore"):
        outcomes = _linear_combination(rows.numbers, mixture)
    complete = rows.complete & np.isfinite(outcomes)
    return replace(rows, numbers=rows.numbers[len(mixture) :], labels=outcomes, complete=complete)


def second_stage_rows(stages: list[FirstStage], rows: Rows) -> Rows:
    """The rows of the second stage, given the released first stage of each endogenous column.

    The endogenous columns and the original instruments are replaced by one combined instrument for each
    stage. `gaps` holds each rescaled regressor minus its instrument; see `models.two_stage`.
    """
    assert isinstance(rows.numbers, list)
    count, complete = len(stages), rows.complete.copy()
    end = count + len(stages[0].on_instruments)
    exogenous = replace(rows, numbers=rows.numbers[end:])
    instruments: list[RowValues] = []
    differences: list[RowValues] = []
    for stage, endogenous in zip(stages, rows.numbers, strict=False):
        # An overflow warning would reveal something about a single row.
        with np.errstate(all="ignore"):
            instrument = _linear_combination(
                rows.numbers[count:end], stage.on_instruments / stage.unit
            )
            difference = endogenous[:] - _fitted_values(exogenous, stage.on_others)
            difference = difference / stage.unit - instrument
        complete &= np.isfinite(difference)
        instruments.append(instrument)
        differences.append(difference)
    return replace(
        rows, numbers=instruments + rows.numbers[end:], gaps=differences, complete=complete
    )


def _linear_combination(columns: list[RowValues], coefficients: Floats) -> Floats:
    pairs = zip(columns, coefficients, strict=False)
    return np.asarray(sum(np.asarray(column[:], np.float64) * value for column, value in pairs))


def _fitted_values(rows: Rows, coefficients: Floats) -> Floats:
    """The linear predictor. `coefficients` are for the numbers, the indicators and then the intercept."""
    assert isinstance(rows.numbers, list)
    fitted, start = (
        _linear_combination(rows.numbers, coefficients) + coefficients[-1],
        len(rows.numbers),
    )
    for category in rows.categories:
        effects = np.append(0.0, coefficients[start : start + category.width])
        fitted, start = fitted + effects[category.codes[:]], start + category.width
    return np.asarray(fitted)
