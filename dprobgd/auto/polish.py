"""Step 4: release the Hessian, and combine a few precise gradients by their known noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from dprobgd.arrays import Floats, Ints
from dprobgd.auto.budget import Budget, share_for
from dprobgd.auto.descent import Descent
from dprobgd.auto.design import Frame
from dprobgd.auto.equations import Equations, choose_threshold

_GRADIENT_SHARES = (0.15, 0.2, 0.25, 0.4)
# The variance, in standardised units, that rows too few to be seen may add up to, times μ.
_UNSEEN_MASS = 40
# A pilot of at most this share of the rows is tried for the two matrices, at this share of the budget.
_SMALL_PILOT, _PILOT_SHARE = 1 / 8, 0.04
# A matrix is precise enough if its least eigenvalue is this many times its noise.
_CLEAR = 8


@dataclass(frozen=True)
class Solution:
    """A fit in whitened coordinates.

    Attributes:
        noise_covariance: Of the error that privacy noise left in `w`.
        error_factor: F such that FFᵀ is the covariance of the whole error, sampling included.
        faint: The rare columns along which the Hessian is lost in its noise.
        unseen_variance: The variance that wild rows may hold unnoticed in any direction.
    """

    w: Floats
    noise_covariance: Floats
    error_factor: Floats
    second_moment: Floats
    settled: bool
    rejected: float
    faint: Ints
    unseen_variance: float


class _Filter:
    """A Kalman filter for the solution, along each axis of a Hessian whose noise is `level`."""

    def __init__(self, hessian: Floats, level: float) -> None:
        self.observed, self.axes = np.linalg.eigh(hessian)
        self.level = level
        positive = np.maximum(self.observed, 0)
        # Eigenvalues lost in the noise are taken to be large, so that no step overshoots.
        self.curvature = (np.hypot(positive, level) + positive) / 2
        # The variance of w about the solution.
        self.error: Floats = np.zeros(len(hessian))
        self.surprise = self.moved = 0.0
        self._travelled: Floats = np.zeros(len(hessian))

    def step(self, gradient: Floats, variance: float) -> Floats:
        gradient, curvature, size = gradient @ self.axes, self.curvature, len(gradient)
        expected = float(np.sum(self.error * curvature**2 + variance))
        self.surprise = float(gradient @ gradient) / expected
        error = self.error * max(1.0, self.surprise * size / chdtri(size, 0.05))
        # The noise in the Hessian acts on the remaining error like more noise in the gradient.
        blur = variance + (self.level / 2) ** 2 * float(np.average(error, weights=curvature**2))
        gain = error * curvature / (error * curvature**2 + blur)
        self.error = error * (1 - gain * curvature)
        self.moved = math.sqrt(float((gain * gradient) ** 2 @ curvature))
        self._travelled += gain * gradient
        step: Floats = self.axes @ (gain * gradient)
        return step

    def is_done(self, sampling_variance: float) -> bool:
        """Whether more steps could gain only a sliver of the `sampling_variance` of a prediction."""
        left = float(self.error @ self.curvature)
        return self.moved**2 < 4 * sampling_variance and left < 0.05 * sampling_variance

    def wander(self, drift: float) -> Floats:
        """The variance of w's random walk along each axis that the data may not constrain at all.

        `drift` is that of the approach. An axis lost in an otherwise clear Hessian is all but null,
        as between duplicate columns, so all that the filter moved along it was noise too.
        """
        clear = self.observed[-1] > _CLEAR * self.level
        wander: Floats = (self.observed < 1.5 * self.level) * (drift + clear * self._travelled**2)
        return wander

    def matrix(self, values: Floats) -> Floats:
        matrix: Floats = (self.axes * values) @ self.axes.T
        return matrix


def _pilot_share(descent: Descent) -> float:
    return _PILOT_SHARE * (descent.pilot_rows <= _SMALL_PILOT * descent.rows)


def _release_matrix(
    release: Callable[[Equations, Floats, Budget, float], tuple[Floats, float]],
    equations: Equations,
    descent: Descent,
    share: float,
) -> tuple[Floats, float]:
    """From the pilot if that proves precise enough, which saves a pass, and else from all rows."""
    if trial_share := _pilot_share(descent):
        on_pilot = replace(equations, design=descent.pilot, rows=descent.pilot_rows)
        matrix, level = release(on_pilot, descent.w, descent.budget, trial_share)
        if np.linalg.eigvalsh(matrix)[0] > _CLEAR * level:
            return matrix, level
    return release(equations, descent.w, descent.budget, share)


def polish(descent: Descent) -> Solution:
    budget, pilot, size = descent.budget, descent.pilot, len(descent.w)
    approached = descent.gradient_variance is not None
    tail = descent.tail
    if approached and descent.residuals.least_tail > tail:
        descent.update_residuals(precision=tail / 4)
    equations = Equations(
        pilot if pilot.subset is None else replace(pilot, subset=None),
        descent.rows,
        descent.weights,
        choose_threshold(descent.residuals, tail),
        reject=descent.contamination > 0,
    )
    relative = equations.hessian_sensitivity * math.sqrt(2 * size) / (budget.mu * descent.curvature)
    share = share_for(relative, 0.2, 0.02, 0.2 if approached else 0.4) * budget.left
    kalman = _Filter(*_release_matrix(Equations.hessian, equations, descent, share))
    if descent.gradient_variance is None:
        kalman.error += descent.robust_threshold**2 / (1.5 * size * descent.curvature)
    else:
        # A wider threshold than that of the approach moves the solution itself.
        widening = 0.2 * (equations.threshold - descent.robust_threshold)
        kalman.error += (2 * descent.gradient_variance + widening**2 / size) / kalman.curvature**2

    for_intervals = share_for(relative, 0.25, 0.02, 0.06 if approached else 0.02) * budget.left
    for_check = share_for(1 / (budget.mu * descent.pilot_rows), 0.005, 0.001, 0.03) * budget.left
    reserved = for_intervals + _pilot_share(descent) + for_check
    for step, part in enumerate(_GRADIENT_SHARES):
        if kalman.moved > 0.25 * equations.threshold:
            descent.update_residuals()
            threshold = choose_threshold(descent.residuals, tail)
            if descent.residuals.noise > 0.02:
                # From so noisy a histogram, a leap in the threshold is likelier noise than news.
                threshold = min(max(threshold, equations.threshold / 2), 1.25 * equations.threshold)
            equations = replace(equations, threshold=threshold)
        share = (budget.left - reserved) * part / sum(_GRADIENT_SHARES[step:])
        descent.w = descent.w + kalman.step(
            *equations.gradient(descent.w, budget, "gradients", share)
        )
        # The median residual is below their deviation, so this errs toward another step.
        if kalman.is_done(size * descent.residuals.exceeded_by(0.5) ** 2 / descent.rows):
            break

    wander = kalman.wander(descent.drift)
    scatter = _release_matrix(Equations.scatter, equations, descent, for_intervals)
    # Nothing is wild if the line fits almost exactly.
    unexplained = min(1.0, 10 * descent.robust_threshold / descent.label_spread) ** 2
    return Solution(
        w=descent.w,
        noise_covariance=kalman.matrix(kalman.error + wander),
        error_factor=_error_factor(kalman, wander, *scatter, descent.rows),
        second_moment=kalman.matrix(kalman.curvature),
        faint=_faint_columns(kalman, pilot.frame),
        rejected=equations.rejected_share(descent.residuals),
        settled=kalman.moved < 0.05 or kalman.surprise < 10,
        unseen_variance=descent.heavy_tailed
        * unexplained
        * _UNSEEN_MASS
        / budget.mu
        / descent.rows,
    )


def _faint_columns(kalman: _Filter, frame: Frame) -> Ints:
    rare = np.flatnonzero(frame.jumps)
    directions = np.linalg.inv(frame.matrix)[rare] @ kalman.axes
    curvatures = directions**2 @ kalman.observed / np.sum(directions**2, axis=1)
    # Along one fixed direction the noise has a deviation of level / √(2·size).
    faint: Ints = rare[curvatures < 2 * kalman.level / math.sqrt(2 * frame.size)]
    return faint


def _error_factor(
    kalman: _Filter, wander: Floats, scatter: Floats, scatter_level: float, rows: float
) -> Floats:
    """Factors of the privacy error and of the sandwich H⁻¹MH⁻¹/n, side by side."""
    observed, level = kalman.observed, kalman.level
    # An eigenvalue near the noise may be nothing, so the intervals take it at its least.
    least = np.maximum(observed - level**2 / (2 * np.maximum(observed, level / 2)), 0.05 * level)
    privacy = kalman.axes * np.sqrt(kalman.error * (kalman.curvature / least) ** 2 + wander)
    values, vectors = np.linalg.eigh(scatter)
    root = vectors * np.sqrt(np.maximum(values, scatter_level / 2) / rows)
    return np.hstack([privacy, kalman.matrix(1 / least) @ root])
