"""Reasons to doubt a term's interval. They rest on released values alone, and are published with it."""

import math

from dprobgd.errors import Caution
from dprobgd.solver.measuring.sandwich import Sandwich
from dprobgd.solver.problem import Problem
from dprobgd.solver.reporting.coefficients import Coefficients
from dprobgd.solver.scales.columns import Columns
from dprobgd.solver.steering.newton import Course

# Newton's steps that move the fitted values by this many spreads of the outcome have gone astray.
_MOST_MOVE = 3.0
# Shrinkage gets a note once it takes this fraction off the predictions.
_MUCH_SHRINKAGE = 0.3
_NOT_CONVERGED = Caution(
    "not converged",
    "The fit used up its privacy budget before it converged, so the true coefficients may lie far "
    "outside the intervals. Give the fit more budget, or fewer terms.",
)
_IMPLAUSIBLE = Caution(
    "implausible",
    "The fitted values vary far more than the outcome does, so the estimates are mostly privacy "
    "noise. Give the fit more budget, or fewer terms.",
)
_BROKEN = Caution(
    "broken collinearity",
    "A few rows break a near collinearity of the columns, so large coefficients of opposite sign were "
    "shrunk towards 0. Those rows may be errors in the data. Leave one of the collinear columns out.",
)
_EXTREME = Caution(
    "extreme rows",
    "A few rows with an extreme outcome or extreme terms may decide the slopes, but a private fit "
    "caps the influence of each row. The intervals are for a fit in which those rows count less. To "
    "estimate what all rows share, "
    "write clip(y, a, b), or in a linear model log(y), in place of such a column y.",
)


def by_term(cautions: list[Caution], names: list[str]) -> list[str]:
    """The first reason that marks each, or ""."""
    return [
        next((c.reason for c in cautions if c.terms is None or n in c.terms), "") for n in names
    ]


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names))


def on_collinear(names: list[str], *, has_effects: bool) -> Caution:
    on_effects = " or the fixed effects" if has_effects else ""
    note = (
        f"No interval for {_listed(names)}: collinear with other terms{on_effects}, as far as the privacy "
        "noise lets one tell, so the separate effects are not identified. Leave one of them out."
    )
    return Caution("collinear", note, names)


def on_terms(line: Coefficients, found: Columns, problem: Problem) -> list[Caution]:
    long_tails = [problem.names[j] for j, place in found.columns.items() if place.has_long_tail]
    hidden = set(problem.names[len(problem.names) - problem.hidden :])
    if problem.has_effects:
        hidden.add("(intercept)")
    dropped, separated, unseen, collinear, widened, long_tails = (
        [name for name in names if name not in hidden]
        for names in (
            line.dropped,
            line.separated,
            line.unseen,
            line.collinear,
            line.widened,
            long_tails,
        )
    )
    cautions = [
        Caution(
            "dropped",
            f"Dropped {_listed(dropped)}: constant, or varying in too few rows to show through the "
            "privacy noise. The coefficient is given as 0, with no interval. If the column has one "
            "usual value, such as 0, give it public bounds with that value as one end. Otherwise "
            "leave it out, or give the fit more of the privacy budget.",
            dropped,
        ),
        Caution(
            "separation",
            f"No interval for {_listed(separated)}: as far as the privacy noise lets one tell, the "
            "term predicts the outcome perfectly in some rows (separation), and then its coefficient is "
            "infinite. If it does, leave the term out, or merge it with another level. If not, more of "
            "the privacy budget will show that.",
            separated,
        ),
        Caution(
            "not identified",
            f"No interval for {_listed(unseen)}: too few rows both vary in the term and lie near the "
            "fitted line, or are at its reference level, so its effect is lost in the privacy "
            "noise. Check its spelling, leave it out, merge it with another level, or give the fit more "
            "of the privacy budget.",
            unseen,
        ),
        on_collinear(collinear, has_effects=problem.has_effects),
        Caution(
            "reference",
            f"{_listed(line.references)}: held at 0, because the fixed effects absorb what the slopes at "
            "all levels have in common. The slopes at the other levels are differences from it. For an "
            "event study, i(year, treated, ref=3) says so from the start, and gives narrower intervals.",
            line.references,
        ),
        Caution(
            "high leverage",
            f"{_listed(long_tails)}: a few rows have extreme values and may decide the slope, but "
            "a private fit caps the influence of each row. The interval is for the slope among the "
            "other rows. To estimate "
            "a slope that all rows share, write log(x) or clip(x, a, b) in place of such a column x.",
            long_tails,
        ),
        Caution(
            "too wide",
            f"{_listed(widened)}: the privacy noise hides how strongly rows are correlated within "
            "clusters, so the standard error is an upper limit, and the interval is wider than it need "
            "be. More of the privacy budget may narrow it.",
            widened,
        ),
    ]
    return [caution for caution in cautions if caution.terms]


def on_fit(
    course: Course | None, sandwich: Sandwich, *, is_solved: bool, is_broken: bool
) -> list[Caution]:
    """The cautions that mark every term. `course` is None if no steering was needed."""
    cautions = [] if is_solved else [_NOT_CONVERGED]
    if course is None:
        return cautions
    start, limits = course.start, course.limits
    moved = sandwich.jacobian.matrix.norm(sandwich.root.coefficients - start.coefficients)
    widest = max(start.spread, math.sqrt(limits.variance / limits.units))
    if bends := sandwich.score.equation.bends:
        # Past its rejection point, an equation is solved by rejecting all rows.
        widest = min(widest, bends[-1])
    if not moved / math.sqrt(limits.units) < _MOST_MOVE * widest:
        cautions.append(_IMPLAUSIBLE)
    if is_broken:
        cautions.append(_BROKEN)
    if limits.has_extreme_units:
        cautions.append(_EXTREME)
    if start.model.caution:
        cautions.append(Caution(*start.model.caution))
    return cautions


def on_shrinkage(part: float) -> list[str]:
    """No caution, since the intervals allow for it."""
    note = (
        f"The coefficients were shrunk {part:.0%} of the way to a model with only a constant, because "
        "the privacy noise is large beside the effects. The intervals allow for that. For less "
        "shrinkage, give the fit more budget, or fewer terms."
    )
    return [note] if part > _MUCH_SHRINKAGE else []


def on_codes(found: Columns, problem: Problem) -> list[str]:
    return [
        f"About {place.coded:.1%} of the rows have a value of {problem.names[column]!r} far from all "
        "others, such as a code for missing. They were given no weight. If the value is real, "
        "fit by least squares (contamination=0), which keeps such rows."
        for column, place in found.columns.items()
        if place.coded
    ]
