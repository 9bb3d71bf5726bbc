"""Newton's steps, which choose the points at which the score is summed, and the budget of each release."""

import math
from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.private_rows import PrivateRows, Released
from dprobgd.sizes import SEEN
from dprobgd.solver.measuring.jacobian import LOST, Jacobian, jacobian_query, release_jacobian
from dprobgd.solver.measuring.root import Root, find_root
from dprobgd.solver.measuring.sandwich import FALSE_ALARM, is_noise
from dprobgd.solver.steering.geometry import Geometry
from dprobgd.solver.steering.limits import Limits
from dprobgd.solver.steering.scoring import is_stale, within_reach
from dprobgd.solver.steering.warm_start import Start

# The number of steps that share the budget: from near the root, and with no warm start.
_STEPS = 10
_STEPS_FROM_AFAR = 30
# From this many units times terms on, a third as many steps save noticeable time.
_LARGE = 8e5
# A step that finds the fit still far off is not counted, up to this many steps in all.
_MOST_STEPS = 60
# Such a step needs little precision, and so does a Jacobian that only steers. They get this fraction of
# the usual share.
_ROUGH = 0.25
# The fit is far off if its score has this many times the variance that noise explains.
_FAR = 6.0
# After this many such steps the Jacobian is released again.
_FAR_STEPS = 4
# A damping of 0.8 is stable with a Jacobian that is up to 2.5 times too small.
_DAMPING = 0.8
# Steps are shortened until the noise of the points is this fraction of the residuals' size.
_JITTER = 0.3
# An error in the score of under this fraction of its sampling variance is not worth another step.
_GOOD_ENOUGH = 0.06
# The least and the most share of the Jacobian, of what is left of the budget.
_JACOBIAN_SHARES = (0.02, 0.3)
# Steering's guess of the Jacobian may be this many times too large, and a lost interval costs much.
_CAUTION = 1.5


@dataclass(frozen=True)
class Course:
    """All that steering has chosen before the first step.

    Attributes:
        sample: The rows from which the Jacobian and the covariance are released. In a huge table they are
            a random sample.
        scale: About the size of a residual, or the model's reach if that is less.
        least_for_jacobian: The Jacobian gets at least this fraction of the budget.
    """

    geometry: Geometry
    limits: Limits
    start: Start
    sample: PrivateRows
    scale: float
    least_for_jacobian: float = 0.0


def solve(data: PrivateRows, course: Course, reserve: float) -> tuple[Root, Jacobian]:
    """The root, and the Jacobian there. The fraction `reserve` of what is left of the budget is kept."""
    geometry, start, budget = course.geometry, course.start, data.budget
    score, whitening, reach = course.limits.score, geometry.whitening, start.model.reach
    tolerance = _GOOD_ENOUGH * course.limits.variance
    is_costly = geometry.is_costly(data.units)
    planned = _STEPS if start.is_near else _STEPS_FROM_AFAR
    for_jacobian = max(_jacobian_fraction(course, data.units), course.least_for_jacobian)
    if start.is_near and data.units * whitening.size > _LARGE and for_jacobian < 0.1:
        planned = _STEPS // 3
    if is_costly:
        planned = 2
    # The first steps lie too far out for the score to be linear, unless the model is.
    warm_up = (
        0 if is_costly or (start.is_near and start.model.is_linear) else math.ceil(planned / 5)
    )
    kept = reserve * budget.left

    for_jacobian *= budget.left - kept

    def measure(point: Floats, share: float) -> Jacobian:
        return release_jacobian(course.sample, data.units, score.at(point), share)

    # A linear model's Jacobian is the same near the start as at the root, so one release serves.
    point = anchor = start.coefficients
    for_last = 0.0 if start.model.is_linear else for_jacobian
    jacobian = measure(point, _ROUGH * for_jacobian if for_last else for_jacobian)
    inverse = jacobian.damped_inverse
    sums: list[tuple[Floats, Released]] = []
    steps, far_steps, since_jacobian, is_far, carried = 0, 0, 0, is_costly, 0.0
    for _ in range(_MOST_STEPS):
        share = (budget.left - kept - for_last) / (planned - steps)
        is_rough = is_far or steps < warm_up
        released = data.release("scores", score.at(point), share * _ROUGH if is_rough else share)
        # The point carries the noise of the last sum.
        expected = released.deviation**2 + carried + tolerance
        was_far, is_far = is_far, _is_far(jacobian, released.value, expected)
        if was_far or steps <= warm_up:
            sums.clear()
        sums.append((point, released))
        if not was_far:
            steps += 1
        if steps == planned or (is_costly and _is_precise(sums, jacobian, tolerance)):
            break

        far_steps, since_jacobian = far_steps + is_far, since_jacobian + 1
        has_moved = since_jacobian > planned / 3 and is_stale(geometry, point - anchor, reach)
        if far_steps == _FAR_STEPS or has_moved:
            for_last = for_last or min(for_jacobian, (budget.left - kept) / 3)
            share = _ROUGH * min(for_jacobian, budget.left - kept - for_last)
            jacobian, anchor = measure(point, share), point
            inverse, far_steps, since_jacobian = jacobian.damped_inverse, 0, 0
        damping = (
            1.0
            if is_costly
            else _damping(course, inverse, released, 0 if is_far else steps, planned)
        )
        change = whitening.matrix.T @ (damping * inverse @ released.value)
        point, carried = point + within_reach(geometry, change, reach), released.deviation**2
    if for_last:
        root = find_root(sums, jacobian)
        point = root.coefficients - root.last_step + within_reach(geometry, root.last_step, reach)
        jacobian = measure(point, for_last)
    return find_root(sums, jacobian), jacobian


