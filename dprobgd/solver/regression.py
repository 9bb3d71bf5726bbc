"""The method, step by step. The estimator, the command and `Analysis` all call `regress`.

Steering chooses one estimating function from guesses. Measuring then makes the estimate and its errors from
releases of that function alone. This module does not import scikit-learn, which would double the command's
start-up time.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.errors import Caution, NoEstimateError
from dprobgd.models.model import Outcome
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.queries.scores import ClippedScore, ScoreCovariance
from dprobgd.sizes import UNLIMITED
from dprobgd.solver.estimate import Estimate
from dprobgd.solver.measuring.covariance import Covariance, OfClusters, OfUnits
from dprobgd.solver.measuring.sandwich import Errors, Sandwich
from dprobgd.solver.problem import Problem
from dprobgd.solver.reporting import cautions, shrinkage
from dprobgd.solver.reporting.coefficients import Coefficients, constant_column, in_table_units
from dprobgd.solver.reporting.goodness import average_slope, count_rows, r_squared
from dprobgd.solver.scales.columns import Columns, Facts, find_scales, sample_of
from dprobgd.solver.steering import newton, rehearsal
from dprobgd.solver.steering.geometry import Geometry, first_geometry
from dprobgd.solver.steering.limits import choose_limits, without_limits
from dprobgd.solver.steering.nesting import LongerModel, standardised_terms
from dprobgd.solver.steering.newton import Course
from dprobgd.solver.steering.scoring import fisher_scoring
from dprobgd.solver.steering.warm_start import warm_start
from dprobgd.solver.steering.whitening import Whitened, already_white, whiten

# Under this many units for each coefficient, in units of 1/μ, the noise exceeds any signal.
_LEAST_UNITS = 5
# Steering reads a sample of at least this many units.
_SAMPLE_UNITS = 1.2e5
# In units of 1/μ the sample also holds this many times p^1.5 units, which keeps a matrix's noise low.
_SAMPLE_FOR_MATRIX = 95
# It also holds this many units of the rarest term.
_SAMPLE_OF_RAREST = 500
# The fraction of the budget for the last test of the root, and as much again for the model's notes.
_FOR_CHECK = 0.006
# The fraction for the number of rows, and for R² or the marginal effects.
_FOR_DESCRIPTION = 0.03
# The noise in the covariance aims at this fraction of a variance, within these fractions of the budget.
_COVARIANCE_NOISE = 0.12
_COVARIANCE_SHARES = (0.01, 0.06)
_MORE_FOR_SAMPLE = 4
_CLUSTER_SHARES = (0.03, 0.5)
# Clusters are merged until the noise in their sums equals the sums themselves, at this design effect.
_DESIGN_EFFECT = 4.0
# They are merged into no fewer groups than this, or the variance would be too uncertain.
_FEWEST_GROUPS = 24
# Secure noise takes seconds for this many entries.
_MOST_ENTRIES = 2**18


@dataclass(frozen=True)
class Regression:
    """An estimate, with the `errors` of its terms and its intercept as they were measured."""

    estimate: Estimate
    errors: Errors

    def described(self, rows: float, r_squared: float, error: float) -> "Regression":
        """With the number of rows used, R² and its standard error."""
        estimate = replace(
            self.estimate, rows_used=rows, r_squared=r_squared, r_squared_error=error
        )
        return replace(self, estimate=estimate)


def regress(data: PrivateRows, problem: Problem, facts: Facts | None = None) -> Regression:
    """Spend what is left of the budget. Call this inside `threads.private_arithmetic`.

    `facts` may hold what earlier fits released of the same columns, and receives what this one does.
    """
    facts = Facts() if facts is None else facts
    found, outcome = scaled(data, problem, facts)
    if outcome.scale == 0:
        return _constant(data, problem, found)
    has_constant = problem.intercept or constant_column(found, problem) is not None
    geometry = first_geometry(found, problem, outcome, intercept=has_constant)

    course, is_rehearsal = None, data.budget.curator.is_rehearsal
    if is_rehearsal and (equation := problem.model.exact_equation(outcome)):
        score = ClippedScore(geometry.whitening, geometry.start, equation, UNLIMITED)
    else:
        geometry, course = steer(data, problem, found, geometry, outcome, facts)
        score = course.limits.score
    is_broken = (
        problem.shrinks and course is not None and shrinkage.is_collinearity_broken(data, course)
    )
    if course is None or is_rehearsal:
        sandwich = _measure_exactly(data.exact(), problem, without_limits(score))
    else:
        sandwich = measure(data, problem, course)
    return report(data, problem, found, outcome, geometry, course, sandwich, is_broken=is_broken)[0]


def scaled(data: PrivateRows, problem: Problem, facts: Facts) -> tuple[Columns, Outcome]:
    """The scales of the columns and of the outcome. It refuses a fit that they show to be hopeless."""
    found = find_scales(data, problem, facts)
    if data.budget.curator.is_rehearsal and not problem.model.contamination:
        found = rehearsal.with_exact_scales(exact := data.exact(), found)
        data.usable = exact.usable
    _refuse_too_few(data, problem, found)
    return found, problem.model.centred(found.outcome)


def report(
    data: PrivateRows,
    problem: Problem,
    found: Columns,
    outcome: Outcome,
    geometry: Geometry,
    course: Course | None,
    sandwich: Sandwich,
    *,
    is_broken: bool = False,
) -> tuple[Regression, list[Caution]]:
    """Spend the last of the budget on checks and on R². The cautions are those that mark every term."""
    is_rehearsal = data.budget.curator.is_rehearsal
    final = data.exact() if is_rehearsal else data
    model = course.start.model if course else problem.model
    is_solved = sandwich.is_solved(final, _last_share(data, problem))

    remarks = cautions.on_codes(found, problem)
    shift: Floats = np.zeros(len(geometry.start))
    if course:
        remarks += model.notes(course.sample, sandwich.score, course.start.residuals, outcome)
        shift = shrinkage.redundant_part(geometry, sandwich)
    if course and problem.shrinks and not is_rehearsal:
        fitted = sandwich.root.coefficients - shift
        shift += shrinkage.shrink(course, sandwich, fitted, is_broken=is_broken)
        remarks += cautions.on_shrinkage(shrinkage.part_shrunk(course.geometry, sandwich, shift))
    score, has_extremes = sandwich.score, bool(course and course.limits.has_extreme_units)
    rows, goodness, slope = math.nan, (math.nan, math.nan), None
    if problem.described:
        rows = count_rows(final, problem, score.whitening)
    if mean := model.mean(outcome):
        slope = average_slope(final, score.whitening, score.coefficients, mean)
    elif problem.described and problem.has_r_squared and not has_extremes:
        goodness = r_squared(final, problem, score)
    elif problem.described and problem.has_r_squared:
        # Extreme rows may hold any part of either sum of squares.
        goodness = math.nan, 1.0

    line = in_table_units(found, problem, outcome, geometry, sandwich, shift, slope)
    on_fit = cautions.on_fit(course, sandwich, is_solved=is_solved, is_broken=is_broken)
    warnings = cautions.on_terms(line, found, problem) + on_fit
    data.budget.close()
    regression = regression_of(data, problem, line, warnings, remarks)
    return regression.described(rows, *goodness), on_fit


def steer(
    data: PrivateRows,
    problem: Problem,
    found: Columns,
    geometry: Geometry,
    outcome: Outcome,
    facts: Facts,
) -> tuple[Geometry, Course]:
    """The geometry in which the Gram matrix is white, and the course for Newton's steps."""
    sample, model = _sample(data, problem, found), problem.model
    white = _whitened(sample, data.units, problem, geometry, facts.whitened)
    if model.is_linear:
        in_full = partial(whiten, sample, white.geometry, problem, data.units, is_robust=False)
        white, start = warm_start(sample, white, model, outcome, in_full)
        plain = white.geometry
    else:
        plain = white.geometry
        white, start = fisher_scoring(sample, white, model, outcome)
    units = white.lengths.units * data.units / sample.units
    measured = sample if plain.is_costly(data.units) else data
    limits = choose_limits(data, measured, white, start, problem, outcome, units)
    scale = min(max(start.residuals.exceeded_by(1 / 3), outcome.jump / 2), model.reach)
    return plain, Course(white.geometry, limits, start, measured, scale)


