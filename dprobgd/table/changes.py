"""What a change in one variable does to a model's mean, row by row."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.models.glm import Family
from dprobgd.table.design import Design, read_values
from dprobgd.table.features import Feature, Values, complete_rows
from dprobgd.table.partitions import Partition
from dprobgd.table.rows import Rows
from dprobgd.table.terms import Terms

# A derivative is a central difference over this fraction of the number, which leaves it ten exact digits.
_RELATIVE_STEP = 1e-6
# Near 0 the step is this long, so that it is not lost in a term such as log(x + 1).
_LEAST_STEP = 1e-9


@dataclass(frozen=True)
class Change:
    """A change in one column, which may be read by several of a model's features.

    Attributes:
        places: The indices of those features.
        before, after: The number or the code that each has. Both are empty for a derivative.
    """

    name: str
    places: tuple[int, ...]
    before: Mapping[int, float] = field(default_factory=dict)
    after: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class FittedMean:
    """A released model of the outcome's mean. Any intercept is the last of `coefficients`."""

    terms: Terms
    coefficients: Floats
    family: Family | None

    def effects(self, change: Change, cells: Floats) -> tuple[Floats, Floats]:
        """Each row's effect, and its gradient in the coefficients, with shape (coefficients, rows).

        `cells` has the values of the features, as `feature_rows` stores them.
        """
        before, after, span = cells.copy(), cells.copy(), np.ones(cells.shape[1])
        for place in change.places:
            if change.after:
                before[place], after[place] = change.before[place], change.after[place]
            else:
                step = np.maximum(_RELATIVE_STEP * np.abs(cells[place]), _LEAST_STEP)
                before[place], after[place] = cells[place] - step, cells[place] + step
                span = after[place] - before[place]
        (first, first_gradient), (second, second_gradient) = self._at(before), self._at(after)
        gradients = (second_gradient - first_gradient) / span
        # The terms that do not change cancel exactly in a linear model's gradient, but not in its means.
        effects = (second - first) / span if self.family else self.coefficients @ gradients
        return effects, gradients

    def _at(self, cells: Floats) -> tuple[Floats, Floats]:
        """The mean in each row, and its gradient."""
        columns = [
            Values(feature, line if feature.levels is None else line.astype(np.intp), None)
            for feature, line in zip(self.terms.features, cells, strict=True)
        ]
        matrix = self.terms.matrix(columns, cells.shape[1])
        linear = self.coefficients @ matrix
        if self.family is None:
            return linear, matrix
        return self.family.mean(linear), matrix * self.family.derivatives(linear)[0]


def feature_rows(
    design: Design, features: tuple[Feature, ...], required: tuple[Feature, ...], table: Partition
) -> Rows:
    """The rows that `design` uses and that have a cell of each of `required`.

    Their numbers are the values of `features`, and not terms. A category's values are its codes.
    """
    rows = design.prepare(table).rows
    columns = [read_values(table, feature, design.na) for feature in (*features, *required)]
    return replace(
        rows,
        numbers=[values.array for values in columns[: len(features)]],
        categories=[],
        groups=np.zeros(table.rows, np.int8),
        complete=rows.complete & complete_rows(columns, table.rows),
    )
