"""Least squares on swept columns, corrected for the noise that the sweeps left in them.

That noise is an error in the variables of known size. In the sweeps' whitened coordinates it adds c to each
column's mean square, and nothing on average to the product of two. So if M is the second moment of the
terms, a slope θ on the swept columns stands for (M − c)⁻¹·M·θ. The products are 0 only on average, and
their spread is added to the errors.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from dprobgd.arrays import Floats, Ints
from dprobgd.solver.estimate import Estimate
from dprobgd.solver.measuring.jacobian import LOST
from dprobgd.solver.reporting import cautions
from dprobgd.solver.reporting.goodness import MOST_ERROR
from dprobgd.solver.sweeping.course import Swept

# c is known to about this fraction of itself, since one effect may absorb some of another's noise.
_LEFTOVER_ERROR = 0.25
# Clipping leaves the ratio of two mean squares uncertain by about this fraction.
_CLIPPING_ERROR = 0.05


def corrected(estimate: Estimate, swept: Swept, names: list[str], scales: Floats) -> Estimate:
    """`names` are those of the swept columns that vary. `scales` are theirs, and last the outcome's."""
    places: Ints = np.array(
        [at for at, name in enumerate(estimate.names) if name in names], np.intp
    )
    columns = [*(names.index(estimate.names[at]) for at in places), len(names)]
    root, moment = _own_coordinates(swept, scales, columns)
    estimate = _with_r_squared(estimate, swept, root, moment)
    if not len(places):
        return estimate

    # The slopes θ are those of the last coordinate, a rough residual, on the others.
    leftover, units = swept.leftover, scales[-1] / scales[columns[:-1]]
    values, axes = np.linalg.eigh(moment[:-1, :-1])
    to_slopes = units[:, None] * root[-1, -1] * solve_triangular(root[:-1, :-1].T, axes)
    rough = units * solve_triangular(root[:-1, :-1].T, root[-1, :-1])
    from_slopes = np.linalg.inv(to_slopes)
    doubt = math.hypot(_LEFTOVER_ERROR * leftover.square, math.sqrt(2) * leftover.spread)
    noise = math.hypot(doubt, swept.moment_noise)
    within = values - leftover.square
    is_lost = within < LOST * noise
    within = np.maximum(within, LOST * noise)
    gains = np.where(is_lost, 0.0, values / within)
    slopes = gains * (from_slopes @ (estimate.slopes[places] - rough))

    assert estimate.correlations is not None and estimate.noise_shares is not None
    errors = np.nan_to_num(estimate.errors[places], posinf=0)
    change = (to_slopes * gains) @ from_slopes * errors
    measured = change @ estimate.correlations[np.ix_(places, places)] @ change.T
    of_products = leftover.spread**2 * (1 + slopes @ slopes)
    of_size = math.hypot(doubt, swept.moment_noise * leftover.square) * slopes
    added = to_slopes * np.where(is_lost, 0.0, np.sqrt(of_products + of_size**2) / within)
    covariance = measured + added @ added.T
    deviations = np.sqrt(np.diag(covariance)).clip(min=1e-300)
    # A term is absorbed if most of what its slope could be lies along directions that are lost.
    is_absorbed = to_slopes**2 @ (is_lost / within) > to_slopes**2 @ (~is_lost / within)

    found, correlations = estimate.slopes.copy(), np.eye(len(estimate.errors))
    all_errors, shares = estimate.errors.copy(), estimate.noise_shares.copy()
    found[places] = rough + to_slopes @ slopes
    all_errors[places] = np.where(is_absorbed | np.isinf(all_errors[places]), np.inf, deviations)
    correlations[np.ix_(places, places)] = covariance / np.outer(deviations, deviations)
    shares[places] = 1 - (1 - shares[places]) * np.minimum(errors / deviations, 1) ** 2
    estimate = replace(
        estimate, slopes=found, errors=all_errors, correlations=correlations, noise_shares=shares
    )
    absorbed = [estimate.names[at] for at in places[is_absorbed] if not estimate.reasons[at]]
    return estimate.with_cautions(
        [cautions.on_collinear(absorbed, has_effects=True)] if absorbed else []
    )


def _own_coordinates(swept: Swept, scales: Floats, columns: list[int]) -> tuple[Floats, Floats]:
    """A lower triangular L, and the second moment of L⁻¹ times some of the standardised columns.

    The sweeps' noise is white in those coordinates too, and only the last of them has the outcome.
    """
    to_columns = swept.sweeper.to_standardised(scales)[columns]
    basis, upper = np.linalg.qr(to_columns.T)
    return upper.T, basis.T @ swept.moment @ basis


def _with_r_squared(estimate: Estimate, swept: Swept, root: Floats, moment: Floats) -> Estimate:
    """The fit's R² is within the levels. This one counts what the effects explain too."""
    unswept = max(swept.outcome_square, swept.moment_noise)
    ratio = min(float(root[-1] @ moment @ root[-1]) / unswept, 1.0)
    of_noise = swept.leftover.square * root[-1, -1] ** 2 / unswept
    unexplained = max((1 - estimate.r_squared) * ratio - of_noise, 0.0)
    clipping = _CLIPPING_ERROR if swept.leftover.square else 0.0
    error = math.hypot(
        estimate.r_squared_error * ratio, ratio * math.hypot(clipping, 2 * swept.moment_noise)
    )
    if math.isnan(estimate.r_squared) or not error <= MOST_ERROR:
        return replace(
            estimate, r_squared=math.nan, r_squared_error=max(error, estimate.r_squared_error)
        )
    return replace(estimate, r_squared=1 - unexplained, r_squared_error=error)
