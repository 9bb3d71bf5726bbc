"""From the solver's standardised terms back to the columns of the table."""

import math
from dataclasses import dataclass, field

import numpy as np

from dprobgd.arrays import Floats, Ints, Mask
from dprobgd.errors import NoEstimateError
from dprobgd.models.model import Outcome
from dprobgd.queries.score_bounds import Equation
from dprobgd.solver.estimate import MeanSlope
from dprobgd.solver.measuring.sandwich import Errors, Sandwich
from dprobgd.solver.problem import Problem
from dprobgd.solver.reporting.goodness import AverageSlope
from dprobgd.solver.scales.columns import Columns
from dprobgd.solver.steering.geometry import Geometry

# A term that under this share of the rows have is lost for its rarity, and any other for a collinearity.
_RARE = 0.1
# Separation is considered for an effect of over this many times the model's reach.
_LARGE_EFFECT = 2.0
# As a separated effect grows without end, the score changes only as much as a short step would change it at
# the present slope. The data do not bound an effect whose error is over this fraction of that step.
_UNBOUNDED = 0.6
# The step is summed over these distances, in reaches. Further out no slope that falls is left.
_DISTANCES = np.linspace(0, 8, 65)


@dataclass
class Coefficients:
    """With an entry for each term, and a last one for the intercept, fitted or not.

    Attributes:
        errors: Infinite where there is no interval.
        noise_shares: The part of each variance that more budget would remove.
        measured: The errors before any was made infinite, in the table's units.
        dropped, unseen, collinear, separated, references: The terms that have no interval, by cause.
        widened: The terms whose error is mostly a margin for the noise in the clusters' sums.
    """

    values: Floats
    errors: Floats
    correlations: Floats
    noise_shares: Floats
    measured: Errors
    dropped: list[str] = field(default_factory=list)
    unseen: list[str] = field(default_factory=list)
    collinear: list[str] = field(default_factory=list)
    separated: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)
    widened: list[str] = field(default_factory=list)
    mean_slope: MeanSlope | None = None

    @classmethod
    def constant(cls, problem: Problem, value: float) -> "Coefficients":
        size = len(problem.names) + 1
        none = np.zeros((size, 0))
        measured = Errors(none, none, none, np.zeros(size), np.eye(size))
        values = np.append(np.zeros(size - 1), value)
        return cls(values, np.full(size, np.inf), np.eye(size), np.ones(size), measured)


def constant_column(found: Columns, problem: Problem) -> int | None:
    """A column of ones, which stands in for the intercept.

    Any other constant might be tiny beside a few rows that were not seen, and predict them very badly.
    """
    constants = (column for column, place in found.flat.items() if place.centre == 1)
    return None if problem.intercept else next(constants, None)


def in_table_units(
    found: Columns,
    problem: Problem,
    outcome: Outcome,
    geometry: Geometry,
    sandwich: Sandwich,
    shift: Floats,
    slope: AverageSlope | None,
) -> Coefficients:
    """`geometry` is white for the Gram matrix. `shift` is what shrinkage takes off the coefficients."""
    whitening, count = sandwich.score.whitening, len(problem.names)
    numbers, size = len(whitening.columns), len(shift)
    places: Ints = np.r_[whitening.columns, problem.numbers : count + 1]
    if (stand_in := constant_column(found, problem)) is not None:
        places[-1] = stand_in
    # The errors are worked out for standardised terms, whose squares cannot overflow.
    maps = np.eye(size)
    maps[-1, :numbers] = -whitening.centres / whitening.scales
    units = outcome.scale / np.append(whitening.scales, np.ones(size - numbers))
    line = Coefficients.constant(problem, 0.0)
    names = np.array([*problem.names, "(intercept)"], object)
    references = _measure_from_references(problem, sandwich, list(names[places]), maps, units)
    line.references = list(names[places[references]])
    coefficients = sandwich.root.coefficients - shift
    estimates = units * (maps @ coefficients)
    estimates[-1] += outcome.centre
    if not problem.intercept and stand_in is None:
        estimates[-1], maps[-1] = 0.0, 0.0
    if not np.isfinite(estimates).all():
        raise NoEstimateError(
            "the coefficients overflow: they are too large for a floating-point number; express the "
            "outcome or the columns in other units"
        )
    line.values[places] = estimates

    shown = np.r_[: size - 1 - found.hidden_terms(problem), size - 1]
    shown = np.setdiff1d(shown, references)
    maps, units, places = maps[shown], units[shown], places[shown]
    errors = sandwich.errors(maps if slope is None else np.vstack([maps, slope.gradient]))
    own = slice(len(shown))
    # What shrinkage took off counts as error, so that it cannot make an interval miss.
    factor = np.column_stack([errors.whole[own], maps @ shift])
    deviations = np.linalg.norm(factor, axis=1)
    divisors = np.where(deviations > 0, deviations, 1)
    line.errors[places] = units * deviations
    directions = factor / divisors[:, None]
    line.correlations[np.ix_(places, places)] = directions @ directions.T
    for_privacy = (
        np.sum(errors.privacy[own] ** 2, axis=1) + errors.margins[own] + (maps @ shift) ** 2
    )
    line.noise_shares[places] = np.minimum(for_privacy / divisors**2, 1)
    line.measured = _in_all_terms(errors, places, units, count + 1)
    if slope is not None:
        # This is the delta method.
        covariances = np.zeros(count + 1)
        covariances[places] = errors.whole[own] @ errors.whole[-1] * units
        error = math.hypot(slope.error, float(np.linalg.norm(errors.whole[-1])))
        line.mean_slope = MeanSlope(slope.value, error, covariances)

    is_lost = ~errors.is_identified[own]
    is_separated = np.zeros(len(shown), np.bool_)
    if not problem.model.is_linear:
        bounds = np.where(is_lost, np.inf, np.hypot(deviations, maps @ sandwich.root.last_step))
        is_separated = _is_separated(
            geometry, coefficients, bounds, sandwich.score.equation, problem.model.reach
        )
    lost_levels = np.count_nonzero(sandwich.jacobian.is_lost[: whitening.level_count])
    is_rare = np.append(geometry.terms.densities < _RARE, False)[shown]
    is_rare |= errors.loadings[own, :lost_levels].any(axis=1) | sandwich.jacobian.is_faint
    line.errors[places[is_lost | is_separated]] = np.inf
    line.dropped = [names[column] for column in found.flat if column != stand_in]
    line.separated = list(names[places[is_separated]])
    line.unseen = list(names[places[is_lost & is_rare & ~is_separated]])
    line.collinear = list(names[places[is_lost & ~is_rare & ~is_separated]])
    line.widened = list(names[places[errors.margins[own] > deviations**2 * 3 / 4]])
    return line


