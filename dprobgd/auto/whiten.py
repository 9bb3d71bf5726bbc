"""Step 2: coordinates in which the rows have about the identity as their second moment."""

from dataclasses import dataclass, replace

import numpy as np

from dprobgd.auto.curvature import Curvature, release_curvature
from dprobgd.auto.design import Design, level_lengths
from dprobgd.auto.radius import curvature_share, least_noise, release_lengths
from dprobgd.auto.spread import Spread
from dprobgd.queries.private_data import PrivateData

# Whitening stops short at this many rounds, or this part of the budget.
_MOST_ROUNDS, _MOST_OF_BUDGET = 8, 0.2
# A round aims at noise of this norm beside the mean eigenvalue. Past _USELESS it would show nothing.
_NOISE, _USELESS = 0.2, 1.0
_SHARES = (0.002, 0.06)
# A round is the last if its least eigenvalue is this many times the noise along its axis. It must
# also be this part of the mean, or the frame was too far from white for clipping to be fair.
_RESOLVED, _NEAR_WHITE = 3.5, 0.1
# Stretching a direction further than this would only magnify rounding errors.
_MOST_STRETCH = 1e6


@dataclass(frozen=True)
class Whitened:
    """`lengths` are those of the rows in the design's frame. It is the first one unless `is_white`."""

    design: Design
    lengths: Spread
    is_white: bool


def whiten(pilot: PrivateData, design: Design) -> Whitened:
    """Each round resolves eigenvalues down to its noise, so that the next sees deeper."""
    budget = pilot.budget
    floor = (1 - _MOST_OF_BUDGET) * budget.left
    lengths, stretch = release_lengths(pilot, design.frame), np.eye(design.frame.size)
    if least_noise(pilot, design, lengths, _SHARES[1]) > _USELESS:
        return Whitened(design, lengths, is_white=False)
    for _ in range(_MOST_ROUNDS):
        share = curvature_share(pilot, design, lengths, _NOISE, *_SHARES)
        gram = release_curvature(pilot, "whitening", design, lengths, share)
        root = gram.root(level_lengths(gram.level_weights, design.frame.size), gram.safe_values)
        design = replace(design, frame=design.frame.transformed(root), levels=gram.levels)
        lengths, stretch = release_lengths(pilot, design.frame), root @ stretch
        is_spent = budget.left - share < floor
        if _is_resolved(gram) or is_spent or np.abs(stretch).max() > _MOST_STRETCH:
            break
    return Whitened(design, lengths, is_white=True)


def _is_resolved(gram: Curvature) -> bool:
    if not len(gram.values):
        return True
    return bool(gram.values.min() > max(_RESOLVED * gram.noise, _NEAR_WHITE * gram.values.mean()))
