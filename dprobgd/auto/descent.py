"""Step 3: cheap steps until the fit is near."""

import math

import numpy as np
from scipy.special import chdtri

from dprobgd.arrays import Floats
from dprobgd.auto.budget import Budget, share_for
from dprobgd.auto.design import Block, Design
from dprobgd.auto.equations import (
    Equations,
    RowWeights,
    choose_threshold,
    is_heavy_tailed,
    robust_tail,
)
from dprobgd.auto.leap import leap
from dprobgd.auto.spread import Spread, release_spread
from dprobgd.auto.whiten import release_norms

_MOST_STEPS = 80
_MOST_LEAPS = 6
_MOST_OF_BUDGET = 0.35


class Descent:
    """The state of a fit in whitened coordinates. All of it has been released.

    Attributes:
        pilot: The rows that the cheap steps read: all of them, or a sample of a large table.
        rows: The noisy number of usable rows in the whole table.
        curvature: The mean eigenvalue of the Hessian, as far as the row norms tell it.
        tail: The share of residuals whose size sets the final threshold.
        residuals: The spread of the residuals' sizes at `w`.
        label_spread: `robust_threshold` at the start, when the residuals were the labels.
        gradient_variance: The mean square of a coordinate of the latest gradient and its noise,
            or None if no step was taken.
        drift: The variance, in each coordinate, of all the noise that has entered `w`.
    """

    def __init__(self, pilot: Design, rows: int, contamination: float, budget: Budget) -> None:
        self.pilot, self.contamination, self.budget = pilot, contamination, budget
        size = pilot.frame.size
        norms = release_norms(pilot, budget, precision=0.001)
        self.pilot_rows, self.rows = norms.rows, norms.rows * rows / pilot.rows
        # Clipping rows biases a fit away from least squares. With many rows, the variance that
        # less clipping adds is next to nothing beside that of the residuals.
        slack = 0.01 if contamination else min(max(0.2, 1e-4 * self.rows / size), 0.5)
        self.weights = RowWeights.choose(
            norms, pilot.frame, budget.multiplier(budget.left), self.rows, slack
        )
        self.heavy_tailed = is_heavy_tailed(norms, size)
        weighted = self.weights.in_hessian(norms.middles) * norms.middles**2
        self.curvature = float(norms.shares @ weighted) / size
        # Without contamination, clip only as many rows as the noise would hide anyway.
        self.tail = max(robust_tail(contamination), min(2 * size / (budget.mu * self.rows), 0.2))
        self.w: Floats = np.zeros(size)
        self.residuals = self._release_residuals(guess=1.0, precision=0.005)
        self.label_spread = self.robust_threshold
        self.gradient_variance: float | None = None
        self.drift = 0.0

    @property
    def robust_threshold(self) -> float:
        """θ for the approach. Were it far below the final θ, it would settle on another fit."""
        bulk = choose_threshold(self.residuals, max(self.tail, 0.2))
        return max(bulk, choose_threshold(self.residuals, self.tail) / 5)

    def _release_residuals(self, guess: float, precision: float) -> Spread:
        def sizes(block: Block) -> Floats:
            return np.abs(block.residuals(self.w))

        return release_spread("residual sizes", self.pilot, sizes, guess, self.budget, precision)

    def update_residuals(self, precision: float = 0.005) -> None:
        self.residuals = self._release_residuals(self.robust_threshold, precision)

    def approach(self) -> None:
        """Step until the gradient is lost in its noise; if robust, then again with rejection.

        Rejection waits, because from afar good rows look like outliers too.
        """
        budget, size, before = self.budget, len(self.w), self.budget.left
        # Whitening leaves the largest eigenvalue near 1, even if it could not raise the others.
        top = max(self.curvature, 1.0)
        # How far a step's noise would move the residuals, over θ, if it had the whole budget.
        noise = 2 * self.weights.radius * math.sqrt(size * self.curvature) / top
        noise /= budget.mu * self.pilot_rows
        cheap = share_for(noise, 0.02, 0.001, 0.007 * before)
        share = max(cheap, share_for(noise, 0.06, 0, 0.05 * before))
        if self.residuals.noise > 0.02 or noise / math.sqrt(share) > 0.25:
            return
        reject, last = False, None
        leaps_left = _MOST_LEAPS if self.pilot.frame.jumps.any() else 0
        for count in range(1, _MOST_STEPS):
            equations = Equations(
                self.pilot, self.pilot_rows, self.weights, self.robust_threshold, reject
            )
            gradient, variance = equations.gradient(self.w, budget, "approach", share)
            near = bool(gradient @ gradient < variance * chdtri(size, 0.01))
            step = gradient / top
            if last is not None and not near:
                step = _with_secant(step, gradient, *last, variance)
            self.w, last = self.w + step, None if near else (step, gradient)
            self.gradient_variance = float(gradient @ gradient) / size + variance
            self.drift += variance / top**2
            self.update_residuals()
            if before - budget.left + share > _MOST_OF_BUDGET * before:
                return
            if leaps_left and (near or count % 4 == 0):
                change = leap(self.pilot, self.w, self.robust_threshold, budget)
                leaps_left -= 1 if change is not None or not near else leaps_left
                if change is not None:
                    self.w, last, near = self.w + change, None, False
                    self.update_residuals()
            if near and (reject or self.contamination == 0):
                return
            reject = reject or near

    def is_worse(self, w: Floats, constant: Floats) -> bool:
        """Whether `w` predicts clearly worse than `constant`. It is the last release of a fit."""
        cap = (2 * self.label_spread) ** 2

        def excess(block: Block) -> Floats:
            ours, plain = (np.fmin(block.residuals(v) ** 2, cap) for v in (w, constant))
            return np.array([np.sum(ours - plain)])

        share = min(self.budget.left * (1 - 1e-6), 0.05)
        noisy = self.budget.vector("check", self.pilot.total(excess), 2 * cap, share)
        noise = 2 * cap * self.budget.multiplier(share)
        return bool(noisy[0] > 2 * noise + 0.01 * cap * self.pilot_rows)


def _with_secant(
    step: Floats, gradient: Floats, last_step: Floats, last_gradient: Floats, variance: float
) -> Floats:
    """Lengthen a step along the last one if that left the gradient as it was, or undo an overshoot.

    Where the rows that bear on a direction are all clipped, plain steps would only creep.
    """
    length = float(np.linalg.norm(last_step))
    direction = last_step / length
    now, before = float(gradient @ direction), float(last_gradient @ direction)
    if min(abs(now), before) < 2.5 * math.sqrt(variance) or abs(now) < 0.5 * before:
        return step
    ratio = min(now / before, 0.75)
    return step + (length * ratio / (1 - ratio) - float(step @ direction)) * direction