def _whitened(
    sample: PrivateRows,
    units: float,
    problem: Problem,
    first: Geometry,
    earlier: list[LongerModel] | None,
) -> Whitened:
    """Whiten, unless one of the `earlier` models has all the terms. A new whitening is added to them."""
    is_robust = problem.model.contamination > 0
    if earlier is None or not problem.intercept:
        return whiten(sample, first, problem, units, is_robust=is_robust)
    names = standardised_terms(problem, first.whitening)
    for longer in earlier:
        if geometry := longer.geometry_for(first, names):
            return already_white(sample, geometry, is_robust=is_robust)
    white = whiten(sample, first, problem, units, is_robust=is_robust)
    if white.is_white:
        earlier.append(LongerModel(names, white.geometry))
    return white


def measure(data: PrivateRows, problem: Problem, course: Course, spare: float = 0.0) -> Sandwich:
    """Release the sums, the Jacobian and the covariance of the function that `course` has.

    The fraction `spare` of what is left of the budget is kept for the caller, besides what `report` needs.
    """
    budget, limits = data.budget, course.limits
    for_others = spare + (1 - spare) * _reserve(problem)
    fraction = (1 - spare) * covariance_share(data, problem, course) / budget.left
    root, jacobian = newton.solve(data, course, fraction + for_others)

    score, share = (
        limits.score.at(root.coefficients),
        fraction / (fraction + for_others) * budget.left,
    )
    covariance = release_covariance(data, course.sample, problem, score, limits.variance, share)
    return Sandwich(score, root, jacobian, covariance)


