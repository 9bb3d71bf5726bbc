"""The sets to which terms made of z are clipped: scores, and second moments.

The plain way forms each unit's term, measures it, scales it and adds it. A short cut adds up the
stored rows and changes the sum to the frame afterwards. That magnifies rounding by the frame's
condition number, so it is taken only for single rows in a frame where that is small, and is charged.
There a row is clipped by the length that `Framed.measure` gave it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.privacy.rounding import BLOCK_ROWS, MOST_ERROR, SUM_ERROR, moment_error
from dprobgd.queries import short_cuts
from dprobgd.queries.bounds import Bound, checked, clipping_factors, norms, scaled
from dprobgd.queries.frame import Frame
from dprobgd.queries.framed import Framed
from dprobgd.queries.group_bounds import GroupTerms
from dprobgd.queries.influence import Influence
from dprobgd.queries.packing import pack

# Rows, and for each a factor on its z or a weight on its zzᵀ. Factors may be left to be worked out.
RowTerms = tuple[Framed, Floats | Influence]
# With fewer coordinates, forming z costs too little to be worth a short cut to a whole matrix.
_WIDE = 24


def _charged(error: float) -> float:
    """A short cut's `error` if it may be taken, and else that of the plain way."""
    return max(error, SUM_ERROR) if error <= MOST_ERROR else SUM_ERROR


def _may_cut_short(rows: Framed, error: float) -> bool:
    return rows.block.persons is None and error <= MOST_ERROR


def _error_in_moment(frame: Frame, longer: float = 1.0) -> float:
    """Of the short cut to a whole matrix, where z may be `longer` than what is clipped."""
    if frame.size < _WIDE:
        return math.inf
    return moment_error(len(frame.matrix.T), frame.condition * longer)


def _row_values(terms: RowTerms, frame: Frame) -> tuple[Framed, Floats]:
    rows, values = terms
    assert rows.frame.key == frame.key
    return rows, values.factors(rows) if isinstance(values, Influence) else values


def _with_hair(sizes: Floats, rows: Framed, factors: Floats) -> Floats:
    """Where a person's rows cancel, what is left is rounding error. It could change with the person's
    place in the block, and so with another person, and must not be scaled up to the clip.
    """
    if rows.block.persons is None:
        return sizes
    return sizes + math.sqrt(rows.frame.row_error) * rows.block.by_unit(
        np.abs(factors) * rows.lengths
    )


def unit_scores(rows: Framed, factors: Floats) -> tuple[Floats, Floats]:
    """Each unit's Σ factor·z, and its norm or a hair more."""
    scores = rows.z * factors if rows.block.persons is None else rows.sums_by_person(factors)
    return scores, _with_hair(norms(scores), rows, factors)


class SparseScores:
    """The same in a frame with many levels: an entry for each of a unit's levels, and the `rest`."""

    def __init__(self, rows: Framed, factors: Floats) -> None:
        frame, block = rows.frame, rows.block
        on_levels = frame.level_lengths[rows.levels] * factors
        cells = GroupTerms(block, rows.levels, on_levels[None]).cells(frame.level_count)
        self.owners, self.levels, (self.on_levels,) = cells
        self.rest = block.by_unit(rows.rest * factors)
        squares = np.bincount(self.owners, self.on_levels**2, block.units) + norms(self.rest) ** 2
        self.sizes = _with_hair(np.sqrt(squares), rows, factors)


def score_sizes(rows: Framed, factors: Floats) -> Floats:
    if rows.frame.has_many_levels:
        return SparseScores(rows, factors).sizes
    return unit_scores(rows, factors)[1]


def _products(vectors: Floats) -> Floats:
    """Σ vvᵀ, in pieces, since one person may have more rows than a block."""
    starts = range(0, vectors.shape[1] or 1, BLOCK_ROWS)
    pieces = (vectors[:, start : start + BLOCK_ROWS] for start in starts)
    return np.asarray(sum(np.dot(piece, piece.T) for piece in pieces))


