"""Queries on second moments: the Gram matrix, the Jacobian, and the sums of squares for R².

A unit is a row or a person. `score_bounds.Moments` defines the vector v that stands for a row.
"""

import math
from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.bounds import Box, norms
from dprobgd.queries.query import Query, SizeHistogram
from dprobgd.queries.score_bounds import (
    Equation,
    Moments,
    RowTerms,
    SmallMoments,
    unpack,
)
from dprobgd.queries.scores import ClippedScore
from dprobgd.queries.whitened_rows import WhitenedRows, whitened_rows
from dprobgd.queries.whitening import Whitening
from dprobgd.table.block import Block

# The constant c in `SumsOfSquares`. It is under 1 because the outcomes are already roughly centred, so
# their mean needs less precision than their squares.
CONSTANT = 0.5


def _weights(rows: WhitenedRows, score: ClippedScore | None) -> Floats:
    """Each row's weight in the Gram matrix, or with a `score` in that score's Jacobian."""
    if score is None:
        return np.broadcast_to(rows.weights, len(rows.block))
    return score.slopes(rows)


@dataclass(frozen=True, eq=False)
class UnitLengths(SizeHistogram):
    """A histogram of √(Σ weight·‖v‖²) over each unit's rows, which `SecondMoment` clips to its radius."""

    whitening: Whitening
    level_length: float
    score: ClippedScore | None = None

    def sizes(self, block: Block) -> Floats:
        rows = whitened_rows(block, self.whitening)
        squares = rows.rest_squares + self.level_length**2
        return np.sqrt(rows.block.by_unit(_weights(rows, self.score) * squares))


@dataclass(frozen=True)
class SecondMoment(Query):
    """The Gram matrix, or with a `score` its Jacobian, in which rows are weighted by their slopes."""

    whitening: Whitening
    level_length: float
    radius: float
    score: ClippedScore | None = None

    @property
    def bound(self) -> Moments:
        return Moments(self.whitening, self.level_length, self.radius)

    def terms(self, block: Block) -> RowTerms:
        rows = whitened_rows(block, self.whitening)
        return rows, _weights(rows, self.score)

    def split(self, total: Floats) -> tuple[Floats, Floats, Floats]:
        """Split a released total into its three blocks.

        They are the weighted count of each absorbed level, the sums by level of the other q coordinates
        with shape (q, levels), and the q × q second moment of those coordinates.
        """
        count, length = self.whitening.level_count, self.level_length
        rest = self.whitening.size - count
        counts, sums, packed = np.split(total, [count, count * (rest + 1)])
        sums = sums.reshape(rest, count) / (math.sqrt(2) * length)
        return counts / length**2, sums, unpack(packed)


def _row_counts(rows: WhitenedRows) -> Floats:
    return rows.block.counts.astype(np.float64)


@dataclass(frozen=True, eq=False)
class RowCountSizes(SizeHistogram):
    """A histogram of the number of usable rows that each unit has."""

    whitening: Whitening

    def sizes(self, block: Block) -> Floats:
        return _row_counts(whitened_rows(block, self.whitening))


@dataclass(frozen=True)
class RowCount(Query):
    """The number of usable rows, counting at most `cap` for each unit."""

    whitening: Whitening
    cap: float

    @property
    def bound(self) -> Box:
        return Box(0, self.cap)

    def terms(self, block: Block) -> Floats:
        return _row_counts(whitened_rows(block, self.whitening))[None]


def _fit_vectors(rows: WhitenedRows, coefficients: Floats, equation: Equation) -> Floats:
    """√w·(`CONSTANT`, fitted value, residual) for each row, where w is its weight times ρ / residual."""
    fitted = rows.fitted(coefficients)
    residuals = rows.labels - fitted
    robust_weights = np.nan_to_num(equation.residual(rows.labels, fitted) / residuals, nan=1.0)
    vectors = np.array([np.full(len(fitted), CONSTANT), fitted, residuals])
    return np.asarray(vectors * np.sqrt(rows.weights * robust_weights))


@dataclass(frozen=True, eq=False)
class SquareSizes(SizeHistogram):
    """A histogram of the square root of each unit's trace, which `SumsOfSquares` clips to its radius."""

    whitening: Whitening
    coefficients: Floats
    equation: Equation

    def sizes(self, block: Block) -> Floats:
        rows = whitened_rows(block, self.whitening)
        return np.sqrt(
            rows.block.by_unit(norms(_fit_vectors(rows, self.coefficients, self.equation)) ** 2)
        )


@dataclass(frozen=True, eq=False)
class SumsOfSquares(Query):
    """The packed second moment of (`CONSTANT`, fitted value, residual), from which R² is computed.

    Each unit's term is clipped to a trace of `radius`².
    """

    whitening: Whitening
    coefficients: Floats
    equation: Equation
    radius: float

    @property
    def bound(self) -> SmallMoments:
        return SmallMoments(3, self.radius)

    def terms(self, block: Block) -> tuple[Block, Floats]:
        rows = whitened_rows(block, self.whitening)
        return rows.block, _fit_vectors(rows, self.coefficients, self.equation)
