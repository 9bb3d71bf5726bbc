"""DP-RobGD with a private spectral filter, for corrupted covariates. This method is not the paper's.

A share α of the rows can shift the mean score by b along an axis only by adding about b²/α to its second
moment there. SEVER and PRIME filter on that principle. Here the scores' second moment is released, and rows
are weighted down along each axis on which it is too large. Every weight depends on the row itself and on
released values alone, so each release is an ordinary Gaussian one. There is no proof of accuracy.

A row's score is its whitened x times its clipped residual over θ, clipped to the length R = √d + 1. So a
sum of scores has the sensitivity 2R, and their second moment √2·R². The steps are:

1. Whiten, if κ > 1, in 1 + ⌈log₈ κ⌉ rounds. The axes come from the second moment of the rows within R,
   and the scale of each from the median size along it, whose counts have the sensitivity √d.
2. Take a first scale from a thresholded histogram of |y| in powers of two, as in Algorithm 2.
3. Descend. Before each step, a count of the small residuals corrects σ, which sets θ.
4. Filter, in rounds that are each followed by a few steps.
5. Descend again, and return the mean of those steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from dprobgd import checks
from dprobgd.arrays import Floats, Mask
from dprobgd.errors import NoEstimateError
from dprobgd.privacy.budget import Budget
from dprobgd.privacy.clipping import BLOCK_ROWS, GRADIENT_ERROR, clip_values
from dprobgd.privacy.curator import Curator, count_bins
from dprobgd.privacy.estimator import PrivateModel
from dprobgd.privacy.threads import map_blocks

# The value of θ / σ that `make tuning` chose.
THRESHOLD_FACTOR = 1.35
# An axis is flagged if the scores' second moment there exceeds that of clean rows by this fraction, and by
# more than noise. A false flag costs only some efficiency, so the margin is small.
MARGIN = 0.05
# Along a flagged axis, a row's score is held to this fraction of θ.
_FLAGGED_BOUND = 0.6
# A later round sees the rows that an earlier one left, such as those that lie between two flagged axes.
_FILTER_ROUNDS = 3
_STEPS_PER_ROUND = 3
# The slope of the clipped score is between 0.5 and 0.9, so a step of this length is near Newton's.
_STEP_SIZE = 1.3
# Steps are shortened until their noise is this fraction of θ. Since θ follows the residuals up too, noisier
# steps would feed on their own noise and diverge.
_MOST_JITTER = 0.25
# Each stage takes this fraction of what is left of the budget. The last descent takes the rest.
_FOR_WHITENING = 0.2
_FOR_FIRST_SCALE = 0.03
_FOR_START = 0.15
_FOR_FILTER = 0.6
# Of a round of the filter, its steps take this fraction.
_FOR_STEPS = 0.15
# A gradient or a second moment comes with a count that sets its scale. The count gets this much of the
# budget for each unit that the larger release gets.
_FOR_SCALE = 0.1
# One count changes a scale by at most this factor, since a share near 0 or 1 says little.
_MOST_RESCALING = 4.0
# The median of |N(0, 1)|.
NORMAL_MEDIAN = float(ndtri(0.75))
# Rows shorter than this are ignored, since their squares would lose precision.
_SHORTEST = 1e-100
# A block holds about this many values, which stay in the cache between the steps of one pass.
_BLOCK_VALUES = 2**17


@dataclass
class WhitenedBlock:
    """Some rows, with each whitened x split into its length and its direction.

    Attributes:
        directions: Of shape (d, rows). Each column has norm 1, or 0 if its row has no finite length.
        limits: The fraction of θ at which each row's residual is clipped. The filter lowers it from 1.
        residuals: At the coefficients that the table was last moved to.
    """

    directions: Floats
    lengths: Floats
    y: Floats
    limits: Floats
    residuals: Floats

    @classmethod
    def of(cls, X: Floats, y: Floats, whitening: Floats) -> "WhitenedBlock":
        z = np.dot(whitening, X.T)
        lengths = np.sqrt(np.einsum("ij,ij->j", z, z))
        is_ignored = ~((lengths > _SHORTEST) & (lengths < math.inf))
        z /= lengths
        z[:, is_ignored], lengths[is_ignored] = 0.0, 0.0
        return cls(z, lengths, y, np.ones(len(y)), np.asarray(y, np.float64))

    def move_to(self, w: Floats) -> None:
        self.residuals = self.y - self.lengths * np.dot(w, self.directions)

    def pulls(self, threshold: float) -> Floats:
        """Each clipped residual, over θ."""
        return np.asarray(
            np.maximum(np.minimum(self.residuals / threshold, self.limits), -self.limits)
        )

    def scores(self, threshold: float) -> Floats:
        """The signed length of each row's score, over θ."""
        return self.pulls(threshold) * self.lengths

    def weigh_down(self, axes: Floats) -> None:
        """Hold each row's score along each column of `axes` to `_FLAGGED_BOUND`·θ."""
        farthest = self.along(axes).max(axis=0, initial=_FLAGGED_BOUND)
        self.limits = np.minimum(self.limits, _FLAGGED_BOUND / farthest)

    def along(self, axes: Floats) -> Floats:
        """The size of each whitened row along each column of `axes`, with shape (axes, rows)."""
        return np.asarray(np.abs(np.dot(axes.T, self.directions)) * self.lengths)


