"""Bounds for scores and second moments, whose terms are built from a row's whitened terms z.

The direct way to a total forms each unit's term, measures its norm, scales it down and adds it. A short
cut adds up the rows as they are stored, and whitens the sum afterwards. That magnifies rounding errors by
the whitening's condition number. So a short cut is taken only where each unit is a single row and the
condition number is small, and its error is added to the sensitivity. A short cut clips each row by the
length that `WhitenedRows.measure` gave it.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Protocol

import numpy as np

from dprobgd.arrays import Floats, Ints
from dprobgd.privacy.clipping import BLOCK_ROWS, MOST_ERROR, SUM_ERROR, moment_error
from dprobgd.queries import short_cuts
from dprobgd.queries.bounds import Bound, checked, clipping_factors, norms, scaled
from dprobgd.queries.whitened_rows import WhitenedRows
from dprobgd.queries.whitening import Whitening
from dprobgd.table.block import Block

# If z has fewer coordinates than this, forming it is so cheap that second moments take no short cut.
_MIN_SHORT_CUT_SIZE = 24
# What is weighted down to a limit is kept this far inside it, so that rounding does not take it over.
INSIDE = 0.999


@cache
def _triangle(size: int) -> tuple[Ints, Floats]:
    """The flat indices of a matrix's upper triangle, and the weight that `pack` gives each entry."""
    rows, columns = np.triu_indices(size)
    return rows * size + columns, np.where(rows == columns, 1.0, math.sqrt(2))


def pack(symmetric: Floats) -> Floats:
    """The upper triangle as a vector whose L2 norm is the matrix's Frobenius norm."""
    places, weights = _triangle(len(symmetric))
    return symmetric.take(places) * weights


def unpack(packed: Floats) -> Floats:
    """The symmetric matrix that `pack` turned into `packed`."""
    size = math.isqrt(2 * len(packed))
    places, weights = _triangle(size)
    upper = np.zeros((size, size))
    upper.put(places, packed / weights)
    return upper + np.triu(upper, 1).T


class Equation(Protocol):
    """An estimating equation, given by its residual function ρ(y, η) of outcome and linear predictor.

    Its functions must treat each row by itself. The bounds clip whatever they return.
    """

    def residual(self, y: Floats, eta: Floats) -> Floats:
        """ρ for each row, in a new array that the caller may overwrite."""

    def slope(self, y: Floats, eta: Floats) -> Floats | float:
        """−∂ρ/∂η, or 0 where that is negative."""

    def information(self, eta: Floats) -> Floats | float:
        """A slope that depends on η alone: the expected one, or for Hampel's ψ the largest."""

    @property
    def bends(self) -> tuple[float, float, float] | None:
        """If ρ is Hampel's ψ of y − η, the residuals at which ψ turns flat, starts to fall and is 0."""


@dataclass(frozen=True)
class Leverage:
    """Limits to which units are weighted down. The weights never depend on the outcome.

    Attributes:
        radius: A unit's part in the Jacobian has a trace of at most this squared, as `Moments` measures
            it with `level_length`. So the Jacobian can be released with nothing clipped off.
        outcomes: If each unit is one row whose outcome has two values, those values. The row is then also
            weighted down until neither could give it a score beyond the clip.
        row_radius: First, a row that is longer than this gets the weight (`row_radius` / length)², whatever
            its own weight and its unit. The pull of a far row then falls with its distance.
    """

    level_length: float
    radius: float
    outcomes: tuple[float, float] | None = None
    row_radius: float = math.inf


@dataclass(frozen=True, eq=False)
class Influence:
    """Computes weight·ρ for each row, the factor that multiplies its z in the score."""

    coefficients: Floats
    equation: Equation
    clip: float
    leverage: Leverage | None

    def weights(self, rows: WhitenedRows, fitted: Floats) -> Floats | float:
        """The rows' own weights, lowered to meet `leverage`."""
        if self.leverage is None:
            return rows.weights
        squares = rows.rest_squares + self.leverage.level_length**2
        own = rows.weights
        if self.leverage.row_radius < math.inf:
            own = own * clipping_factors(squares, self.leverage.row_radius**2)
        traces = rows.block.by_unit(own * self.equation.information(fitted) * squares)
        weights = rows.block.by_row(clipping_factors(traces, self.leverage.radius**2))
        weights *= own
        if self.leverage.outcomes and self.clip < math.inf:
            largest = weights * self.largest_residuals(fitted) * rows.lengths
            weights *= clipping_factors(largest, INSIDE * self.clip)
        return weights

    def largest_residuals(self, fitted: Floats) -> Floats:
        """For each row, the larger |ρ| of the two outcomes that it could have."""
        assert self.leverage and self.leverage.outcomes
        first, second = (
            np.abs(self.equation.residual(np.array(outcome), fitted))
            for outcome in self.leverage.outcomes
        )
        return np.maximum(first, second)

    def factors(self, rows: WhitenedRows) -> Floats:
        fitted = rows.fitted(self.coefficients)
        weights = self.weights(rows, fitted)
        factors = self.equation.residual(rows.labels, fitted)
        if np.ndim(weights) or weights != 1:
            factors *= weights
        return factors


