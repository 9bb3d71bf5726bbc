"""Step 5: shrink by the known noise, and return to the units of the table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.auto.design import Frame
from dprobgd.auto.polish import Solution


@dataclass(frozen=True)
class Coefficients:
    """The kept columns' coefficients, then the intercept if there is one.

    Attributes:
        shrinkage: How far the predictions were drawn toward a constant, from 0 to 1.
    """

    values: Floats
    errors: Floats
    shrinkage: float


def coefficients(
    solution: Solution, frame: Frame, is_worse: Callable[[Floats, Floats], bool]
) -> Coefficients:
    back, slopes = frame.matrix.T, len(frame.columns)
    forth = np.linalg.inv(frame.matrix)
    moment = forth @ solution.second_moment @ forth.T
    spread = moment[:slopes, :slopes]
    if frame.intercept:
        spread = spread - np.outer(moment[-1, :-1], moment[-1, :-1]) / moment[-1, -1]
    deviations = np.sqrt(np.maximum(np.diag(spread), 1e-16 * np.diag(moment)[:slopes]))

    fitted = back @ solution.w
    noise = back @ solution.noise_covariance @ back.T

    def about_the_mean(change: Floats) -> Floats:
        """A change of slopes, with the change of intercept that keeps the mean prediction."""
        return np.append(change, -(moment[slopes:, :slopes] @ change) / moment[-1, -1])

    # A column that seems to vary far less than the others may vary in rows too few to be seen.
    usual = float(np.median(deviations)) if slopes else 0.0
    shift = _shift(fitted, noise, np.maximum(deviations, usual / 3))
    slack = _collinear_part((fitted - shift)[:slopes], spread, deviations, solution.unseen_variance)
    shift += about_the_mean(slack)
    flattening = about_the_mean(fitted[:slopes])
    if is_worse(forth.T @ (fitted - shift), forth.T @ (fitted - flattening)):
        shift = flattening
    signal = float(fitted[:slopes] @ spread @ fitted[:slopes])
    removed = float(shift[:slopes] @ spread @ shift[:slopes])

    units = np.diag(np.append(1 / frame.scales, np.ones(frame.size - slopes)))
    if frame.intercept:
        units[-1, :-1] = -frame.centres / frame.scales
    values = frame.label_scale * (units @ (fitted - shift))
    values[slopes:] += frame.label_centre
    # The shift counts as error: shrinking must not make an interval miss.
    root = back @ solution.error_factor
    errors = frame.label_scale * np.hypot.reduce(units @ np.column_stack([root, shift]), axis=1)
    shrinkage = min(1.0, abs(removed / signal) ** 0.5) if signal > 0 else 0.0
    return Coefficients(values, errors, shrinkage)


def _collinear_part(slopes: Floats, spread: Floats, deviations: Floats, floor: float) -> Floats:
    """What comes off `slopes` if eigenvalues of the correlation matrix are raised to `floor`.

    A private fit cannot see a few wild rows. Where columns are nearly collinear such rows may hold
    most of the variance between them, and large opposing slopes would predict them wildly.
    """
    values, axes = np.linalg.eigh(spread / np.outer(deviations, deviations))
    lost = np.clip(1 - values / floor, 0, 1) if floor > 0 else 0.0
    part: Floats = axes @ (lost * ((slopes * deviations) @ axes)) / deviations
    return part


def _shift(fitted: Floats, noise: Floats, deviations: Floats) -> Floats:
    """What the posterior mean takes off `fitted`, if standardised slopes are drawn from N(0, τ²).

    τ is the value under which the fit is likeliest. So a clear signal is left alone, and the large
    opposing slopes that noise gives to collinear columns are removed.
    """
    slopes = len(deviations)
    if slopes == 0:
        return np.zeros_like(fitted)
    across = noise[:, :slopes] * deviations
    variances, axes = np.linalg.eigh(across[:slopes] * deviations[:, None])
    variances = np.maximum(variances, 1e-15 * variances[-1])
    observed = (fitted[:slopes] * deviations) @ axes
    priors = np.geomspace(1e-9, 10, 101)[:, None] * max(float(np.max(observed**2)), variances[0])
    totals = variances + priors
    best = totals[np.argmin(np.sum(np.log(totals) + observed**2 / totals, axis=1))]
    shift: Floats = across @ axes @ (observed / best)
    return shift
