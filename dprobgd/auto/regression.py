"""The steps of the method in order. The estimator and the command both call `regress`.

It does not import scikit-learn, which would double the command's start-up time.
"""

import math
from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats, Mask
from dprobgd.auto.bounds import Bounds
from dprobgd.auto.budget import Budget
from dprobgd.auto.coefficients import coefficients
from dprobgd.auto.descent import Descent
from dprobgd.auto.design import Covariates, Design, Frame
from dprobgd.auto.locate import Location, Locator
from dprobgd.auto.polish import Solution, polish
from dprobgd.auto.result import Result
from dprobgd.auto.whiten import whiten
from dprobgd.errors import NoEstimateError
from dprobgd.privacy.curator import Curator

# Under this many rows per coefficient, in units of 1/μ, the noise exceeds any signal.
_LEAST_ROWS = 5
_LEAST_PILOT_ROWS = 3e5


@dataclass(frozen=True)
class Problem:
    """Rows that are not `complete` count for nothing, and all others must be finite.

    `bounds` goes by the position of a column, with y after the last.
    """

    X: Covariates
    y: Floats
    complete: Mask
    names: list[str]
    bounds: dict[int, Bounds]
    contamination: float
    intercept: bool


@dataclass(frozen=True)
class _Line:
    """`values` and `errors` have an entry for each column, and a last one for the intercept."""

    values: Floats
    errors: Floats
    dropped: list[str]
    notes: list[str]


def regress(problem: Problem, curator: Curator) -> Result:
    """Spend what is left of the budget. Call it inside `threads.private_arithmetic`."""
    rows, columns = len(problem.y), len(problem.names)
    budget = Budget(curator)
    covariates = problem.X if isinstance(problem.X, list) else problem.X.T
    locator = Locator([*covariates, problem.y], problem.complete, problem.intercept, budget)
    found = locator.place(problem.bounds)
    unknown = [column for column in range(columns + 1) if column not in found]
    found |= locator.locate(unknown, problem.contamination)
    size = columns + problem.intercept
    needed = max(_LEAST_ROWS * (size + 1) / (budget.mu * math.sqrt(budget.left)), columns + 2)
    if rows < needed:
        cause = f"noise would swamp {size} coefficients"
        raise NoEstimateError.too_few_rows(cause, rows, 3 * needed)
    *locations, label = (found[column] for column in range(columns + 1))
    if label.scale == 0:
        line = _constant(problem, locator)
    else:
        line = _line(problem, _pilot(problem, locations, label, budget), budget)
    budget.close()
    return Result(
        names=problem.names,
        slopes=line.values[:-1].copy(),
        intercept=float(line.values[-1]),
        errors=line.errors[:size].copy(),
        rows=rows,
        dropped=line.dropped,
        notes=line.notes,
        privacy=curator.report(),
    )


def _constant(problem: Problem, locator: Locator) -> _Line:
    rows, columns = len(problem.y), len(problem.names)
    value, share = locator.commonest_label()
    if share < 0.75 or (value != 0 and not problem.intercept):
        raise NoEstimateError.too_few_rows("the scale of the target was not found", rows, 3 * rows)
    note = "The target is the same in nearly all rows, so the model is a constant."
    return _Line(np.append(np.zeros(columns), value), np.full(columns + 1, np.inf), [], [note])


def _pilot(problem: Problem, locations: list[Location], label: Location, budget: Budget) -> Design:
    """The columns whose scale was found, in all rows or in a sample of a large table."""
    kept = {column: place for column, place in enumerate(locations) if place.scale > 0}
    if not kept and not problem.intercept:
        raise NoEstimateError("every column is zero, or not zero in too few rows to be found")
    frame = Frame(
        columns=np.array(list(kept), dtype=np.intp),
        centres=np.array([place.centre for place in kept.values()]),
        scales=np.array([place.scale for place in kept.values()]),
        jumps=np.array([place.jump / place.scale for place in kept.values()]),
        intercept=problem.intercept,
        matrix=np.eye(len(kept) + problem.intercept),
        label_centre=label.centre,
        label_scale=label.scale,
    )
    rarest = min(place.density for place in [*locations, label])
    # However small the noise is, the pilot must hold enough rows of the rarest column.
    wanted = max(4000 * frame.size / budget.mu, 2000 / rarest / min(budget.mu, 1))
    rows, wanted = len(problem.y), int(max(_LEAST_PILOT_ROWS, wanted))
    subset = None
    if wanted < rows / 2:
        subset = np.sort(budget.curator.rng.choice(rows, wanted, replace=False, shuffle=False))
    return Design(problem.X, problem.y, problem.complete, frame, subset)


def _line(problem: Problem, pilot: Design, budget: Budget) -> _Line:
    whitened = whiten(pilot, budget)
    pilot = whitened or pilot
    descent = Descent(pilot, len(problem.y), problem.contamination, budget)
    if whitened:
        descent.approach()
    solution, frame, names = polish(descent), pilot.frame, problem.names
    fitted = coefficients(solution, frame, descent.is_worse)
    if not np.isfinite(fitted.values).all():
        raise NoEstimateError("the coefficients overflow; express y or X in other units")
    values, errors = np.zeros(len(names) + 1), np.full(len(names) + 1, np.inf)
    places = np.append(frame.columns, len(names))[: frame.size]
    values[places], errors[places] = fitted.values, fitted.errors
    faint = frame.columns[solution.faint]
    errors[faint] = np.inf

    dropped = [name for column, name in enumerate(names) if column not in frame.columns]
    notes = []
    if dropped:
        notes.append(
            f"Dropped {', '.join(map(repr, dropped))}: constant, or varying in too few rows for "
            "this budget. Public bounds keep a column whose usual value is one of their ends."
        )
    if len(faint):
        notes.append(
            f"No interval for {', '.join(repr(names[column]) for column in faint)}: too few of the "
            "rows in which it varies lie near the fit to be seen at this budget."
        )
    if caveat := _caveat(solution, fitted.shrinkage, problem.contamination):
        notes.append(caveat)
    return _Line(values, errors, dropped, notes)


def _caveat(solution: Solution, shrinkage: float, contamination: float) -> str | None:
    if solution.rejected > 1.1 * contamination:
        return (
            f"At least {solution.rejected:.0%} of the labels were rejected as gross errors, more "
            "than contamination allows for. If they are real, set contamination to 0."
        )
    if shrinkage > 0.2:
        return (
            f"The coefficients were shrunk {shrinkage:.0%} of the way to a constant predictor, "
            "because the noise at this budget is large beside the signal."
        )
    if not solution.settled:
        return "The budget ran out before the fit settled, so the intervals may be too narrow."
    return None
