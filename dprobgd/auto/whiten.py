"""Step 2: coordinates in which the rows have about the identity as their second moment."""

import math
from functools import partial

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.auto.budget import Budget, share_for
from dprobgd.auto.design import Block, Design
from dprobgd.auto.spread import Spread, release_spread

_MOST_ROUNDS = 8
_MOST_OF_BUDGET = 0.3
# Stretching a direction further than this would only magnify rounding errors.
_MOST_STRETCH = 1e7


def matrix_noise(sensitivity: float, multiplier: float, size: int) -> float:
    """The spectral norm of the noise in a released symmetric matrix."""
    return sensitivity * multiplier * math.sqrt(2 * size)


def release_norms(design: Design, budget: Budget, precision: float) -> Spread:
    guess = math.sqrt(design.frame.size)
    return release_spread("row norms", design, lambda block: block.norms, guess, budget, precision)


def whiten(design: Design, budget: Budget) -> Design | None:
    """Whiten in rounds. Each resolves eigenvalues down to its noise, so the next sees deeper.

    Returns None if the budget is too small for even one round.
    """
    size, before = design.frame.size, budget.left
    # The noise in a second moment, over its mean eigenvalue, if it had the whole budget.
    relative = matrix_noise(math.sqrt(2) * 1.5 * size / design.rows, 1 / budget.mu, size)
    share = share_for(relative, 0.1, 0.002, 0.07 * before)
    level = relative / math.sqrt(share)
    if level > 1:
        return None
    for _ in range(_MOST_ROUNDS):
        norms = release_norms(design, budget, precision=0.003)
        tail = max(level / 6, norms.least_tail)
        radius = norms.exceeded_by(tail)
        moment = design.total(partial(_clipped_moment, radius=radius))
        sensitivity = math.sqrt(2) * radius**2 / norms.rows
        noisy = budget.matrix("whitening", moment / norms.rows, sensitivity, share)
        floor = matrix_noise(sensitivity, budget.multiplier(share), size)
        # Rows rarer than `tail` are clipped, so their variance never seems to grow, and every round
        # would stretch them further. This holds a rare column's jump to a length that can be seen.
        jumps = design.frame.whitened_jumps
        values, vectors = np.linalg.eigh(noisy + jumps @ jumps.T / max(5 * size, 0.5 / tail))
        raised = np.maximum(values, 0) + floor / 2
        design = design.transformed((vectors / np.sqrt(raised)) @ vectors.T)
        resolved = values[0] > max(floor, 0.2 * values.mean())
        spent = before - budget.left + share > _MOST_OF_BUDGET * before
        if resolved or spent or np.linalg.cond(design.frame.matrix) > _MOST_STRETCH:
            break
    return design


def _clipped_moment(block: Block, radius: float) -> Floats:
    return block.second_moment((radius / np.maximum(block.norms, radius)) ** 2)
