"""Separation: a term that may predict the outcome perfectly, so that its coefficient has no bound."""

import numpy as np

from dprobgd.arrays import Floats, Mask
from dprobgd.auto.solving.newton import Solution
from dprobgd.auto.solving.reach import HUGE, spans
from dprobgd.auto.whitening.design import Design

# In units of the model's reach. An effect of the first size is suspect if its error is of the second,
# since the steps stall where noise hides what is left of the score.
_LARGE, _UNSURE = 2.0, 0.6


def separated(plain: Design, solution: Solution, errors: Floats) -> Mask:
    """For each term and the intercept. `plain` is white for the Gram matrix."""
    system, jumps = solution.system, plain.steps
    if system.model.is_linear:
        return np.zeros(len(errors), np.bool_)
    units, curvatures = spans(plain) / system.model.reach, _curvatures(solution)
    effects = np.abs(solution.coefficients[:-1]) * units
    doubts = np.maximum(errors[:-1], _foretold_errors(solution, curvatures)) * units
    terms = (effects > np.where(jumps, *HUGE)) | ((effects > _LARGE) & (doubts > _UNSURE))
    # The intercept is that of the rows at a term's lower value, so it keeps a bound if they do.
    is_upper_side = np.sign(curvatures[1] - curvatures[0]) * jumps > 0
    return np.append(terms, (terms & ~is_upper_side).any())


def _shares(design: Design) -> Floats:
    """Of the rows that are off a term's usual value, and of those that are at it."""
    shares = design.densities.clip(1e-9, 1 - 1e-9)
    return np.array([shares, 1 - shares])


def _curvatures(solution: Solution) -> Floats:
    """On those two sides of each term."""
    system, slopes = solution.system, solution.coefficients[:-1]
    (off, at), numbers = _shares(system.design), len(system.design.frame.columns)
    mean = solution.coefficients[-1] + slopes[numbers:] @ off[numbers:]
    with np.errstate(all="ignore"):
        return system.model.curvature(
            system.outcome, mean + slopes * system.design.steps * [at, -off]
        )


def _foretold_errors(solution: Solution, curvatures: Floats) -> Floats:
    """Of a term with two values, from the outcomes that the fit expects on its emptier side.

    A Hessian cannot show a curvature that is under its noise.
    """
    system, design = solution.system, solution.system.design
    jumps = np.abs(design.steps)
    with np.errstate(all="ignore"):
        information = system.units * np.min(_shares(design) * curvatures, axis=0)
        lengths = np.linalg.norm(design.frame.matrix[:, :-1], axis=0) * jumps
        sampling = system.outcome.spread / np.sqrt(information)
        errors = np.hypot(sampling, solution.deviation / (information * lengths))
        return np.where(jumps, np.nan_to_num(errors / jumps, nan=np.inf), 0.0)