def _measure_from_references(
    problem: Problem, sandwich: Sandwich, names: list[str], maps: Floats, units: Floats
) -> Ints:
    """Where only the differences of slopes by level are identified, change `maps` to give those.

    That is so in an event study whose treatment the fixed effects absorb. The references are returned.
    """
    references = []
    for terms in problem.slopes_by_level:
        places = [names.index(name) for name in terms if name in names]
        if len(places) < 2 or terms[0] not in names:
            continue
        differences = maps[places] - np.outer(units[places[0]] / units[places], maps[places[0]])
        found = sandwich.errors(np.vstack([maps[places], differences[1:]])).is_identified
        if not found[: len(places)].any() and found[len(places) :].any():
            maps[places] = differences
            references.append(places[0])
    return np.array(references, np.intp)


def _in_all_terms(errors: Errors, places: Ints, units: Floats, size: int) -> Errors:
    """The `errors` of the terms at `places` among all. Each other term is a lost direction of its own."""

    def spread(factor: Floats, scales: Floats) -> Floats:
        full = np.zeros((size, factor.shape[1]))
        full[places] = scales[:, None] * factor[: len(places)]
        return full

    loadings = np.hstack([spread(errors.loadings, units), np.delete(np.eye(size), places, axis=1)])
    whole, privacy, bread = (
        spread(each, units) for each in (errors.whole, errors.privacy, errors.bread)
    )
    return Errors(whole, privacy, bread, np.zeros(size), loadings)


def _is_separated(
    geometry: Geometry, coefficients: Floats, errors: Floats, equation: Equation, reach: float
) -> Mask:
    """For each term and the intercept, whether its effect is large, and the data do not bound it.

    `errors` include the last Newton step, which stays about one reach long if there is no root.
    """
    terms = geometry.terms
    spans = np.where(terms.is_group, terms.jumps, 2 * terms.deviations)
    # Collinear terms have large effects that cancel, so each counts by the part that it has alone.
    inflations = np.linalg.norm(geometry.whitening.matrix[:, :-1], axis=0) * terms.deviations
    spans /= np.maximum(inflations / 2, 1)
    effects, shares = coefficients[:-1] * spans, np.where(terms.is_group, terms.densities, 1 / 2)
    # Number columns are centred, and the terms of categories are not.
    first = len(geometry.whitening.columns)
    mean = coefficients[-1] + coefficients[first:-1] @ terms.densities[first:]
    outward = np.copysign(reach, effects)
    steps = np.minimum(
        _step_to_infinity(equation, mean + (1 - shares) * effects, outward),
        _step_to_infinity(equation, mean - shares * effects, -outward),
    )
    is_unbounded = errors[:-1] * np.abs(spans) > _UNBOUNDED * steps
    separated = is_unbounded & (np.abs(effects) > _LARGE_EFFECT * reach)
    return np.append(separated, separated.any() and errors[-1] > _UNBOUNDED * reach)


def _step_to_infinity(equation: Equation, starts: Floats, reaches: Floats) -> Floats:
    """The change in η that would move the score, at its slope at `starts`, as far as it can ever go.

    It goes in the direction of each of the signed `reaches`, and is 0 where no slope is left. Rows that
    are within one reach of the outcome's mean are not on their way to infinity, and their step is infinite.
    """
    with np.errstate(all="ignore"):
        slopes = np.asarray(equation.information(starts + np.outer(_DISTANCES, reaches)))
        steps = np.abs(reaches) * _DISTANCES[1] * (slopes.sum(axis=0) - slopes[0] / 2) / slopes[0]
    return np.where(starts / reaches > 1, np.nan_to_num(steps), np.inf)
