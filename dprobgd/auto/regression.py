"""The method, step by step. The estimator, the command and `Analysis` all call `regress`.

It does not import scikit-learn, which would double the command's start-up time.
"""

import math
from dataclasses import replace

from dprobgd.auto import notes
from dprobgd.auto.approach import approach
from dprobgd.auto.coefficients import Coefficients, constant_column, in_table_units
from dprobgd.auto.design import first_design
from dprobgd.auto.goodness import Goodness, describe
from dprobgd.auto.intervals import estimate_errors
from dprobgd.auto.newton import solve
from dprobgd.auto.problem import Problem
from dprobgd.auto.result import Result
from dprobgd.auto.shrinkage import shrink
from dprobgd.auto.survey import Facts, Survey, sample_of, survey
from dprobgd.auto.system import set_up
from dprobgd.auto.whiten import whiten
from dprobgd.errors import NoEstimateError
from dprobgd.queries.private_data import PrivateData

# Under this many units per coefficient, in units of 1/μ, the noise exceeds any signal.
_LEAST_UNITS = 5
# The cheap steps read a sample of at least this many units. In units of 1/μ it must also hold this
# many times p^1.5, which keeps the noise of a Gram matrix low, and this many of the rarest term's.
_PILOT_UNITS, _PILOT_FOR_GRAM, _PILOT_OF_RAREST = 2.5e5, 95, 500


def regress(data: PrivateData, problem: Problem, facts: Facts | None = None) -> Result:
    """Spend what is left of the budget. Call it inside `threads.private_arithmetic`.

    `facts` may hold what earlier fits released of the same columns, and receives what this one does.
    """
    found = survey(data, problem, Facts() if facts is None else facts)
    _refuse_too_few(data, problem, found)
    if found.label.scale == 0:
        return _constant(data, problem, found)
    has_constant = problem.intercept or constant_column(found, problem) is not None
    pilot = _pilot(data, problem, found)
    white = whiten(pilot, first_design(found, problem, intercept=has_constant), problem, data.units)
    start = approach(pilot, white, problem, found.label)
    system = set_up(data, pilot, white, start, problem, found.label)
    solution = solve(data, pilot, system, start, problem, found.label)
    errors = estimate_errors(data, pilot, system, solution, problem)
    remarks = notes.on_labels(pilot, found, solution, problem)
    shift, shrunk = shrink(pilot, solution, system.white, start.label_spread, problem)
    errors = replace(errors, shift=shift)
    line = in_table_units(found, problem, white.design, solution, errors)
    remarks += notes.on_precision(solution, errors, shrunk, len(white.design.rare_terms))
    goodness = Goodness()
    if problem.described:
        goodness = describe(data, problem, white.design.frame, solution.coefficients - shift)
    remarks = notes.on_columns(found, problem, line.dropped, line.faint) + remarks
    return _result(data, problem, line, remarks, goodness)


def _refuse_too_few(data: PrivateData, problem: Problem, found: Survey) -> None:
    size, budget = len(problem.names) + problem.intercept, data.budget
    needed = max(_LEAST_UNITS * (size + 1) / (budget.mu * math.sqrt(budget.left)), size + 2)
    if data.usable_units < needed:
        cause = f"noise would swamp {size} coefficients"
        raise NoEstimateError.too_few_rows(cause, int(data.units), 3 * needed)
    has_terms = found.columns or problem.widths or constant_column(found, problem) is not None
    if not has_terms and not problem.intercept:
        raise NoEstimateError("every column is zero, or not zero in too few rows to be found")


def _pilot(data: PrivateData, problem: Problem, found: Survey) -> PrivateData:
    noise = 1 / min(data.budget.mu, 1)
    for_rarest = _PILOT_OF_RAREST / max(found.rarest, 1e-12)
    wanted = noise * max(_PILOT_FOR_GRAM * (len(problem.names) + 1) ** 1.5, for_rarest)
    pilot = sample_of(data, max(_PILOT_UNITS, wanted))
    pilot.scout = data.scout
    return pilot


def _constant(data: PrivateData, problem: Problem, found: Survey) -> Result:
    if found.label.centre != 0 and not problem.intercept:
        raise NoEstimateError("the target is the same in nearly all rows; fit an intercept")
    note = "The target is the same in nearly all rows, so the model is a constant."
    line = Coefficients.constant(problem, found.label.centre, [])
    return _result(data, problem, line, [note], Goodness())


def _result(
    data: PrivateData, problem: Problem, line: Coefficients, remarks: list[str], goodness: Goodness
) -> Result:
    data.budget.close()
    size = len(problem.names) + problem.intercept
    return Result(
        names=problem.names,
        slopes=line.values[:-1].copy(),
        intercept=float(line.values[-1]),
        errors=line.errors[:size].copy(),
        rows=int(data.units),
        dropped=line.dropped,
        notes=remarks,
        privacy=data.budget.curator.report(),
        contamination=problem.contamination,
        unit="persons" if problem.by_person else "rows",
        correlations=line.correlations[:size, :size].copy(),
        noise_shares=line.noise_shares[:size].copy(),
        rows_used=goodness.rows,
        r_squared=goodness.r_squared,
    )