@dataclass(frozen=True)
class Scores(Bound):
    """Each unit's g = Σ factor·z over its rows, clipped to the norm `clip`."""

    frame: Frame
    clip: float

    @property
    def diameter(self) -> float:
        return 2 * self.clip

    @property
    def _error(self) -> float:
        return SUM_ERROR * self.frame.condition

    @property
    def rounding(self) -> float:
        return _charged(self._error)

    def clipped_scores(self, terms: RowTerms, units: int) -> Floats:
        if _may_cut_short(rows := terms[0], self._error):
            # In such a frame the hair in a row's length is far more than the rounding of its z.
            return scaled(checked(rows.z, (self.frame.size,), units), self.clipped_factors(terms))
        scores, sizes = unit_scores(*_row_values(terms, self.frame))
        return scaled(
            checked(scores, (self.frame.size,), units), clipping_factors(sizes, self.clip)
        )

    def clipped_factors(self, terms: RowTerms) -> Floats:
        """For single rows: the factors that give those scores."""
        rows, factors = _row_values(terms, self.frame)
        sizes = np.abs(factors)
        sizes *= rows.lengths
        return scaled(factors, clipping_factors(sizes, self.clip))

    def _sparse_total(self, scores: SparseScores, units: int) -> Floats:
        count, kept = self.frame.level_count, clipping_factors(scores.sizes, self.clip)
        rest = scaled(checked(scores.rest, (self.frame.size - count,), units), kept)
        on_levels = np.bincount(scores.levels, scaled(scores.on_levels, kept[scores.owners]), count)
        return np.append(on_levels, rest.sum(axis=1))

    def total(self, terms: RowTerms, units: int) -> Floats:
        rows, factors = terms
        if not _may_cut_short(rows, self._error):
            if self.frame.has_many_levels:
                return self._sparse_total(SparseScores(*_row_values(terms, self.frame)), units)
            return np.asarray(self.clipped_scores(terms, units).sum(axis=1))
        is_plain = rows.block.is_of_many and np.ndim(rows.weights) == 0 and rows.weights == 1
        if is_plain and isinstance(factors, Influence) and (bends := factors.equation.bends):
            return short_cuts.clipped_sum(rows, factors, bends, self.clip)
        return short_cuts.weighted_sum(rows, self.clipped_factors(terms))


@dataclass(frozen=True)
class ScoreProducts(Bound):
    """ggᵀ for the clipped `scores`, packed, or only its diagonal.

    Two such terms have Frobenius norms of at most clip² and no negative inner product.
    """

    scores: Scores
    only_diagonal: bool = False

    @property
    def diameter(self) -> float:
        return math.sqrt(2) * self.scores.clip**2

    @property
    def _error(self) -> float:
        return _error_in_moment(self.scores.frame)

    @property
    def rounding(self) -> float:
        return _charged(self._error)

    def total(self, terms: RowTerms, units: int) -> Floats:
        rows = terms[0]
        if _may_cut_short(rows, self._error) and not rows.block.codes:
            weights = self.scores.clipped_factors(terms) ** 2
            if not self.only_diagonal:
                return pack(short_cuts.moments(rows, weights)[1])
            if rows.frame.only_scales:
                return short_cuts.weighted_squares(rows, weights)
        scores = self.scores.clipped_scores(terms, units)
        return (
            np.einsum("ij,ij->i", scores, scores) if self.only_diagonal else pack(_products(scores))
        )


@dataclass(frozen=True)
class Moments(Bound):
    """Each unit's Σ weight·vvᵀ, scaled to a trace of at most `radius`², packed.

    v is a row's absorbed level, as an indicator of length `level_length`, and then the rest of z.
    So a rare level is no longer than a common one, and the levels' block is just their counts.
    Two units' terms have Frobenius norms of at most radius² and no negative inner product.
    """

    frame: Frame
    level_length: float
    radius: float

    @property
    def diameter(self) -> float:
        return math.sqrt(2) * self.radius**2

    @cached_property
    def _error(self) -> float:
        if self.frame.level_count > 1:
            return math.inf
        # The error is a part of ‖z‖², in which the constant may be longer than in v.
        lengths = np.abs(self.frame.level_lengths).tolist()
        return _error_in_moment(self.frame, max([1.0, *(a / self.level_length for a in lengths)]))

    @property
    def rounding(self) -> float:
        return _charged(self._error)

    def total(self, terms: RowTerms, units: int) -> Floats:
        rows, weights = _row_values(terms, self.frame)
        count, length = self.frame.level_count, self.level_length
        is_short = _may_cut_short(rows, self._error) and not rows.block.codes
        if is_short:
            squares = rows.rest_squares
        else:
            squares = np.einsum("ij,ij->j", rows.rest, rows.rest) + self.frame.least_length**2
        weights = np.maximum(weights, 0)
        traces = rows.block.by_unit(weights * (squares + bool(count) * length**2))
        weights = scaled(weights, rows.block.by_row(clipping_factors(traces, self.radius**2)))
        if is_short:
            sums, moment = short_cuts.moments(rows, weights, count)
            sums = np.tile(sums, count)
        else:
            moment = _products(rows.rest * np.sqrt(weights))
            sums = rows.by_level(weights, rows.rest).ravel()
        counts = rows.by_level(weights, np.ones((1, len(weights))))[0]
        return np.concatenate([length**2 * counts, math.sqrt(2) * length * sums, pack(moment)])


@dataclass(frozen=True)
class SmallMoments(Bound):
    """As `Moments`, for vectors of `size` entries that the query gives for each row."""

    size: int
    radius: float

    @property
    def diameter(self) -> float:
        return math.sqrt(2) * self.radius**2

    def total(self, terms: tuple[Framed, Floats], units: int) -> Floats:
        block, vectors = terms[0].block, checked(terms[1], (self.size,), len(terms[0].block))
        sizes = np.sqrt(block.by_unit(np.einsum("ij,ij->j", vectors, vectors)))
        return pack(_products(scaled(vectors, block.by_row(clipping_factors(sizes, self.radius)))))
