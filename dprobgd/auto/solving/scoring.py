"""Step 3 for a model whose Hessian moves: Fisher scoring, with cheap Hessians that also whiten."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.auto.histograms import Plan, release_sizes
from dprobgd.auto.solving import reach
from dprobgd.auto.solving.equations import is_noise
from dprobgd.auto.solving.warm_start import Start, gram_diagonal
from dprobgd.auto.whitening.design import Design
from dprobgd.auto.whitening.radius import row_lengths
from dprobgd.auto.whitening.rounds import Whitened, rewhitened
from dprobgd.models.model import Model, Outcome
from dprobgd.queries.private_data import PrivateData
from dprobgd.queries.scores import ClippedScore, ScoreSizes
from dprobgd.sizes import SEEN, SMALLEST, Sizes

_SIZES = Plan("score sizes", precision=0.002)
# The steps stop short at this many, or this part of the budget.
_MOST_STEPS, _MOST_OF_BUDGET = 40, 0.25
# A step's noise should move the linear predictor by the first of these parts of the reach if that
# is cheap, and else by the second. If even the largest share leaves the third, there are no steps.
_FINE, _COARSE, _USELESS = 0.03, 0.12, 0.6
_SHARES = (0.001, 0.004, 0.015)
# Steps with more noise than this part of the reach are shortened, and do not end near the root.
_CALM = 0.25
# This share of the scores is clipped, or as few as can be seen.
_TAIL = 0.005
# The frame is whitened again once all rows have moved by the first part of the reach, or a term's
# by the second.
_STALE, _STALE_TERM = 0.6, 1.5
_FALSE_ALARM = 0.05


def fisher_scoring(
    pilot: PrivateData, white: Whitened, model: Model, outcome: Outcome
) -> tuple[Whitened, Start]:
    """The frame, which is now white in the Hessian's sense, and where Newton's steps start."""
    design, budget, units = white.design, pilot.budget, white.lengths.units
    floor, length = (1 - _MOST_OF_BUDGET) * budget.left, row_lengths(design, white.lengths).median
    coefficients, equation = design.start, model.start(white.lengths, outcome)

    def sizes_at(design: Design, coefficients: Floats, guess: float) -> Sizes:
        score = ClippedScore(design.frame, coefficients, equation, math.inf)
        return release_sizes(pilot, _SIZES, partial(ScoreSizes, score), guess)

    sizes = sizes_at(design, coefficients, length * outcome.spread)
    is_near, spans = False, reach.spans(design) / model.reach
    for count in range(_MOST_STEPS * white.is_white):
        # A rare outcome has all the large scores, and must not be clipped away.
        least = length * outcome.jump * (1 / 2 if count else 1)
        clip = max(sizes.exceeded_by(max(_TAIL, SEEN * sizes.noise)), least, SMALLEST)
        score, size = ClippedScore(design.frame, coefficients, equation, clip), design.frame.size
        sensitivity = score.sensitivity * math.sqrt(size) / units / model.reach
        share = max(
            budget.share(sensitivity, _FINE, *_SHARES[:2]),
            budget.share(sensitivity, _COARSE, 0, _SHARES[2]),
        )
        if (jitter := sensitivity * budget.multiplier(share)) > _USELESS or budget.left < floor:
            break
        gradient = pilot.release("warm start", score, share)
        step = design.frame.matrix.T @ (gradient.value / (units * gram_diagonal(design, jitter)))
        step *= min(math.sqrt(_CALM / jitter), 1)
        coefficients = coefficients + reach.within_reach(design, step, model.reach)
        moved = (coefficients - design.start) / model.reach
        is_stale = reach.distance(design, moved) > _STALE or (
            reach.farthest(design, moved) > _STALE_TERM
        )
        # Below the sampling error, further steps on these rows gain nothing.
        sampling = units * min(sizes.mean_square, clip**2) / size / SEEN**2
        variance = 2 * max(gradient.deviation**2, sampling)
        if is_noise(gradient.value, variance, _FALSE_ALARM):
            is_near = jitter < _CALM
            break
        if (np.abs(coefficients[:-1]) * spans > reach.HUGE[1]).any():
            break
        if is_stale:
            expected = reach.foretold(design, model, outcome, coefficients)
            design = rewhitened(
                pilot, design, expected, replace(score, coefficients=coefficients, clip=2 * clip)
            )
            sizes = sizes_at(design, coefficients, sizes.median)
    residuals = replace(sizes, edges=sizes.edges / length)
    white = replace(white, design=design, gram=None)
    return white, Start(model, coefficients, residuals, model.reach, is_near)
