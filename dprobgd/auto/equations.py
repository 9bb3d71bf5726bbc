"""The estimating equations Σ s(z)·ψ(residual)·z = 0, and the releases that solve them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtri, ndtri

from dprobgd.arrays import Floats
from dprobgd.auto.budget import Budget
from dprobgd.auto.design import Block, Design, Frame
from dprobgd.auto.spread import Spread
from dprobgd.auto.whiten import matrix_noise

# With rejection ψ falls from θ to 0 between these multiples of θ. Its slope there must stay
# under √2 − 1 for the sensitivity of the Hessian to hold.
_FALL_START, _FALL_END = 3.0, 5.5
_FALL = 1 / (_FALL_END - _FALL_START)
# Relative to the scale of the label; below this, residuals are rounding errors.
SMALLEST_THRESHOLD = 1e-13


@dataclass(frozen=True)
class RowWeights:
    """s(z), which clips a row to `radius`. The Hessian counts no row as longer than `far`."""

    radius: float
    far: float

    def __call__(self, norms: Floats) -> Floats:
        return self.radius / np.maximum(norms, self.radius)

    def in_hessian(self, norms: Floats) -> Floats:
        """Weights under which weight·‖z‖² is at most radius·far."""
        weights: Floats = self(norms) * self.far / np.maximum(norms, self.far)
        return weights

    @classmethod
    def choose(cls, norms: Spread, frame: Frame, noise: float, rows: float, slack: float) -> Self:
        """The radius that balances the precision lost by clipping against the noise it saves.

        `noise` is the multiplier that all of the remaining budget would give. Of the radii whose
        variance is within a share `slack` of the least, the largest is taken: it stays nearest to
        least squares.
        """
        size = frame.size
        median, farthest = norms.exceeded_by(0.5), norms.exceeded_by(max(norms.least_tail, 1e-4))
        sizes = np.minimum(norms.middles, 2 * farthest)
        # Past this product of the two radii the Hessian would be lost in its noise.
        product = 0.06 * float(norms.shares @ sizes**2) * rows / (size**1.5 * noise)

        def variance(weights: RowWeights) -> float:
            clipped = weights.in_hessian(sizes) * sizes
            # θ is about twice the deviation of the residuals, and gradients get 70% of the budget.
            privacy = size * (2 * weights.radius * 2 * noise) ** 2 / (0.7 * rows)
            slope = norms.shares @ (clipped * sizes)
            return float((norms.shares @ clipped**2 + privacy) / slope**2)

        widest = farthest * (3 if is_heavy_tailed(norms, size) else 1)
        jump = float(np.linalg.norm(frame.whitened_jumps, axis=0).max(initial=0))
        reach = max(farthest, math.hypot(median, jump))
        options = [
            cls(radius, max(radius, min(reach, 3 * radius, product / radius)))
            for radius in np.geomspace(median, widest, 50).tolist()
        ]
        variances = np.array([variance(option) for option in options])
        return options[int(np.flatnonzero(variances <= (1 + slack) * variances.min())[-1])]


def is_heavy_tailed(norms: Spread, size: int) -> bool:
    """Whether the far rows lie well beyond those of normal data."""
    # Noise in the empty bins beyond the last row can add up to more than the least tail.
    tail = max(norms.least_tail, min(3 * norms.least_tail, 0.02), 1e-3)
    normal = math.sqrt(chdtri(size, tail) / chdtri(size, 0.5))
    return norms.exceeded_by(tail) > 1.2 * normal * norms.exceeded_by(0.5)


def robust_tail(contamination: float) -> float:
    """The share of residuals above a quantile that corrupted labels cannot reach."""
    return min(2 * contamination, 1 - 0.85 * (1 - contamination))


def choose_threshold(residuals: Spread, tail: float) -> float:
    """θ, somewhat beyond the size that a share `tail` of the residuals exceeds."""
    tail = max(tail, residuals.least_tail)
    # For normal residuals the threshold is at least 1.6 deviations, which is 97% efficient.
    factor = max(1.25, 1.6 / float(ndtri(1 - tail / 2)))
    return max(factor * residuals.exceeded_by(tail), SMALLEST_THRESHOLD)


@dataclass(frozen=True)
class Equations:
    """Means over `rows`, the released number of usable rows of the design."""

    design: Design
    rows: float
    weights: RowWeights
    threshold: float
    reject: bool

    def _influence(self, block: Block, w: Floats) -> Floats:
        residuals, theta = block.residuals(w), self.threshold
        size = np.abs(residuals)
        cap = np.clip(_FALL * (_FALL_END * theta - size), 0, theta) if self.reject else theta
        influence: Floats = np.copysign(np.fmin(size, cap), residuals) * self.weights(block.norms)
        return influence

    def rejected_share(self, residuals: Spread) -> float:
        """The share of rows that surely count for nothing."""
        beyond = float(residuals.shares[residuals.edges[:-1] > _FALL_END * self.threshold].sum())
        return max(0.0, beyond - residuals.least_tail) if self.reject else 0.0

    @property
    def gradient_sensitivity(self) -> float:
        return 2 * self.weights.radius * self.threshold / self.rows

    def gradient(self, w: Floats, budget: Budget, name: str, share: float) -> tuple[Floats, float]:
        """The direction of descent, and the variance of the noise in each coordinate."""
        mean = self.design.total(lambda block: block.z @ self._influence(block, w)) / self.rows
        noisy = budget.vector(name, mean, self.gradient_sensitivity, share)
        return noisy, (self.gradient_sensitivity * budget.multiplier(share)) ** 2

    @property
    def hessian_sensitivity(self) -> float:
        return math.sqrt(2) * self.weights.radius * self.weights.far / self.rows

    def hessian(self, w: Floats, budget: Budget, share: float) -> tuple[Floats, float]:
        """The derivative of the equations, and the spectral norm of its noise."""

        def statistic(block: Block) -> Floats:
            size = np.abs(block.residuals(w)) / self.threshold
            slope = (size <= 1) - self.reject * _FALL * ((size > _FALL_START) & (size < _FALL_END))
            return block.second_moment(slope * self.weights.in_hessian(block.norms))

        mean = self.design.total(statistic) / self.rows
        noisy = budget.matrix("curvature", mean, self.hessian_sensitivity, share)
        return noisy, matrix_noise(self.hessian_sensitivity, budget.multiplier(share), len(w))

    def scatter(self, w: Floats, budget: Budget, share: float) -> tuple[Floats, float]:
        """The second moment of the rows' gradients, and the spectral norm of its noise."""
        total = self.design.total(lambda block: block.second_moment(self._influence(block, w) ** 2))
        sensitivity = math.sqrt(2) * (self.weights.radius * self.threshold) ** 2 / self.rows
        noisy = budget.matrix("intervals", total / self.rows, sensitivity, share)
        return noisy, matrix_noise(sensitivity, budget.multiplier(share), len(w))