# Rows, and for each row a factor on its z or a weight on its zzᵀ. An `Influence` may stand in for the
# factors, so that a compiled loop can compute them as it sums.
RowTerms = tuple[WhitenedRows, Floats | Influence]


def _charged_error(error: float) -> float:
    """The rounding error to add to a sensitivity, given the `error` that the short cut would have.

    If that is too large for the short cut to be taken, only the direct way's error is charged.
    """
    return max(error, SUM_ERROR) if error <= MOST_ERROR else SUM_ERROR


def _may_cut_short(rows: WhitenedRows, error: float) -> bool:
    return rows.block.persons is None and error <= MOST_ERROR


def _error_in_moment(whitening: Whitening, length_ratio: float = 1.0) -> float:
    """The relative rounding error of the short cut to a second moment; infinite if z is too small for one.

    z may be up to `length_ratio` times as long as the vector that is clipped.
    """
    if whitening.size < _MIN_SHORT_CUT_SIZE:
        return math.inf
    return moment_error(len(whitening.matrix.T), whitening.condition * length_ratio)


def _row_values(terms: RowTerms, whitening: Whitening) -> tuple[WhitenedRows, Floats]:
    rows, values = terms
    assert rows.whitening.key == whitening.key
    return rows, values.factors(rows) if isinstance(values, Influence) else values


def _with_margin(sizes: Floats, rows: WhitenedRows, factors: Floats) -> Floats:
    """The norms `sizes` of the units' scores, with a margin for rounding if the units are persons.

    Where a person's rows cancel, only rounding error is left. That error could change with the person's
    place in the block, and so with another person's data. The margin keeps it from being scaled up to the
    clip.
    """
    if rows.block.persons is None:
        return sizes
    return sizes + math.sqrt(rows.whitening.row_error) * rows.block.by_unit(
        np.abs(factors) * rows.lengths
    )


def unit_scores(rows: WhitenedRows, factors: Floats) -> tuple[Floats, Floats]:
    """Each unit's score Σ factor·z, and the score's norm with a small margin for rounding."""
    scores = rows.z * factors if rows.block.persons is None else rows.sums_by_person(factors)
    return scores, _with_margin(norms(scores), rows, factors)


def _sum_of_outer_products(vectors: Floats) -> Floats:
    """Σ vvᵀ over the columns v. It sums `BLOCK_ROWS` at a time, since one person may have more rows."""
    starts = range(0, vectors.shape[1] or 1, BLOCK_ROWS)
    pieces = (vectors[:, start : start + BLOCK_ROWS] for start in starts)
    return np.asarray(sum(np.dot(piece, piece.T) for piece in pieces))


def _compiled_limits(
    rows: WhitenedRows, influence: Influence
) -> tuple[tuple[float, float, float], tuple[Floats, float, float]] | None:
    """If the compiled loop can make these factors: ψ's bends, and the limit on a row's leverage.

    That limit is a length for each row, what to add to its square to get the trace, and the largest trace.
    """
    bends, leverage = influence.equation.bends, influence.leverage
    if not (bends and rows.is_compiled and np.ndim(rows.weights) == 0 and rows.weights == 1):
        return None
    if leverage is None:
        return bends, (rows.measured, 0.0, math.inf)
    if leverage.outcomes:
        return None
    added, most = leverage.level_length**2, min(leverage.radius, leverage.row_radius) ** 2
    if (constant := rows.whitening.constant_length) is None:
        return bends, (rows.rest_lengths, added, most)
    return bends, (rows.measured, added - constant**2, most)