def _jacobian_fraction(course: Course, units: float) -> float:
    """The fraction of the budget at which the Jacobian's noise costs as much width as its share does."""
    geometry, sample, budget = course.geometry, course.sample, course.sample.budget
    query = jacobian_query(course.limits.score)
    units = course.limits.units * sample.units / units
    noise = query.sensitivity * budget.multiplier(budget.left) / units
    shares = geometry.levels.positive
    if geometry.level_scale < 1:
        shares = np.median(shares, keepdims=True)
    of_axes = (noise / np.linalg.eigvalsh(geometry.rest).clip(min=noise)) ** 2
    squares = np.append(
        of_axes, (noise / query.level_length**2 / shares) ** 2 if len(shares) else []
    )
    # No share would save a direction whose noise is so large.
    hopeful = squares[squares * LOST**2 < _JACOBIAN_SHARES[1]]
    if len(hopeful) < len(squares) / 2:
        return _JACOBIAN_SHARES[1]
    # Fieller's interval adds about 4 times a direction's squared relative noise to a variance, and
    # every other axis adds about half of its own.
    cost = 4 * hopeful.max() + np.minimum(of_axes, hopeful.max()).sum() / 2
    return float(np.clip(_CAUTION * math.sqrt(cost), *_JACOBIAN_SHARES))


def _damping(
    course: Course, inverse: Floats, released: Released, steps: int, planned: int
) -> float:
    """Steps shorten so that the point is about the mean of what all sums so far say."""
    # In mean square, this is how far the noise of an undamped step moves the fitted values.
    jitter = released.deviation**2 * np.trace(inverse) / course.limits.units
    calm = 2 * (_JITTER * course.scale) ** 2 / jitter
    averaging = 2 / (steps + 1) if course.start.is_near else _DAMPING
    return float(min(_DAMPING, max(min(averaging, calm), SEEN * _DAMPING / planned)))


def _is_far(jacobian: Jacobian, score: Floats, variance: float) -> bool:
    """Whether the score is far from 0 in the directions in which steps can bring it there."""
    directions = jacobian.directions(np.ones(len(score)))[~jacobian.is_lost]
    variances = _FAR * variance * np.sum(directions**2, axis=1)
    return not is_noise(directions @ score, variances, FALSE_ALARM)


def _is_precise(sums: list[tuple[Floats, Released]], jacobian: Jacobian, tolerance: float) -> bool:
    """Whether further sums would gain next to nothing. The Jacobian of a sample may be off by a tenth."""
    left = np.mean(sums[-1][1].value ** 2) / 100
    return bool(find_root(sums, jacobian).variances.mean() + left < tolerance)
