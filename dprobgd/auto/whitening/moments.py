"""Release a Gram matrix or a Hessian, and take the known noise out of it.

The absorbed levels are partialled out: their block is their counts, and the rest is the covariance
within levels.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dprobgd.arrays import Floats, Mask
from dprobgd.auto.whitening.design import Design, Shares
from dprobgd.auto.whitening.radius import (
    choose_radius,
    kept_share,
    level_length,
)
from dprobgd.queries.frame import Frame
from dprobgd.queries.moments import SecondMoment
from dprobgd.queries.private_data import PrivateData
from dprobgd.queries.scores import ClippedScore
from dprobgd.sizes import SEEN, WEAK, Sizes

# For steps, an eigenvalue that is lost in the noise is raised to this many times that noise.
_FLOOR = 2.0
# Below this part of the largest eigenvalue, an eigenvalue is rounding error.
ROUNDING = 1e-13
# Clipping and weights let a level's count differ from what was known of it by about this part.
_LEVEL_DRIFT = 0.08
# What was seen along an axis is scaled up by at most the inverse of this, noise and all.
_LEAST_KEPT = 0.3


@dataclass(frozen=True)
class Curvature:
    """A matrix in a frame's coordinates, per unit.

    Attributes:
        levels: The weight of each absorbed level.
        means: Of the other coordinates at each level, shape (q, levels).
        values, axes: The denoised eigenvalues and the eigenvectors of the covariance within levels.
        noise: The deviation of the noise along any one axis.
        doubts: The variance of each of `means`.
    """

    frame: Frame
    levels: Shares
    means: Floats
    values: Floats
    axes: Floats
    noise: float
    doubts: Floats | float = 0.0

    @property
    def unexplained(self) -> Floats:
        """For each other coordinate, the variance between levels that `values` count as within them."""
        return np.asarray(np.broadcast_to(self.doubts, self.means.shape) @ self.level_weights)

    @property
    def leaks(self) -> Floats:
        """For each other coordinate, the variance that reaches it of noise of variance 1 in the levels."""
        doubts = np.broadcast_to(self.doubts, self.means.shape)
        return np.asarray(doubts @ self.frame.level_lengths**-2.0)

    @property
    def unexplained_shares(self) -> Floats:
        """The part of the variance along each axis that is `unexplained`."""
        return np.asarray(self.unexplained @ self.axes**2 / self.safe_values)

    @property
    def weak_levels(self) -> Mask:
        return self.levels.means < WEAK * np.sqrt(self.levels.variances)

    @property
    def weak_axes(self) -> Floats:
        """Those whose curvature may be nothing, and is far under the mean."""
        least = min(WEAK * self.noise, 0.3 * self.values.sum() / self.frame.size)
        return self.axes[:, self.values < least]

    @property
    def relative_noise(self) -> float:
        """The norm of the noise over the least eigenvalue, or a level's over its weight if that is more."""
        levels = np.sqrt(self.levels.variances) / self.level_weights
        axes = (
            2 * math.sqrt(len(self.values)) * self.noise / self.safe_values
            + self.unexplained_shares
        )
        return float(np.append(levels, axes).max(initial=0)) if self.noise else math.inf

    @property
    def level_weights(self) -> Floats:
        return np.maximum(self.levels.means, np.sqrt(self.levels.variances))

    @property
    def safe_values(self) -> Floats:
        """Eigenvalues that are lost in the noise are taken to be large, so no step overshoots."""
        return self.raised(_FLOOR)

    def raised(self, noises: float) -> Floats:
        """The eigenvalues, smoothly raised so that 0 becomes this many times the noise."""
        positive = np.maximum(self.values, 0)
        floor = max(2 * noises * self.noise, ROUNDING * float(positive.max(initial=0)))
        return np.asarray((np.hypot(positive, floor) + positive) / 2)

    @cached_property
    def step_root(self) -> Floats:
        """The root for Newton's steps. A weak level stays where it is, or it would wander off."""
        root = self.root(self.level_weights**-0.5, self.safe_values)
        root[: self.frame.level_count][self.weak_levels] = 0.0
        return root

    def norm(self, coefficients: Floats) -> float:
        """√(cᵀ·matrix·c), for coefficients on the terms."""
        on_levels, rest = np.split(self.frame.from_terms @ coefficients, [self.frame.level_count])
        at_levels = on_levels * self.frame.level_lengths + rest @ self.means
        within = (rest @ self.axes) ** 2 @ np.maximum(self.values, 0)
        return math.sqrt(at_levels**2 @ self.levels.means + within)

    def root(self, lengths: Floats, values: Floats) -> Floats:
        """The map from z to the levels' indicators at `lengths` and the rest whitened by `values`.

        With the lengths 1/√weight it is a root T of the inverse matrix, TᵀT.
        """
        count, old = self.frame.level_count, self.frame.level_lengths
        white = (self.axes / np.sqrt(values)) @ self.axes.T
        root = np.zeros((self.frame.size, self.frame.size))
        root[:count, :count] = np.diag(lengths / old)
        root[count:, :count], root[count:, count:] = -white @ self.means / old, white
        return root


