"""The spread of the residuals, and the ψ that it calls for."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from dprobgd.arrays import Floats
from dprobgd.auto.location import SEEN
from dprobgd.auto.spread import SMALLEST, Plan, Spread, release_spread
from dprobgd.queries.frame import Frame
from dprobgd.queries.influence import Hampel
from dprobgd.queries.private_data import PrivateData
from dprobgd.queries.scores import ResidualSizes

_RESIDUALS = Plan("residual sizes", precision=0.004)
# θ is set from the size that twice the share of bad labels exceed, but at most this quantile of the
# good ones. The share is never so small that noise would hide it, up to _WIDEST_TAIL.
_GOOD_QUANTILE, _WIDEST_TAIL = 0.85, 0.2
# θ is at least this many times that size, which leaves uniform residuals unclipped. For normal ones
# it is at least the second figure in deviations, which is 97% efficient.
_MARGIN, _NORMAL_THRESHOLD = 1.25, 1.6
# The rejection points that are tried, in multiples of θ, mildest first.
_REJECTIONS = (7.0, 5.0, 4.0, 3.2, 2.6, 2.2, 1.9, 1.6)
# A nearer one is taken only to cut off a cluster: the density must be higher from there to
# _CLUSTER_WIDTH times as far than just before it, and the variance must fall by _REJECTION_GAIN.
_CLUSTER_WIDTH, _REJECTION_GAIN = 1.45, 1.2
# With more noise than this in each bin's share, no cluster can be made out.
_TOO_NOISY = 0.01
# Keeps a variance finite when nearly all residuals lie where ψ is flat or falls.
_LEAST_SLOPE = 0.05


def release_residuals(
    pilot: PrivateData, frame: Frame, coefficients: Floats, guess: float
) -> Spread:
    return release_spread(pilot, _RESIDUALS, partial(ResidualSizes, frame, coefficients), guess)


def robust_influence(residuals: Spread, contamination: float, least: float) -> Hampel:
    """θ lies somewhat beyond a quantile that corrupted labels cannot reach, and not under `least`."""
    tail = min(2 * contamination, 1 - _GOOD_QUANTILE * (1 - contamination))
    tail = max(tail, min((SEEN + 1) * residuals.noise, _WIDEST_TAIL))
    factor = max(_MARGIN, _NORMAL_THRESHOLD / float(ndtri(1 - tail / 2)))
    threshold = max(factor * residuals.exceeded_by(tail), least, SMALLEST)
    mildest, *others = (Hampel(threshold, threshold * multiple) for multiple in _REJECTIONS)
    # A label that is mostly one value forms clusters of its own.
    if residuals.noise > _TOO_NOISY or least:
        return mildest

    def variance(psi: Hampel) -> float:
        return (
            float(residuals.shares @ psi(residuals.middles) ** 2) / mean_slope(residuals, psi) ** 2
        )

    cuts = [psi for psi in others if _cuts_off_a_cluster(residuals, psi)]
    best = min(cuts, key=variance, default=mildest)
    return best if variance(mildest) > _REJECTION_GAIN * variance(best) else mildest


def _cuts_off_a_cluster(residuals: Spread, psi: Hampel) -> bool:
    marks = np.array([psi.fall_start, psi.rejection, _CLUSTER_WIDTH * psi.rejection])
    shares = np.diff(residuals.below(marks)) - [0, SEEN * residuals.noise]
    before, beyond = shares / np.diff(marks)
    return bool(beyond > before)


def mean_slope(residuals: Spread, psi: Hampel) -> float:
    """The mean of ψ′."""
    slopes = np.diff(psi(residuals.edges)) / np.diff(residuals.edges)
    return max(float(residuals.shares @ slopes), _LEAST_SLOPE)
