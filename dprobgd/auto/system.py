"""Step 4: the estimating equations and their Hessian."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dprobgd.arrays import Floats, Ints
from dprobgd.auto.approach import Start
from dprobgd.auto.curvature import FAINT, Curvature, release_curvature
from dprobgd.auto.design import Design
from dprobgd.auto.equations import Equations, choose_equations, clips_the_tail, provisional_score
from dprobgd.auto.location import Location
from dprobgd.auto.problem import Problem
from dprobgd.auto.radius import curvature_share, least_noise
from dprobgd.auto.residuals import mean_slope
from dprobgd.auto.spread import Spread
from dprobgd.auto.whiten import Whitened
from dprobgd.queries.moments import RareCounts
from dprobgd.queries.private_data import PrivateData
from dprobgd.queries.scores import ClippedScore

# The Hessian aims at this noise along an axis, beside its mean eigenvalue, and at a spectral norm
# of the second. If its largest share would leave a norm of _USELESS, it gets the least.
_AXIS_NOISE, _SPECTRAL_NOISE, _USELESS = 0.08, 0.45, 1.5
_SHARES = (0.02, 0.16)
# From this many coefficients on, a p × p matrix takes longer than all the steps together.
_WIDE = 40
# On a table too large for many steps, the Hessian must have no more noise than this.
_SPECTRAL_NOISE_IF_COSTLY = 0.1
# The frame is whitened again if the least eigenvalue is under this part of the mean.
_FAR_FROM_WHITE = 0.6
# The counts of rare terms aim at this relative noise in the rarest.
_RARE_NOISE, _RARE_SHARES = 0.1, (0.002, 0.03)
# A rare term moves a row if it is off its usual value by this part of its typical jump.
_MOVED = 1 / 16


@dataclass(frozen=True)
class System:
    """The equations to solve, and their Hessian up to `slope_factor`, in the frame of `white`.

    Attributes:
        faint_terms: Rare terms with too few rows near the fit to be seen.
        units: The number of usable ones in the whole table.
        is_measured: Whether `hessian` is one. Else it is the Gram matrix.
    """

    white: Whitened
    equations: Equations
    hessian: Curvature
    faint_terms: Ints
    units: float
    is_measured: bool


def set_up(
    data: PrivateData,
    pilot: PrivateData,
    white: Whitened,
    start: Start,
    problem: Problem,
    label: Location,
) -> System:
    """Where the clip hardly bears on the Hessian, that comes first, and whitens once more for free."""
    units = white.lengths.units * data.units / pilot.units

    is_costly = white.design.is_costly(data.units)

    def choose(white: Whitened) -> Equations:
        return choose_equations(
            data, white, start.coefficients, start.residuals, problem, label, units
        )

    if white.gram and _gram_will_do(white):
        return System(white, choose(white), white.gram, np.empty(0, np.intp), units, False)
    if not (start.is_near and clips_the_tail(problem, label)):
        equations = choose(white)
        hessian, faint = _release_hessian(
            pilot, white, equations.score, equations.slope, start, is_costly
        )
        return System(white, equations, hessian, faint, units, start.is_near)
    score = provisional_score(white, start, problem, label, 1 / (pilot.budget.mu * units))
    hessian, faint = _release_hessian(pilot, white, score, 1.0, start, is_costly)
    if len(hessian.values) and hessian.values.min() < _FAR_FROM_WHITE * hessian.values.mean():
        hessian = hessian.rewhitened()
        white = replace(white, design=replace(white.design, frame=hessian.frame))
    return System(white, choose(white), hessian, faint, units, True)


def _gram_will_do(white: Whitened) -> bool:
    """Whether the Gram matrix may stand in for the Hessian, which on a wide table is costly.

    The columns are then nearly uncorrelated, so the intervals need only two diagonals more.
    """
    frame = white.design.frame
    return frame.size >= _WIDE and frame.level_count <= 1 and not len(white.design.rare_terms)


def _release_hessian(
    pilot: PrivateData,
    white: Whitened,
    score: ClippedScore,
    slope: float,
    start: Start,
    is_costly: bool,
) -> tuple[Curvature, Ints]:
    """From afar the Hessian would not last, so the Gram matrix stands in for it."""
    design, lengths = white.design, white.lengths
    frame = design.frame
    faint: Ints = np.empty(0, np.intp)
    wanted = min(_SPECTRAL_NOISE, _AXIS_NOISE * math.sqrt(2 * frame.size))
    if is_costly:
        wanted = _SPECTRAL_NOISE_IF_COSTLY
    wanted *= slope if start.is_near else 1
    most = _SHARES[0] if least_noise(pilot, design, lengths, _SHARES[1]) > _USELESS else _SHARES[1]
    share = curvature_share(pilot, design, lengths, wanted, _SHARES[0], most)
    if not start.is_near:
        return release_curvature(pilot, "Hessian", design, lengths, share), faint
    if len(design.rare_terms):
        design, faint = _with_rare_counts(pilot, design, score, start.residuals, lengths.units)
    followed = _followed(score, start.residuals, frame.level_lengths)
    design = replace(design, levels=replace(design.levels, means=design.levels.means * followed))
    return release_curvature(pilot, "Hessian", design, lengths, share, score), faint


def slope_factor(equations: Equations, residuals: Spread, *, is_measured: bool) -> float:
    """What the released matrix must be multiplied by. It leaves out the rows where ψ falls."""
    psi, falling = equations.score.influence, 1.0
    if psi.rejection < math.inf:
        falling = mean_slope(residuals, psi) / float(residuals.below(psi.threshold))
    return min(max(falling, 1 / 2), 1.0) * (1.0 if is_measured else equations.slope)


def _followed(score: ClippedScore, residuals: Spread, extra_lengths: Floats) -> Floats:
    """The mean slope of rows that a term makes longer. The longer, the fewer escape the clip."""
    lengths = np.hypot(extra_lengths, math.sqrt(score.frame.size - score.frame.level_count))
    weights = np.minimum(score.radius / lengths, 1)
    limits = np.minimum(score.clip / (weights * lengths), score.influence.threshold)
    return np.asarray(weights * residuals.below(limits))


def _with_rare_counts(
    pilot: PrivateData, design: Design, score: ClippedScore, residuals: Spread, units: float
) -> tuple[Design, Ints]:
    """Count the rows of each rare term that lie near the fit, and find the terms that have none."""
    terms = design.rare_terms
    part: Floats | float = 1.0
    densities = design.densities.copy()
    if (threshold := score.influence.threshold) < math.inf:
        # A low clip leaves too few rows to count. All within θ are counted, and scaled down.
        lengths = np.maximum(densities[terms], 1 / units) ** -0.5
        part = _followed(score, residuals, lengths) / residuals.below(threshold)
        score = replace(score, clip=math.inf, radius=math.inf)
    query = RareCounts(score, terms, design.usual[terms], np.abs(design.jumps[terms]) * _MOVED)
    wanted = _RARE_NOISE * float(densities[terms].min()) * units
    share = pilot.budget.share(query.sensitivity, wanted, *_RARE_SHARES)
    counts = pilot.release("rare terms", query, share)
    densities[terms] = part * np.clip(counts.value / units, 0, densities[terms])
    return replace(design, densities=densities), terms[counts.value < FAINT * counts.deviation]
