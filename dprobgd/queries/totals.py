"""Queries for describing a fit: its rows, and its sums of squares."""

from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.block import Block
from dprobgd.queries.bounds import Box, norms
from dprobgd.queries.frame import Frame
from dprobgd.queries.frame_bounds import SmallMoments
from dprobgd.queries.framed import Framed, seen_in
from dprobgd.queries.influence import Equation
from dprobgd.queries.query import Query, SizeHistogram

# c in `SumsOfSquares`. Outcomes are about centred, so their mean needs less precision than their squares.
CONSTANT = 0.5


def _row_counts(rows: Framed) -> Floats:
    return rows.block.counts.astype(np.float64)


@dataclass(frozen=True, eq=False)
class RowCountSizes(SizeHistogram):
    """Of the number of a unit's usable rows."""

    frame: Frame

    def sizes(self, block: Block) -> Floats:
        return _row_counts(seen_in(block, self.frame))


@dataclass(frozen=True)
class RowCount(Query):
    """The usable rows, of which a unit counts for at most `cap`."""

    frame: Frame
    cap: float

    @property
    def bound(self) -> Box:
        return Box(0, self.cap)

    def terms(self, block: Block) -> Floats:
        return _row_counts(seen_in(block, self.frame))[None]


def _vectors(rows: Framed, coefficients: Floats, equation: Equation) -> Floats:
    """√weight·(c, fitted value, residual) for each row, with the weight that the equation leaves it."""
    fitted = rows.fitted(coefficients)
    residuals = rows.labels - fitted
    kept = np.nan_to_num(equation.residual(rows.labels, fitted) / residuals, nan=1.0)
    vectors = np.array([np.full(len(fitted), CONSTANT), fitted, residuals])
    return np.asarray(vectors * np.sqrt(rows.weights * kept))


@dataclass(frozen=True, eq=False)
class SquareSizes(SizeHistogram):
    """Of the root of a unit's trace in `SumsOfSquares`."""

    frame: Frame
    coefficients: Floats
    equation: Equation

    def sizes(self, block: Block) -> Floats:
        rows = seen_in(block, self.frame)
        return np.sqrt(
            rows.block.by_unit(norms(_vectors(rows, self.coefficients, self.equation)) ** 2)
        )


@dataclass(frozen=True, eq=False)
class SumsOfSquares(Query):
    """The second moment of (c, fitted value, residual), packed, with traces clipped to `radius`²."""

    frame: Frame
    coefficients: Floats
    equation: Equation
    radius: float

    @property
    def bound(self) -> SmallMoments:
        return SmallMoments(3, self.radius)

    def terms(self, block: Block) -> tuple[Framed, Floats]:
        rows = seen_in(block, self.frame)
        return rows, _vectors(rows, self.coefficients, self.equation)
