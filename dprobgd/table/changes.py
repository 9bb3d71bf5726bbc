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
from dprobgd.table.transforms import with_several_rows


@dataclass(frozen=True)
class Change:
    """A change in one column: from one value to another, or an infinitesimal one.

    Attributes:
        before, after: The number or the code in each feature that reads the column, by its index.
        slopes: For an infinitesimal change, the derivative of each of the model's terms.
    """

    name: str
    before: Mapping[int, float] = field(default_factory=dict)
    after: Mapping[int, float] = field(default_factory=dict)
    slopes: Terms | None = None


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
        if change.slopes is None:
            before, after = (self._columns(cells, each) for each in (change.before, change.after))
            first, second = (self.terms.matrix(each, cells.shape[1]) for each in (before, after))
            if self.family is None:
                # The terms that do not change then cancel exactly.
                return self._linear(second - first), second - first
            linear = np.array([self._linear(first), self._linear(second)])
            means, slopes = self.family.mean(linear), self.family.derivatives(linear)[0]
            return means[1] - means[0], second * slopes[1] - first * slopes[0]

        columns, rows = self._columns(cells, {}), cells.shape[1]
        of_terms = np.zeros((len(self.coefficients), rows))
        of_terms[: len(change.slopes.names)] = change.slopes.matrix(columns, rows)
        of_linear = self._linear(of_terms)
        if self.family is None:
            return of_linear, of_terms
        matrix = self.terms.matrix(columns, rows)
        slope, bend = self.family.derivatives(self._linear(matrix))
        return slope * of_linear, slope * of_terms + bend * of_linear * matrix

    def _columns(self, cells: Floats, setting: Mapping[int, float]) -> list[Values]:
        columns = []
        for place, (feature, line) in enumerate(zip(self.terms.features, cells, strict=True)):
            values = np.full_like(line, setting[place]) if place in setting else line
            columns.append(
                Values(feature, values if feature.levels is None else values.astype(np.intp), None)
            )
        return columns

    def _linear(self, matrix: Floats) -> Floats:
        """coefficients · `matrix`, term by term. A matrix product would round a row by its place."""
        return np.asarray(
            sum(value * line for value, line in zip(self.coefficients, matrix, strict=True))
        )


def feature_rows(
    design: Design, features: tuple[Feature, ...], required: tuple[Feature, ...], table: Partition
) -> Rows:
    """The rows that `design` uses and that have a cell of each of `required`.

    Their numbers are the values of `features`, and not terms. A category's values are its codes.
    """
    rows = design.prepare(table).rows
    columns = [read_values(table, feature, design.na) for feature in (*features, *required)]
    rows = replace(
        rows,
        numbers=[values.array for values in columns[: len(features)]],
        categories=[],
        groups=np.zeros(table.rows, np.int8),
        complete=rows.complete & complete_rows(columns, table.rows),
    )
    return with_several_rows(rows) if design.is_within else rows