def covariance_share(data: PrivateRows, problem: Problem, course: Course) -> float:
    """The share of the budget that the covariance of the score needs."""
    budget, limits, score = data.budget, course.limits, course.limits.score
    if problem.clusters:
        noise = score.sensitivity * math.sqrt(problem.clusters.groups)
        return budget.share(noise, math.sqrt(limits.variance) / 4, *_CLUSTER_SHARES)
    noise = ScoreCovariance(score).sensitivity * data.units / course.sample.units
    # A rare term's variance may be well under the mean.
    variance = limits.variance / 2 + (score.sensitivity * budget.multiplier(budget.left)) ** 2
    least, most = _COVARIANCE_SHARES
    # A sample needs more of the budget, and a table that is large enough for one can spare it.
    most *= min(data.units / course.sample.units, _MORE_FOR_SAMPLE)
    return budget.share(noise, _COVARIANCE_NOISE * variance, least, most)


def release_covariance(
    data: PrivateRows,
    sample: PrivateRows,
    problem: Problem,
    score: ClippedScore,
    variance: float,
    share: float,
) -> Covariance:
    """`variance` is a guess for one coordinate of the summed score. Clusters use no `sample`."""
    if not problem.clusters:
        return OfUnits.release(sample, data.units, score, share)
    affordable = (
        _DESIGN_EFFECT * variance / (score.sensitivity * data.budget.multiplier(share)) ** 2
    )
    groups = int(max(min(affordable, _MOST_ENTRIES / score.whitening.size), _FEWEST_GROUPS))
    return OfClusters.release(data, score, problem.clusters, groups, share)


def _measure_exactly(data: PrivateRows, problem: Problem, score: ClippedScore) -> Sandwich:
    root, jacobian = rehearsal.solve_exactly(data, score, problem.model.reach)
    score, share = score.at(root.coefficients), rehearsal.SHARE * data.budget.left
    covariance: Covariance
    if clusters := problem.clusters:
        covariance = OfClusters.release(data, score, clusters, clusters.groups, share)
    else:
        covariance = OfUnits.release(data, data.units, score, share)
    return Sandwich(score, root, jacobian, covariance)


def _reserve(problem: Problem) -> float:
    """The fraction of the budget for all that follows the covariance."""
    is_described = problem.described or not problem.model.is_linear
    return 2 * _FOR_CHECK + (_FOR_DESCRIPTION if is_described else 0.0)


def _last_share(data: PrivateRows, problem: Problem) -> float:
    return _FOR_CHECK / _reserve(problem) * data.budget.left


def _refuse_too_few(data: PrivateRows, problem: Problem, found: Columns) -> None:
    size, budget = len(problem.names) + problem.intercept, data.budget
    needed = max(_LEAST_UNITS * (size + 1) / (budget.mu * math.sqrt(budget.left)), size + 2)
    if data.usable_units < needed and not budget.curator.is_rehearsal:
        cause = f"noise would swamp {size} coefficients"
        raise NoEstimateError.too_few_rows(cause, int(data.units))
    has_terms = found.columns or problem.widths or constant_column(found, problem) is not None
    if not has_terms and not problem.intercept:
        raise NoEstimateError("every column is zero, or not zero in too few rows to be found")


def _sample(data: PrivateRows, problem: Problem, found: Columns) -> PrivateRows:
    for_matrix = _SAMPLE_FOR_MATRIX * (len(problem.names) + 1) ** 1.5
    for_rarest = _SAMPLE_OF_RAREST / max(found.rarest, 1e-12)
    wanted = max(for_matrix, for_rarest) / min(data.budget.mu, 1)
    sample = sample_of(data, max(_SAMPLE_UNITS, wanted))
    sample.subsample = data.subsample
    return sample


def _constant(data: PrivateRows, problem: Problem, found: Columns) -> Regression:
    if found.of_outcome.centre != 0 and not problem.intercept:
        raise NoEstimateError("the outcome is the same in nearly all rows; fit an intercept")
    note = "The outcome is the same in nearly all rows, so the model is a constant."
    line = Coefficients.constant(problem, found.of_outcome.centre)
    data.budget.close()
    return regression_of(data, problem, line, [Caution("constant outcome", note)], [])


def regression_of(
    data: PrivateRows,
    problem: Problem,
    line: Coefficients,
    warnings: list[Caution],
    remarks: list[str],
) -> Regression:
    size = len(problem.names) + problem.intercept
    # Only a rehearsal gets this far with so few rows.
    if round(data.usable_units) <= size:
        note = "There are no more rows or persons than coefficients, so the numbers mean nothing."
        warnings = [Caution("too few rows", note), *warnings]
    estimate = Estimate(
        names=problem.names,
        slopes=line.values[:-1].copy(),
        intercept=float(line.values[-1]),
        errors=line.errors[:size].copy(),
        rows=int(data.units),
        dropped=line.dropped,
        notes=[warning.note for warning in warnings] + remarks,
        cautions=cautions.by_term(warnings, [*problem.names, "(intercept)"][:size]),
        privacy=data.budget.curator.report(),
        contamination=problem.model.contamination,
        unit="persons" if problem.by_person else "rows",
        correlations=line.correlations[:size, :size].copy(),
        noise_shares=line.noise_shares[:size].copy(),
        mean_slope=line.mean_slope
        and replace(line.mean_slope, covariances=line.mean_slope.covariances[:size]),
    )
    return Regression(estimate, line.measured)
