"""Several least-squares models of one outcome, from one fit of all their terms.

The fit's Jacobian is the Gram matrix from which `measuring/shorter.py` gets each model. Only the covariance
of its score is released for each model by itself.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.models.model import Outcome
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.queries.scores import ClippedScore
from dprobgd.solver import regression
from dprobgd.solver.measuring.sandwich import Sandwich
from dprobgd.solver.measuring.shorter import LinearScore
from dprobgd.solver.problem import Problem
from dprobgd.solver.regression import Regression
from dprobgd.solver.reporting import cautions
from dprobgd.solver.reporting.coefficients import Coefficients, in_table_units
from dprobgd.solver.reporting.goodness import MOST_ERROR
from dprobgd.solver.scales.columns import Columns, Facts
from dprobgd.solver.steering.geometry import Geometry, first_geometry
from dprobgd.solver.steering.nesting import LongerModel, standardised_terms
from dprobgd.solver.steering.newton import Course

# The Jacobian gets at least this fraction of the budget, since its noise now enters the estimates.
_FOR_GRAM = 0.2
# The covariances of k shorter models together get √k times what one needs, up to this fraction.
_MOST_FOR_COVARIANCES = 0.15
# Sums by cluster are far noisier than a covariance over units, so they may take this fraction.
_MOST_FOR_CLUSTERS = 0.5


@dataclass(frozen=True)
class Shorter:
    """A model with some of the terms, and the rows as it sees them."""

    data: PrivateRows
    problem: Problem


@dataclass(frozen=True)
class _LongFit:
    """The fit of all terms, once it has been measured."""

    problem: Problem
    found: Columns
    outcome: Outcome
    course: Course
    linear: LinearScore


def regress_together(
    data: PrivateRows, problem: Problem, models: list[Shorter], facts: Facts
) -> list[Regression]:
    """`problem` has the terms of all `models`. Their rows must have the same budget as `data`."""
    found, outcome = regression.scaled(data, problem, facts)
    if data.budget.curator.is_rehearsal or outcome.scale == 0:
        return _one_by_one(models, facts)
    for model in models:
        model.data.usable = data.usable
    first = first_geometry(found, problem, outcome, intercept=True)
    geometry, course = regression.steer(data, problem, found, first, outcome, facts)
    # The sampling error of a subsample's Gram matrix would exceed that of the estimates.
    course = replace(course, sample=data, least_for_jacobian=_FOR_GRAM)

    shorter = {frozenset(model.problem.names): model for model in models}
    shorter.pop(frozenset(problem.names), None)
    spare = _for_covariances(data, problem, course, len(shorter))
    share = spare * data.budget.left / max(len(shorter), 1)
    sandwich = regression.measure(data, problem, course, spare)
    longer = LongerModel(standardised_terms(problem, first.whitening), geometry)
    fit = _LongFit(problem, found, outcome, course, LinearScore(longer, sandwich))
    measured = {terms: _measure(fit, model, share) for terms, model in shorter.items()}

    whole, on_fit = regression.report(data, problem, found, outcome, geometry, course, sandwich)
    results = {frozenset(problem.names): whole}
    for terms, (line, omitted) in measured.items():
        own = shorter[terms].problem
        warnings = cautions.on_terms(line, _columns_of(own, fit), own) + on_fit
        results[terms] = regression.regression_of(data, own, line, warnings, []).described(
            whole.estimate.rows_used, *_r_squared(whole, fit.linear, omitted)
        )
    return [results[frozenset(model.problem.names)] for model in models]


def _one_by_one(models: list[Shorter], facts: Facts) -> list[Regression]:
    """With no noise, or nothing to fit, there is nothing to save by fitting them together."""
    found = []
    for at, model in enumerate(models):
        rows = model.data.part(1 / (len(models) - at))
        found.append(regression.regress(rows, model.problem, facts))
        model.data.usable = rows.usable
    return found


def _for_covariances(data: PrivateRows, problem: Problem, course: Course, count: int) -> float:
    """The fraction of what is left of the budget for the covariances of `count` shorter models."""
    for_one = regression.covariance_share(data, problem, course) / data.budget.left
    most = _MOST_FOR_CLUSTERS if problem.clusters else _MOST_FOR_COVARIANCES
    return min(math.sqrt(count) * for_one, most)


def _columns_of(own: Problem, fit: _LongFit) -> Columns:
    """What was found of the columns of `fit`, for a model with some of them."""
    found, places = fit.found, list(map(fit.problem.names.index, own.names[: own.numbers]))
    shares = dict(zip(fit.problem.category_terms, found.categories, strict=True))
    return replace(
        found,
        columns={at: found.columns[j] for at, j in enumerate(places) if j in found.columns},
        flat={at: found.flat[j] for at, j in enumerate(places) if j in found.flat},
        categories=[shares[terms] for terms in own.category_terms],
        exclusive=[],
    )


def _measure(fit: _LongFit, model: Shorter, share: float) -> tuple[Coefficients, Floats]:
    """A shorter model, and what it omits of the long one. `share` pays for the covariance of its score."""
    problem, linear, limits = model.problem, fit.linear, fit.course.limits
    found = _columns_of(problem, fit)
    geometry = first_geometry(found, problem, fit.outcome, intercept=True)
    kept = linear.longer.places(standardised_terms(problem, geometry.whitening))
    root, jacobian = linear.shorter(geometry.whitening, kept)
    omitted = linear.omitted_part(linear.sandwich.root.coefficients, root.coefficients, kept)

    # Its residuals are larger than the long model's by what it omits, and its rows are shorter.
    growth = 1 + max(float(omitted @ linear.matrix @ omitted), 0) / limits.variance
    most = fit.course.geometry.rare_square
    shortening = min(_long_square(geometry, most) / _long_square(fit.course.geometry, most), 1)
    clip = limits.score.clip * math.sqrt(growth * shortening)
    score = ClippedScore(jacobian.matrix.whitening, root.coefficients, limits.score.equation, clip)
    covariance = regression.release_covariance(
        model.data, model.data, problem, score, limits.variance * growth, share
    )
    sandwich, no_shift = Sandwich(score, root, jacobian, covariance), np.zeros(len(kept))
    return in_table_units(found, problem, fit.outcome, geometry, sandwich, no_shift, None), omitted


def _long_square(geometry: Geometry, most: float) -> float:
    """About the squared whitened length of a row in the rarest group, which adds at `most` so much."""
    terms = geometry.terms
    shares = np.minimum(terms.densities, 1 - terms.densities)[terms.is_group]
    return geometry.whitening.size + 1 / max(float(shares.min(initial=1)), 1 / most)


def _r_squared(whole: Regression, linear: LinearScore, omitted: Floats) -> tuple[float, float]:
    """The longer model's R², less the part of it that the omitted terms explain."""
    value, error = whole.estimate.r_squared, whole.estimate.r_squared_error
    from_terms, gram = linear.longer.geometry.whitening.from_terms, linear.matrix
    root, jacobian = linear.sandwich.root, linear.sandwich.jacobian
    fitted, constant = from_terms @ root.coefficients, from_terms[:, -1]
    fitted -= constant * (constant @ gram @ fitted) / (constant @ gram @ constant)
    explained = max(float(fitted @ gram @ fitted), 1e-300)
    lost = float(np.clip(omitted @ gram @ omitted / explained, 0, 1))
    # Noise in the coefficients looks like something explained, and G has noise of its own.
    noise = root.variances @ np.diag(jacobian.inverse) + jacobian.matrix.noise * (omitted @ omitted)
    if math.isfinite(value):
        error = math.hypot(error, value * min(float(noise) / explained, 1))
    return value * (1 - lost) if error <= MOST_ERROR else math.nan, error
