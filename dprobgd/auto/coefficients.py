"""From the frame's terms back to the columns of the table."""

from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats, Ints
from dprobgd.auto.design import Design
from dprobgd.auto.intervals import Errors
from dprobgd.auto.newton import Solution
from dprobgd.auto.problem import Problem
from dprobgd.auto.survey import Survey
from dprobgd.errors import NoEstimateError


@dataclass(frozen=True)
class Coefficients:
    """With an entry for each term, and a last one for the intercept, fitted or not.

    Attributes:
        errors: Infinite where there is no interval.
        noise_shares: The part of each variance that more budget would remove.
    """

    values: Floats
    errors: Floats
    correlations: Floats
    noise_shares: Floats
    dropped: list[str]
    faint: list[str]

    @classmethod
    def constant(cls, problem: Problem, value: float, dropped: list[str]) -> "Coefficients":
        size = len(problem.names) + 1
        values = np.append(np.zeros(size - 1), value)
        return cls(values, np.full(size, np.inf), np.eye(size), np.ones(size), dropped, [])


def constant_column(survey: Survey, problem: Problem) -> int | None:
    """A column of ones, which stands in for the intercept.

    Any other constant might be tiny beside a few rows that were not seen, and predict them wildly.
    """
    constants = (j for j, place in survey.flat.items() if place.centre == 1)
    return None if problem.intercept else next(constants, None)


def in_table_units(
    survey: Survey, problem: Problem, design: Design, solution: Solution, errors: Errors
) -> Coefficients:
    """The shift of the shrinkage is taken off here."""
    frame, count = design.frame, len(problem.names)
    numbers = len(frame.columns)
    places: Ints = np.r_[frame.columns, problem.numbers : count + 1]
    units = np.eye(len(places)) / np.append(frame.scales, np.ones(len(places) - numbers))
    units[-1, :numbers] = -frame.centres / frame.scales
    values = frame.label_scale * (units @ (solution.coefficients - errors.shift))
    values[-1] += frame.label_centre
    factor = units @ errors.whole
    lengths = np.hypot.reduce(factor, axis=1)
    sampling = np.hypot.reduce(units @ errors.sampling, axis=1)
    directions = factor / np.where(lengths > 0, lengths, 1)[:, None]
    deviations = frame.label_scale * lengths

    faint = _faint_terms(design, solution)
    deviations[faint] = np.inf
    if (stand_in := constant_column(survey, problem)) is not None:
        places[-1] = stand_in
    elif not problem.intercept:
        values[-1] = 0.0
    if not np.isfinite(values).all():
        raise NoEstimateError("the coefficients overflow; express y or X in other units")

    names = [*problem.names, "(intercept)"]
    dropped = [names[column] for column in survey.flat if column != stand_in]
    line = Coefficients.constant(problem, 0.0, dropped)
    line.values[places], line.errors[places] = values, deviations
    line.correlations[np.ix_(places, places)] = directions @ directions.T
    line.noise_shares[places] = 1 - (sampling / np.where(lengths > 0, lengths, 1)) ** 2
    line.faint.extend(names[place] for place in places[faint])
    return line


def _faint_terms(design: Design, solution: Solution) -> Ints:
    """If the reference level is faint, so is all that is measured from it."""
    levels = solution.hessian.faint_levels
    if len(levels) < 2:
        return solution.faint_terms
    intercept = [len(design.start) - 1] * bool(levels[0])
    terms: Ints = np.r_[solution.faint_terms, design.level_terms[levels[1:] | levels[0]], intercept]
    return np.sort(terms.astype(np.intp))
