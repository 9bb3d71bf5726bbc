"""The terms of a model, and how they are computed from the values of its features."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import reduce

import numpy as np

from dprobgd.arrays import Floats, Ints, Mask
from dprobgd.checks import Bounds
from dprobgd.table.expressions import (
    Apply,
    Binned,
    Cell,
    Expression,
    evaluate,
    is_indicator,
    places_in,
)
from dprobgd.table.features import Feature, Values, complete_rows
from dprobgd.table.rows import Codes

_ZERO_TO_ONE = (0.0, 1.0)


class Standing(Enum):
    """A term's role in two-stage least squares. In any other model, all terms are exogenous."""

    ENDOGENOUS = 0
    INSTRUMENT = 1
    EXOGENOUS = 2


@dataclass(frozen=True)
class Coding:
    """The indicators of the category with index `place`, or of the `bins` of that number.

    If `is_full`, the reference has one too.
    """

    place: int
    is_full: bool = False
    bins: Binned | None = None

    def level_names(self, features: Sequence[Feature]) -> list[str]:
        """All levels, with the reference first."""
        return list(self.bins.labels) if self.bins else features[self.place].level_names

    def codes(self, columns: Sequence[Values]) -> Codes:
        if self.bins is None:
            return columns[self.place].terms_by_code()
        places = np.nan_to_num(evaluate(self.bins, columns)).astype(np.int16)
        return Codes(places, len(self.bins.labels) - 1)


@dataclass(frozen=True)
class Group:
    """Terms that are the product of `numbers` and an indicator of the levels of `categories`.

    Attributes:
        names: A name for each combination of levels. The first category's level changes fastest.
        keys: The names under which released facts about the terms are stored.
        has_base_period: Whether these are the terms of an event study, as from `i(year, treated, ref=3)`.
    """

    names: tuple[str, ...]
    keys: tuple[str, ...]
    numbers: tuple[Expression, ...] = ()
    categories: tuple[Coding, ...] = ()
    standing: Standing = Standing.EXOGENOUS
    has_base_period: bool = False

    @property
    def is_coded(self) -> bool:
        """Whether the solver gets these terms as the codes of one category, and not as numbers."""
        return not self.numbers and self.standing is Standing.EXOGENOUS

    @property
    def places(self) -> set[int]:
        """The indices of the features that these terms read."""
        return {coding.place for coding in self.categories} | places_in(self.expression)

    @property
    def expression(self) -> Expression:
        """The product of `numbers`."""
        return reduce(lambda a, b: Apply("multiply", (a, b)), self.numbers or (1.0,))

    def product(self, columns: Sequence[Values]) -> Floats:
        values = evaluate(self.expression, columns)
        return values if values.ndim else np.full(len(columns[0].array), values)

    def codes(self, columns: Sequence[Values]) -> Ints:
        """Each row's combination of levels, counted from 1; 0 for a combination that has no term."""
        codings = [(c.codes(columns), c.is_full) for c in self.categories]
        if len(codings) == 1 and not codings[0][1]:
            return np.asarray(codings[0][0].codes)
        combined, has_term, stride = np.array(1), np.array(True), 1
        for category, is_full in codings:
            level, width = np.asarray(category.codes, np.int32), category.width
            if is_full:
                width += 1
            else:
                # The reference has no term, and becomes -1.
                level = level - 1
            combined, has_term = combined + stride * level, has_term & (level >= 0)
            stride *= width
        return np.where(has_term, combined, 0).astype(np.int16)

    def outside_bins(self, columns: Sequence[Values]) -> Mask:
        """The rows for which these terms are undefined, because a number lies in none of its bins."""
        is_outside = np.zeros(len(columns[0].array), np.bool_)
        for bins in filter(None, (coding.bins for coding in self.categories)):
            is_outside |= np.isnan(evaluate(bins, columns))
        return is_outside

    def bounds(self, features: Sequence[Feature], declared: Mapping[str, Bounds]) -> Bounds | None:
        """The public range that all these terms share, or None if it is not known."""
        ranges = [bounds_of(number, features, declared) for number in self.numbers]
        if len(ranges) == 1 and not self.categories:
            return ranges[0]
        return _ZERO_TO_ONE if all(ends == _ZERO_TO_ONE for ends in ranges) else None


def bounds_of(
    number: Expression, features: Sequence[Feature], declared: Mapping[str, Bounds]
) -> Bounds | None:
    """The public range of an expression: as declared for a column, 0 to 1 for an indicator, or None."""
    if isinstance(number, Cell):
        return declared.get(features[number.place].column)
    return _ZERO_TO_ONE if is_indicator(number) else None


@dataclass(frozen=True)
class Terms:
    """A model's terms, which are safe to publish. `groups` refer to `features` by index."""

    features: tuple[Feature, ...]
    groups: tuple[Group, ...]
    intercept: bool

    @property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group.names]

    @property
    def solver_order(self) -> list[Group]:
        """The groups as the solver takes them: endogenous, instruments, other numbers, categories."""
        return sorted(self.groups, key=lambda group: (group.standing.value, group.is_coded))

    def count(self, standing: Standing) -> int:
        return sum(len(group.names) for group in self.groups if group.standing is standing)

    @property
    def categories(self) -> list[Feature]:
        """The features whose levels have terms."""
        places = {c.place for group in self.groups for c in group.categories if not c.bins}
        return [self.features[place] for place in sorted(places)]

    @property
    def constant_group(self) -> Group | None:
        """The group whose terms add up to 1 in every row, as in `y ~ C(g) - 1`."""
        full = (g for g in self.groups if not g.numbers and all(c.is_full for c in g.categories))
        return next(full, None)

    def matrix(self, columns: Sequence[Values], rows: int) -> Floats:
        """The value of each term in each row, with any intercept last. Shape (terms, rows)."""
        lines: list[Floats] = [np.ones((int(self.intercept), rows))]
        with np.errstate(all="ignore"):
            for group in self.groups:
                values = group.product(columns)[None]
                if group.categories:
                    is_set = group.codes(columns) == np.arange(1, len(group.names) + 1)[:, None]
                    values = np.where(is_set, values, 0.0)
                lines.insert(-1, values)
        return np.vstack(lines)

    def predict(self, columns: list[Values], rows: int, slopes: Floats, intercept: float) -> Floats:
        """The linear predictor of each row, or NaN where a cell is missing or a term is undefined."""
        predictions = np.where(complete_rows(columns, rows), intercept, np.nan)
        ends = np.cumsum([len(group.names) for group in self.groups], dtype=np.intp)
        with np.errstate(all="ignore"):
            for group, own in zip(self.groups, np.split(slopes, ends)[:-1], strict=True):
                effects = np.append(0.0, own)[group.codes(columns)] if group.categories else own[0]
                predictions += effects * group.product(columns) if group.numbers else effects
                predictions[group.outside_bins(columns)] = np.nan
        return predictions