class WhitenedTable:
    """Releases means over the whitened rows. Each method bounds a row's term, whatever it is given."""

    def __init__(self, X: Floats, y: Floats, whitening: Floats, budget: Budget) -> None:
        def block(start: int, stop: int) -> WhitenedBlock:
            return WhitenedBlock.of(X[start:stop], y[start:stop], whitening)

        self.rows, self.columns = X.shape
        self.budget = budget
        # Few normal rows are longer than this, at any d.
        self.radius = math.sqrt(self.columns) + 1
        size = min(max(_BLOCK_VALUES // self.columns, self.columns), BLOCK_ROWS)
        self._blocks = map_blocks(block, self.rows, size)

    def for_each(self, work: Callable[[WhitenedBlock], Any]) -> list[Any]:
        return map_blocks(lambda index, _: work(self._blocks[index]), len(self._blocks), 1)

    def _mean(self, total: Callable[[WhitenedBlock], Any]) -> Floats:
        return np.asarray(np.sum(self.for_each(total), axis=0) / self.rows)

    def _sensitivity(self, diameter: float) -> float:
        return float(diameter * (1 / self.rows + GRADIENT_ERROR))

    def fractions(
        self, name: str, values: Callable[[WhitenedBlock], Floats | Mask], share: float
    ) -> Floats:
        """The means of `values`, which has one line for each mean, clipped to between 0 and 1."""
        means = self._mean(lambda block: clip_values(values(block) - 0.5, 0.5).sum(axis=1)) + 0.5
        return self.budget.vector(name, means, self._sensitivity(math.sqrt(len(means))), share)

    def mean(self, name: str, sizes: Callable[[WhitenedBlock], Floats], share: float) -> Floats:
        """The mean of size · direction, with each size clipped to the radius."""
        mean = self._mean(
            lambda block: np.dot(block.directions, clip_values(sizes(block), self.radius))
        )
        return self.budget.vector(name, mean, self._sensitivity(2 * self.radius), share)

    def second_moment(
        self, name: str, sizes: Callable[[WhitenedBlock], Floats], share: float
    ) -> tuple[Floats, float]:
        """The second moment of the same vectors, and about the spectral norm of its noise."""

        def total(block: WhitenedBlock) -> Floats:
            vectors = block.directions * clip_values(sizes(block), self.radius)
            return np.asarray(np.dot(vectors, vectors.T))

        sensitivity = self._sensitivity(math.sqrt(2) * self.radius**2)
        multiplier = self.budget.multiplier(share)
        moment = self.budget.curator.symmetric(
            name, self._mean(total), sensitivity=sensitivity, multiplier=multiplier
        )
        return moment, sensitivity * multiplier * math.sqrt(2 * self.columns)


@dataclass(frozen=True)
class Iterate:
    """Coefficients of the whitened rows, and the threshold θ at which residuals are clipped."""

    w: Floats
    threshold: float


def filtered_descent(
    X: Floats,
    y: Floats,
    variances: tuple[float, float],
    steps: int,
    threshold_factor: float,
    budget: Budget,
) -> tuple[Floats, Floats]:
    """The coefficients, and the flagged axes in whitened coordinates. Σ's spectrum lies in `variances`."""
    whitening = robust_whitening(X, y, variances, budget.part(_FOR_WHITENING))
    table = WhitenedTable(X, y, whitening, budget)
    descend = partial(noisy_steps, table, threshold_factor)
    iterate = Iterate(np.zeros(table.columns), threshold_factor * first_scale(y, budget))
    iterate = descend(iterate, steps, _FOR_START * budget.left)[-1]

    flagged, share = [], _FOR_FILTER * budget.left / _FILTER_ROUNDS
    for _ in range(_FILTER_ROUNDS):
        flagged.append(suspect_axes(table, iterate.threshold, (1 - _FOR_STEPS) * share))
        table.for_each(partial(WhitenedBlock.weigh_down, axes=flagged[-1]))
        iterate = descend(iterate, _STEPS_PER_ROUND, _FOR_STEPS * share)[-1]

    iterates = descend(iterate, math.ceil(steps / 2), budget.left)
    return whitening.T @ np.mean([each.w for each in iterates], axis=0), np.hstack(flagged).T


def robust_whitening(
    X: Floats, y: Floats, variances: tuple[float, float], budget: Budget
) -> Floats:
    """About Σ^(−1/2). The axes come from a second moment, and their scales from medians.

    A share α of the rows can inflate a second moment without limit, but moves a median by only about α.
    """
    least, most = variances
    # A round can correct a variance by a factor of `_MOST_RESCALING`². Half of that is relied on.
    rounds = math.ceil(math.log(most / least, _MOST_RESCALING**2 / 2)) + 1 if most > least else 0
    whitening = np.eye(X.shape[1]) / math.sqrt(most)
    for _ in range(rounds):
        root = np.linalg.solve(whitening, _spread(WhitenedTable(X, y, whitening, budget), rounds))
        values, axes = np.linalg.eigh(root @ root.T)
        whitening = (axes / np.sqrt(values.clip(least, most))) @ axes.T
    return whitening


def _spread(table: WhitenedTable, rounds: int) -> Floats:
    """The principal axes of the whitened rows, each as long as their robust deviation along it."""
    share = 1 / rounds / (1 + _FOR_SCALE)
    # Far rows are left out. If they were clipped, they could add just the variance that the clean rows
    # lack along a badly whitened axis, and that axis would not be found.
    moment, _ = table.second_moment(
        "whitening", lambda block: block.lengths * (block.lengths < table.radius), share
    )
    axes = np.linalg.eigh(moment)[1]
    within = table.fractions(
        "column scales", lambda block: block.along(axes) < NORMAL_MEDIAN, _FOR_SCALE * share
    )
    return np.asarray(axes * _rescaling(within))


def _rescaling(within: Floats) -> Floats:
    """A normal variable's deviation, if the fraction `within` of its sizes is under `NORMAL_MEDIAN`."""
    factors = NORMAL_MEDIAN / ndtri((1 + within.clip(1e-6, 1 - 1e-6)) / 2)
    return np.asarray(factors.clip(1 / _MOST_RESCALING, _MOST_RESCALING))


def first_scale(y: Floats, budget: Budget) -> float:
    """As in Algorithm 2: the power of two whose bin holds the most |y|."""
    exponents = np.floor(np.log2(np.abs(y, dtype=np.float64).clip(_SHORTEST, 1 / _SHORTEST)))
    share = _FOR_FIRST_SCALE * budget.left
    histogram = budget.histogram("first scale", count_bins(exponents), share)
    if not histogram:
        cause = "the histogram for the residual scale released nothing"
        raise NoEstimateError.too_few_rows(cause, len(y))
    return float(2 ** (max(histogram, key=histogram.__getitem__) + 1))


def noisy_steps(
    table: WhitenedTable, threshold_factor: float, start: Iterate, steps: int, share: float
) -> list[Iterate]:
    """As in Algorithm 1: gradient steps, with a threshold θ that follows the residuals' scale σ."""
    w, threshold, iterates = start.w, start.threshold, []
    share /= steps * (1 + _FOR_SCALE)
    noise = (
        2 * table.radius * math.sqrt(table.columns) * table.budget.multiplier(share) / table.rows
    )
    step_size = min(_STEP_SIZE, _MOST_JITTER / noise)
    for _ in range(steps):
        scale = residual_scale(table, threshold / threshold_factor, _FOR_SCALE * share)
        threshold = threshold_factor * scale
        gradient = table.mean("gradient", partial(WhitenedBlock.scores, threshold=threshold), share)
        w = w + step_size * threshold * gradient
        table.for_each(partial(WhitenedBlock.move_to, w=w))
        iterates.append(Iterate(w, threshold))
    return iterates


def residual_scale(table: WhitenedTable, guess: float, share: float) -> float:
    """σ, from the share of the residuals that lie within the median that `guess` implies."""
    within = table.fractions(
        "residual scale",
        lambda block: np.abs(block.residuals)[None] < NORMAL_MEDIAN * guess,
        share,
    )
    return guess * float(_rescaling(within)[0])


def suspect_axes(table: WhitenedTable, threshold: float, share: float) -> Floats:
    """The filter: as columns, the axes along which the scores' second moment is too large.

    If residuals do not depend on the whitened rows, that moment is the mean squared pull along every axis.
    """
    share /= 1 + _FOR_SCALE
    scores = partial(WhitenedBlock.scores, threshold=threshold)
    moment, noise = table.second_moment("score moment", scores, share)
    (clean,) = table.fractions(
        "squared pull", lambda block: block.pulls(threshold)[None] ** 2, _FOR_SCALE * share
    )
    sampling = 2 * math.sqrt(table.columns / table.rows)
    values, axes = np.linalg.eigh(moment)
    return np.asarray(axes[:, values > (1 + MARGIN + sampling) * clean + noise])


@dataclass(eq=False, repr=False, kw_only=True)
class FilteredDPRobGD(PrivateModel):
    """`algo=dprobgd_filter`. It is private for any data, and accurate if the clean rows are near normal.

    Args:
        lambda_max: The largest eigenvalue of Σ, the second moment of the clean rows. If it is too small,
            the descent can diverge.
        condition_number: κ, the ratio of the extreme eigenvalues of Σ.
        threshold_factor: θ / σ, where σ is the residuals' median size over that of a standard normal.
        steps_factor: The start takes ⌈`steps_factor`·ln n⌉ steps, and the last descent half as many.

    Attributes:
        flagged_: One line for each axis that the filter flagged, in whitened coordinates.
    """

    epsilon: float = 1.0
    delta: float | None = None
    lambda_max: float
    condition_number: float
    threshold_factor: float = THRESHOLD_FACTOR
    steps_factor: float = 1.0
    random_state: Any = None

    def _fit(self, X: Floats, y: Floats, curator: Curator) -> None:
        most = checks.number("lambda_max", self.lambda_max, 1e-100, 1e100)
        kappa = checks.number("condition_number", self.condition_number, 1, 1e20, allow_low=True)
        threshold_factor = checks.number("threshold_factor", self.threshold_factor, 1e-6, 1e6)
        factor = checks.number("steps_factor", self.steps_factor, 0, 10)
        steps = max(1, math.ceil(factor * math.log(len(y))))
        budget = Budget(curator)
        self.coef_, self.flagged_ = filtered_descent(
            X, y, (most / kappa, most), steps, threshold_factor, budget
        )
        budget.close()