@dataclass(frozen=True)
class Scores(Bound):
    """Each unit's g = Σ factor·z over its rows, clipped to the norm `clip`."""

    whitening: Whitening
    clip: float

    @property
    def diameter(self) -> float:
        return 2 * self.clip

    @property
    def _error(self) -> float:
        return SUM_ERROR * self.whitening.condition

    @property
    def rounding(self) -> float:
        return _charged_error(self._error)

    def clipped_scores(self, terms: RowTerms, units: int) -> Floats:
        """The clipped score of each unit, in a column of its own."""
        rows = terms[0]
        if _may_cut_short(rows, self._error):
            # The whitening is well conditioned, so the margin in a row's measured length far exceeds
            # the rounding error of its z, and z need not be measured again.
            return scaled(
                checked(rows.z, (self.whitening.size,), units), self.clipped_factors(terms)
            )
        scores, sizes = unit_scores(*_row_values(terms, self.whitening))
        return scaled(
            checked(scores, (self.whitening.size,), units), clipping_factors(sizes, self.clip)
        )

    def clipped_factors(self, terms: RowTerms) -> Floats:
        """Where each unit is one row: the factors that, multiplied by z, give the clipped scores."""
        rows, factors = _row_values(terms, self.whitening)
        sizes = np.abs(factors)
        sizes *= rows.lengths
        return scaled(factors, clipping_factors(sizes, self.clip))

    def total(self, terms: RowTerms, units: int) -> Floats:
        rows, factors = terms
        if not _may_cut_short(rows, self._error):
            return np.asarray(self.clipped_scores(terms, units).sum(axis=1))
        if isinstance(factors, Influence) and (limits := _compiled_limits(rows, factors)):
            return short_cuts.clipped_sum(rows, factors.coefficients, *limits, self.clip)
        return short_cuts.weighted_sum(rows, self.clipped_factors(terms))


@dataclass(frozen=True)
class ScoreProducts(Bound):
    """ggᵀ for each unit's clipped score g, as `pack` gives it.

    Two such terms have Frobenius norms of at most clip² and no negative inner product, so they differ by
    at most √2·clip².
    """

    scores: Scores

    @property
    def diameter(self) -> float:
        return math.sqrt(2) * self.scores.clip**2

    @property
    def _error(self) -> float:
        return _error_in_moment(self.scores.whitening)

    @property
    def rounding(self) -> float:
        return _charged_error(self._error)

    def total(self, terms: RowTerms, units: int) -> Floats:
        rows = terms[0]
        if _may_cut_short(rows, self._error) and not rows.block.codes:
            weights = self.scores.clipped_factors(terms) ** 2
            return pack(short_cuts.moments(rows, weights)[1])
        return pack(_sum_of_outer_products(self.scores.clipped_scores(terms, units)))


@dataclass(frozen=True)
class Moments(Bound):
    """Each unit's Σ weight·vvᵀ, scaled down to a trace of at most `radius`², as a packed vector.

    v starts with the indicators of the absorbed levels (see `Whitening.levels`) times `level_length`, and
    goes on with the rest of z. So a row at a rare level is no longer than one at a common level, and the
    levels' block of the matrix is diagonal and holds only their counts. Two units' terms have Frobenius
    norms of at most radius² and no negative inner product, so they differ by at most √2·radius².
    """

    whitening: Whitening
    level_length: float
    radius: float

    @property
    def diameter(self) -> float:
        return math.sqrt(2) * self.radius**2

    @cached_property
    def _error(self) -> float:
        constant = self.whitening.constant_length
        if constant is None:
            return math.inf
        # The error is relative to ‖z‖², and the constant's coordinate may be larger in z than in v.
        length_ratio = max(1.0, constant / self.level_length) if constant else 1.0
        return _error_in_moment(self.whitening, length_ratio)

    @property
    def rounding(self) -> float:
        return _charged_error(self._error)

    def total(self, terms: RowTerms, units: int) -> Floats:
        rows, weights = _row_values(terms, self.whitening)
        count, length = self.whitening.level_count, self.level_length
        takes_short_cut = _may_cut_short(rows, self._error) and not rows.block.codes
        if takes_short_cut:
            squares = rows.rest_squares
        else:
            squares = np.einsum("ij,ij->j", rows.rest, rows.rest) + self.whitening.least_length**2
        weights = np.maximum(weights, 0)
        level_square = length**2 if count else 0.0
        traces = rows.block.by_unit(weights * (squares + level_square))
        weights = scaled(weights, rows.block.by_row(clipping_factors(traces, self.radius**2)))
        if takes_short_cut:
            sums, moment = short_cuts.moments(rows, weights, count)
            sums = np.tile(sums, count)
        else:
            moment = _sum_of_outer_products(rows.rest * np.sqrt(weights))
            sums = rows.by_level(weights, rows.rest).ravel()
        counts = rows.by_level(weights, np.ones((1, len(weights))))[0]
        return np.concatenate([length**2 * counts, math.sqrt(2) * length * sums, pack(moment)])


@dataclass(frozen=True)
class SmallMoments(Bound):
    """Each unit's Σ vvᵀ, clipped as in `Moments`. The query gives each row's v, of `size` entries."""

    size: int
    radius: float

    @property
    def diameter(self) -> float:
        return math.sqrt(2) * self.radius**2

    def total(self, terms: tuple[Block, Floats], units: int) -> Floats:
        block, vectors = terms[0], checked(terms[1], (self.size,), len(terms[0]))
        sizes = np.sqrt(block.by_unit(np.einsum("ij,ij->j", vectors, vectors)))
        clipped = scaled(vectors, block.by_row(clipping_factors(sizes, self.radius)))
        return pack(_sum_of_outer_products(clipped))
