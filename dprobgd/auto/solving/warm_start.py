"""Step 3: cheap gradient steps until the fit is near."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.auto.histograms import release_residuals
from dprobgd.auto.solving.equations import bound_of, is_noise, mean_slope
from dprobgd.auto.solving.large_effects import large_effects
from dprobgd.auto.whitening.design import Design
from dprobgd.auto.whitening.radius import row_lengths
from dprobgd.auto.whitening.rounds import Whitened
from dprobgd.models.model import Model, Outcome, Shift
from dprobgd.queries.influence import Equation
from dprobgd.queries.private_data import PrivateData
from dprobgd.queries.scores import ClippedScore
from dprobgd.sizes import SEEN, SMALLEST, Sizes

# A descent stops short at this many steps, or this part of the budget.
_MOST_STEPS, _MOST_OF_BUDGET = 80, 0.3
# A step's noise should move the residuals by the first of these parts of ρ's bound if that is cheap,
# and else by the second. If even the largest share leaves the third, there is no warm start.
_FINE, _COARSE, _USELESS = 0.03, 0.15, 0.35
_SHARES = (0.001, 0.005, 0.02)
# The share of rows that are longer than the score's clip allows for.
_LONG_ROWS = 0.3
# The residuals are released again once the fit has moved by this part of ρ's bound.
_STALE = 0.3
# Large effects are looked for after this many steps that do not end.
_LOOK_EVERY = 4
# A gradient that is all noise is taken for news with about this chance.
_FALSE_ALARM = 0.05
# Steps whose residuals grow to this many times their least size are diverging. Noise alone seldom
# more than doubles them.
_DIVERGING = 3.0
# A step goes on by this part of the last one, if both point the same way.
_MOMENTUM = 0.9


@dataclass(frozen=True)
class Start:
    """Where Newton's steps start, and the model that they solve.

    Attributes:
        spread: The size of the residuals before any step.
    """

    model: Model
    coefficients: Floats
    residuals: Sizes
    spread: float
    is_near: bool = False


def warm_start(pilot: PrivateData, white: Whitened, model: Model, outcome: Outcome) -> Start:
    """Solve the model's start, and then its own equation if that is bounded and the steps are fine.

    That waits until the fit is near, because from afar good rows look like outliers too.
    """
    design = white.design
    # The first residuals are the outcomes, which are in units of their scale.
    residuals = release_residuals(pilot, design.frame, design.start, 0.6)
    spread = max(residuals.exceeded_by(0.2 + model.contamination / 2), min(outcome.jump, 1))
    start, descent = Start(model, design.start, residuals, spread), _Descent(pilot, white, outcome)
    if not white.is_white or descent.jitter > _USELESS:
        return start
    start = descent.run(start, model.start, looks=True)
    is_bounded = bound_of(model.equation(start.residuals, outcome)) < math.inf
    if not is_bounded or descent.jitter > 2 * _FINE:
        return start
    near = descent.run(start, model.equation, looks=False)
    reviewed = model.reviewed(descent.shift(start, near))
    if reviewed == model:
        return near
    return descent.run(replace(start, model=reviewed), reviewed.equation, looks=False)


class _Descent:
    """Steps that take the Gram matrix for the Hessian.

    Attributes:
        jitter: How far the noise of a step moves the residuals, as a part of ρ's bound.
    """

    def __init__(self, pilot: PrivateData, white: Whitened, outcome: Outcome) -> None:
        self._pilot, self._design, self._outcome = pilot, white.design, outcome
        budget, size, self._units = pilot.budget, white.design.frame.size, white.lengths.units
        self._radius = row_lengths(white.design, white.lengths).exceeded_by(_LONG_ROWS)
        sensitivity, (least, cheap, most) = 2 * self._radius * size**0.5 / self._units, _SHARES
        self._share = max(
            # Where it costs next to nothing, the steps go down to the sampling error.
            budget.share(sensitivity, math.sqrt(size / self._units) / 2, 0, cheap / 2),
            budget.share(sensitivity, _FINE, least, cheap),
            budget.share(sensitivity, _COARSE, 0, most),
        )
        self.jitter = sensitivity * budget.multiplier(self._share)
        self._curvatures = gram_diagonal(white.design, self.jitter)
        self._floor = (1 - _MOST_OF_BUDGET) * budget.left

    def run(
        self, start: Start, equation_for: Callable[[Sizes, Outcome], Equation], *, looks: bool
    ) -> Start:
        """Step until the gradient is lost in its noise, with a bound that follows the residuals."""
        pilot, frame, units = self._pilot, self._design.frame, self._units
        coefficients, residuals = start.coefficients, start.residuals
        best, least, pace, moved, next_look = start, math.inf, 1.0, 0.0, _LOOK_EVERY
        previous: Floats = np.zeros(frame.size)
        for count in range(1, _MOST_STEPS):
            equation = equation_for(residuals, self._outcome)
            bound = bound_of(equation)
            if bound < least:
                best, least = replace(start, coefficients=coefficients, residuals=residuals), bound
            elif bound > _DIVERGING * max(least, SMALLEST) / pace:
                # The bound follows the residuals up too, so steps that overshoot would grow without
                # end. The limit eases as they shorten, in case the least bound was one of noise.
                coefficients, residuals, pace = best.coefficients, best.residuals, pace / 2
                previous = np.zeros(frame.size)
                continue
            score = ClippedScore(frame, coefficients, equation, self._radius * bound)
            gradient = pilot.release("warm start", score, self._share)
            slope = max(mean_slope(equation, residuals), 1 / 2)
            step = pace * gradient.value / (units * slope * self._curvatures)
            # Below the sampling error, further steps on these rows gain nothing. The last step's
            # noise is in the gradient too, which doubles its variance.
            is_near = is_noise(
                gradient.value,
                2 * max(gradient.deviation**2, (bound / SEEN) ** 2 * units),
                _FALSE_ALARM,
            )
            step += _momentum(step, previous * bound) * (not is_near)
            coefficients, previous = coefficients + frame.matrix.T @ step, step / bound
            moved += math.sqrt(step**2 @ self._curvatures)
            # A fit that discounts outliers can look solved while it discounts a whole rare term.
            if looks and ((is_near and start.model.contamination) or count >= next_look):
                change = large_effects(pilot, self._design, coefficients, residuals)
                # A change is coarse, and is refined as soon as the other rows have settled.
                next_look = count + (_LOOK_EVERY if change is None else 2)
                if change is not None:
                    coefficients, moved, is_near = coefficients + change, math.inf, False
            if moved > _STALE * bound:
                residuals, moved = release_residuals(pilot, frame, coefficients, bound), 0.0
            if is_near or pilot.budget.left - self._share < self._floor:
                break
        return replace(start, coefficients=coefficients, residuals=residuals, is_near=True)

    def shift(self, before: Start, after: Start) -> Shift:
        frame, change = self._design.frame, after.coefficients - before.coefficients
        in_frame = frame.from_terms @ change
        at_levels = in_frame[: frame.level_count] * frame.level_lengths
        weights = self._design.levels.means
        # A change of the intercept alone is skew, and no pull.
        mean = at_levels @ weights / weights.sum() if frame.level_count else 0.0
        moved = math.sqrt(
            (at_levels - mean) ** 2 @ weights + np.sum(in_frame[frame.level_count :] ** 2)
        )
        bound = bound_of(after.model.equation(after.residuals, self._outcome))
        by_chance = bound * math.hypot(self.jitter, math.sqrt(frame.size / self._units))
        slopes = math.sqrt(max(moved**2 - (2 * by_chance) ** 2, 0))
        residuals = release_residuals(self._pilot, frame, after.coefficients, bound)
        return Shift(slopes, before.residuals, residuals)


def _momentum(step: Floats, previous: Floats) -> Floats:
    """Along a column with a long tail the Gram matrix is far over the Hessian, and steps would creep."""
    agreement = (
        step @ previous / max(float(np.linalg.norm(step) * np.linalg.norm(previous)), 1e-300)
    )
    return np.asarray(_MOMENTUM * max(float(agreement), 0.0) ** 2 * previous)


def gram_diagonal(design: Design, jitter: float) -> Floats:
    """The Gram matrix's diagonal, raised where a step's noise would throw a level's rows far."""
    frame = design.frame
    throw = jitter / math.sqrt(frame.size) * frame.level_lengths / _USELESS
    levels = np.maximum(design.levels.means * frame.level_lengths**2, throw)
    return np.append(levels, np.ones(frame.size - frame.level_count))