def release_curvature(
    data: PrivateData,
    name: str,
    design: Design,
    lengths: Sizes,
    share: float,
    score: ClippedScore | None = None,
) -> Curvature:
    """The Gram matrix, or with a `score` its Hessian, starting from what `design` knows."""
    frame, multiplier = design.frame, data.budget.multiplier(share)
    radius = choose_radius(frame, lengths, multiplier)
    query = SecondMoment(frame, level_length(frame), radius, score)
    released = data.release(name, query, share)
    units = lengths.units * float(kept_share(lengths, radius))
    counts, sums, moment = query.split(released.value / units)
    noise, length = released.deviation / units, max(query.level_length, 1.0)

    levels = _pooled(design.levels, counts, noise / length**2)
    weights = np.maximum(levels.means, np.sqrt(levels.variances))
    means, doubts = _level_means(sums, weights, noise / (math.sqrt(2) * length))
    between = (means * weights) @ means.T
    observed, axes = np.linalg.eigh(moment - between)
    values = denoised(observed, noise)
    if len(design.rare_terms):
        within = _with_rare_rows((axes * values) @ axes.T, design, lengths, radius)
        values, axes = np.linalg.eigh(within)
    return Curvature(frame, levels, means, values, axes, noise, doubts)


def _pooled(known: Shares, counts: Floats, noise: float) -> Shares:
    """The posterior of the levels' weights. They need not add up to what they did before."""
    if not len(counts):
        return known
    total = max(float(counts.sum()), noise * math.sqrt(len(counts)))
    ratio = total / max(float(known.means.sum()), noise)
    prior = ratio * known.means
    doubt = ratio**2 * known.variances + (_LEVEL_DRIFT * prior) ** 2
    gain = doubt / (doubt + noise**2)
    # A count far from what was known of it is taken as it is.
    gain[(counts - prior) ** 2 > SEEN**2 * (doubt + noise**2)] = 1.0
    return Shares(np.maximum(prior + gain * (counts - prior), 1e-3 * noise), gain * noise**2)


def _level_means(sums: Floats, weights: Floats, noise: float) -> tuple[Floats, Floats]:
    """Means by level, and their variances about the overall mean.

    Each is drawn to that mean by the part of their spread that is noise.
    """
    if not len(weights):
        return sums, sums
    overall = sums @ weights / (weights @ weights)
    apart = sums - np.outer(overall, weights)
    free = len(weights) - 1
    spread = np.maximum(np.sum(apart**2, axis=1) - free * noise**2, 0) / (weights @ weights)
    signal = np.outer(spread, weights**2)
    trust = signal / (signal + noise**2)
    return overall[:, None] + trust * apart / weights, (1 - trust) * spread[:, None]


def denoised(observed: Floats, noise: float) -> Floats:
    """What a matrix holds along the eigenvectors of its noisy release, from their eigenvalues.

    Noise pushes eigenvalues apart, each pair by noise² over twice their gap. This draws them back,
    smoothing the gaps at the scale of their spacing.
    """
    gaps = observed[:, None] - observed
    smoothing = noise**2 * max(len(observed), 1) ** (1 / 3) / 2
    values: Floats = observed - noise**2 * np.sum(gaps / (gaps**2 + smoothing), axis=1)
    return values


def _with_rare_rows(within: Floats, design: Design, lengths: Sizes, radius: float) -> Floats:
    """Put back what clipping took from the rows of rare terms, whose counts and lengths are known.

    What was seen is scaled up, which keeps a collinearity among such terms. Where little was seen, the
    rest is filled in as if the frame were white.
    """
    terms, frame = design.rare_terms, design.frame
    axes = frame.from_terms[frame.level_count :, terms]
    spreads = np.linalg.norm(axes, axis=0)
    axes, squares = axes / spreads, (design.jumps[terms] / spreads) ** 2
    kept = radius**2 / np.maximum(lengths.median**2 + squares, radius**2)
    kept = np.minimum(kept / kept_share(lengths, radius), 1)
    lost, directions = np.linalg.eigh((axes * (1 - kept)) @ axes.T)
    scale = (directions / np.sqrt(np.maximum(1 - lost, _LEAST_KEPT))) @ directions.T
    unseen = design.densities[terms] * squares * np.maximum(1 - kept / _LEAST_KEPT, 0)
    restored: Floats = scale @ within @ scale + (axes * unseen) @ axes.T
    return restored
