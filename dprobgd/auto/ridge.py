"""Ridge regression as a posterior mean, and the test for rows that call for it."""

import math

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.auto.curvature import Curvature
from dprobgd.auto.design import Design
from dprobgd.queries.private_data import PrivateData
from dprobgd.queries.scores import ClippedScore, RescuedUnits

# Standardised columns are nearly collinear along an axis with a variance under this.
_COLLINEAR = 0.004
# A row breaks the collinearity if it lies this many deviations out along such axes.
_FAR = 12.0
# Such rows are a few dozen at most, so counting them is dear. Each look has a share, and the
# multiple of the pooled noise that the count must pass for the test to go on.
_LOOKS = ((0.025, 0.0), (0.07, 1.0), (0.2, 2.4))
# Fewer such rows than this are chance. The test is skipped if it could only see more than this share.
_FEWEST, _MOST = 10, 0.0007


class Posterior:
    """For coefficients with the error covariance FFᵀ, if the standardised slopes are N(0, prior)."""

    def __init__(self, factor: Floats, deviations: Floats) -> None:
        axes, self.sizes, back = np.linalg.svd(
            factor[:-1] * deviations[:, None], full_matrices=False
        )
        self._observe, self._back = axes.T * deviations, factor @ back.T

    def likeliest_prior(self, coefficients: Floats) -> float:
        """So a clear signal is left alone."""
        squares = (self._observe @ coefficients[:-1]) ** 2
        priors = np.geomspace(1e-12, 10, 131) * max(float(squares.max(initial=0)), 1e-100)
        totals = self.sizes**2 + priors[:, None]
        return float(priors[np.argmin(np.sum(np.log(totals) + squares / totals, axis=1))])

    def shift(self, coefficients: Floats, prior: float) -> Floats:
        """What the posterior mean takes off."""
        observed = self._observe @ coefficients[:-1]
        shift: Floats = self._back @ (self.sizes * observed / (self.sizes**2 + prior))
        return shift


def collinear_part(hessian: Curvature, design: Design, coefficients: Floats) -> Floats:
    """What a ridge takes off the coefficients along the nearly collinear axes alone."""
    ridge = Posterior(design.frame.matrix.T @ hessian.step_root.T, design.deviations)
    ridge.sizes[ridge.sizes**2 < 1 / _COLLINEAR] = 0.0
    return ridge.shift(coefficients, 1 / _COLLINEAR)


def has_wild_rows(
    data: PrivateData, hessian: Curvature, design: Design, score: ClippedScore, residual: float
) -> bool:
    """Whether a few rows break a collinearity that holds in all the others.

    Such rows keep least squares from large opposing slopes. Clipping takes that pull away, and they
    would then be predicted wildly. `residual` is the typical size of a residual.
    """
    budget = data.budget
    share, limit = _LOOKS[-1]
    if limit * budget.multiplier(share * budget.left) > _MOST * data.units:
        return False
    part = collinear_part(hessian, design, score.coefficients)
    if not part.any():
        return False
    query = RescuedUnits(score, score.coefficients - part, max(_FAR * hessian.norm(part), residual))
    total = precision = 0.0
    for share, limit in _LOOKS:
        count = data.release("wild rows", query, share * budget.left)
        total, precision = (
            total + count.value[0] / count.deviation**2,
            precision + count.deviation**-2,
        )
        if total / precision < max(limit / math.sqrt(precision), _FEWEST):
            return False
    return True
