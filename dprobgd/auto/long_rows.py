"""Put back what clipping took from a second moment.

Without this, an axis that long rows carry would seem to vary little. Whitening would stretch it
further in every round, and Newton's steps along it would overshoot.
"""

import math

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.auto.design import Design
from dprobgd.auto.radius import kept_share, mean_eigenvalue
from dprobgd.auto.spread import Spread
from dprobgd.queries.moments import AxisMoments, SecondMoment
from dprobgd.queries.private_data import PrivateData

# What was seen along an axis is scaled up by at most the inverse of this, noise and all.
_LEAST_KEPT = 0.3
# The diagonal is released if clipping takes this many mean eigenvalues. It aims at the second figure
# as its noise beside the mean eigenvalue.
_MUCH_LOST, _DIAGONAL_NOISE = 0.5, 0.15
# Only what lies beyond this many radii counts toward that. The usual spread of lengths has no axis.
_LONG = 1.3
_DIAGONAL_SHARES = (0.001, 0.015)


def with_rare_rows(within: Floats, design: Design, lengths: Spread, radius: float) -> Floats:
    """Restore the rows of rare terms, whose counts and lengths are known.

    What was seen is scaled up, which keeps a collinearity among such terms. Where little was seen, the
    rest is filled in as if the frame were white.
    """
    terms, frame = design.rare_terms, design.frame
    if not len(terms):
        return within
    axes = np.linalg.pinv(frame.matrix)[terms, frame.level_count :].T
    spreads = np.linalg.norm(axes, axis=0)
    axes, squares = axes / spreads, (design.jumps[terms] / spreads) ** 2
    kept = radius**2 / np.maximum(lengths.median**2 + squares, radius**2)
    kept = np.minimum(kept / kept_share(lengths, radius), 1)
    lost, directions = np.linalg.eigh((axes * (1 - kept)) @ axes.T)
    scale = (directions / np.sqrt(np.maximum(1 - lost, _LEAST_KEPT))) @ directions.T
    unseen = design.densities[terms] * squares * np.maximum(1 - kept / _LEAST_KEPT, 0)
    restored: Floats = scale @ within @ scale + (axes * unseen) @ axes.T
    return restored


def with_long_rows(
    data: PrivateData,
    name: str,
    moment: SecondMoment,
    lengths: Spread,
    within: Floats,
    between: Floats,
    noise: float,
) -> Floats:
    """Restore each coordinate, from a release of the diagonal alone."""
    budget, frame = data.budget, moment.frame
    eigenvalue = float(mean_eigenvalue(frame, lengths, moment.radius))
    if lengths.excess(np.array(_LONG * moment.radius), power=2) < _MUCH_LOST * eigenvalue:
        return within
    # The cap is the highest that the share affords, and no higher than the rows reach.
    affordable = _DIAGONAL_NOISE * eigenvalue * lengths.units / math.sqrt(2)
    cap = min(affordable / budget.multiplier(_DIAGONAL_SHARES[1] * budget.left), lengths.largest**2)
    if cap < moment.radius**2 / 2:
        return within
    share = budget.share(cap, affordable, *_DIAGONAL_SHARES)
    released = data.release(name, AxisMoments(frame, cap, moment.score), share)
    doubt = (released.deviation / lengths.units) ** 2 + noise**2
    known = np.maximum(np.diag(within), noise)
    gaps = np.maximum(released.value / lengths.units - between - known, 0)
    lost = gaps * np.maximum(1 - doubt / np.maximum(gaps, 1e-100) ** 2, 0)
    scales = np.sqrt(np.minimum(1 + lost / known, 1 / _LEAST_KEPT))
    restored: Floats = within * np.outer(scales, scales) + np.diag(known + lost - known * scales**2)
    return restored
