"""Shrink the slopes by the privacy noise that is known to be in them."""

import math

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.auto.curvature import FAINT
from dprobgd.auto.design import Design
from dprobgd.auto.newton import Solution
from dprobgd.auto.problem import Problem
from dprobgd.auto.ridge import Posterior, collinear_part
from dprobgd.auto.whiten import Whitened
from dprobgd.queries.private_data import PrivateData
from dprobgd.queries.scores import ExcessLoss

# Shrinking is worth its bias once noise adds this part of the label's variance to a prediction's,
# and exceeds the sampling error.
_WORTHWHILE = 0.002
# Short of that, the prior is this many times wider, and at least as wide as the label. It then only
# removes the large opposing slopes that noise gives to collinear columns.
_WIDER = 10.0
# The prior is this much wider than the likeliest: too much shrinkage harms more than too little.
_PRIOR = 1.5
# The prior lets a rare term have at most the effect of one with this deviation.
_LEAST_DEVIATION = 1 / 3
# Whitening has stretched an axis this far only if the columns are almost exactly collinear.
_NULL_STRETCH = 30
# The deviation, in scales of the label, that stands for knowing nothing.
_UNKNOWN = 1e4
# A fit is checked against a constant once noise adds this part of the label's variance. With less
# it is right, even where a capped loss would prefer the constant, as with skewed labels.
_WORTH_A_CHECK = 0.001
# The check caps residuals at this many times the label's spread. A fit is clearly worse than a
# constant if its mean loss is larger by this part of the cap's.
_LOSS_CAP, _CLEARLY_WORSE = 5.0, 0.003
# The check gets nearly all that is left, or the second part of it if R² follows.
_CHECK_SHARES = (0.99, 0.2)


def shrink(
    pilot: PrivateData, solution: Solution, white: Whitened, label_spread: float, problem: Problem
) -> tuple[Floats, float]:
    """What to take off the coefficients, and the part of the way to a constant that it goes."""
    design, fitted = white.design, solution.coefficients
    if not problem.contamination:
        # The mean of skewed labels answers to their tail, which a quantile does not show.
        label_spread = max(label_spread, math.sqrt(solution.scatter / solution.units))
    jumps = np.where(design.densities < 0.5, np.abs(design.jumps), 0.0)
    deviations = np.maximum(design.deviations, _LEAST_DEVIATION * jumps)
    noise, in_predictions = _noise_factor(solution, white)
    posterior = Posterior(noise, deviations)
    prior = _PRIOR * posterior.likeliest_prior(fitted)
    if in_predictions < _WORTHWHILE * label_spread**2 or solution.deviation**2 < solution.scatter:
        prior = max(_WIDER**2 * prior, label_spread**2)
    kept = fitted - posterior.shift(fitted, prior)
    # A rare term that the Hessian does not show has no estimate. Rows without it stay as they are.
    faint = solution.faint_terms
    kept[-1] += kept[faint] @ design.usual[faint]
    kept[faint] = 0.0
    if solution.has_wild_rows:
        kept -= collinear_part(solution.hessian, design, kept)

    constant = _constant_predictor(design, fitted, label_spread)
    is_noisy = in_predictions > _WORTH_A_CHECK * label_spread**2
    if is_noisy and _is_worse(pilot, design, kept, constant, label_spread, problem):
        return fitted - constant, 1.0
    signal = solution.hessian.norm(fitted - constant)
    return fitted - kept, min(1.0, solution.hessian.norm(fitted - kept) / signal) if signal else 0.0


def _constant_predictor(design: Design, fitted: Floats, label_spread: float) -> Floats:
    """The fit's mean prediction, unless that is itself far from the labels; or zero."""
    frame, constant = design.frame, np.zeros_like(fitted)
    if not frame.level_count:
        constant[-1] = -frame.label_centre / frame.label_scale
        return constant
    numbers = len(frame.columns)
    mean = fitted[-1] + fitted[numbers:-1] @ design.densities[numbers:]
    constant[-1] = mean if abs(mean) < max(label_spread, 1) else 0.0
    return constant


def _is_worse(
    pilot: PrivateData,
    design: Design,
    fitted: Floats,
    constant: Floats,
    spread: float,
    problem: Problem,
) -> bool:
    query = ExcessLoss(design.frame, fitted, constant, (_LOSS_CAP * spread) ** 2)
    excess = pilot.release("check", query, _CHECK_SHARES[problem.described] * pilot.budget.left)
    margin = FAINT * excess.deviation + _CLEARLY_WORSE * query.cap * pilot.usable_units
    return bool(excess.value[0] > margin)


def _noise_factor(solution: Solution, white: Whitened) -> tuple[Floats, float]:
    """A factor of the covariance of the noise in the coefficients, and its variance in predictions."""
    hessian, frame, root = solution.hessian, solution.hessian.frame, solution.hessian.step_root
    deviation = solution.deviation / (solution.units * solution.slope)
    factor = root.T @ root * deviation
    # An axis that stays faint however far it was stretched is all but null, as between duplicate
    # columns. Nothing held the fit there.
    axes = np.pad(
        hessian.axes[:, hessian.values < FAINT * hessian.noise], ((frame.level_count, 0), (0, 0))
    )
    axes = axes[:, np.linalg.norm(frame.matrix[:, :-1].T @ axes, axis=0) > _NULL_STRETCH]
    factor = np.column_stack([factor, _UNKNOWN * axes])
    return frame.matrix.T @ factor, float(np.sum(root**2)) * deviation**2
